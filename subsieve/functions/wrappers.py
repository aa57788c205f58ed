"""Set functions that are built on top of another set function.

`FunctionWrapper` is their base class. `Conditioned` implements `--initial`, which values the picks
together with rows that the user already has.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point


class FunctionWrapper(Function):
    """A base class for set functions that modify another set function, `inner`.

    It copies the properties of `inner` and forwards the main methods, so a subclass overrides only
    what it changes.
    """

    def __init__(self, inner: Function) -> None:
        self.inner = inner
        self.monotone, self.nonnegative = inner.monotone, inner.nonnegative
        self.closed_form, self.builtin = inner.closed_form, inner.builtin
        self.estimated, self.inexact = inner.estimated, inner.inexact
        self.least_value = inner.least_value
        self.row_bytes, self.kept_share = inner.row_bytes, inner.kept_share
        self.cheap, self.quadratic = inner.cheap, inner.quadratic
        self.solver, self.settings = inner.solver, inner.settings

    def prepare(self, rows: Rows) -> Rows:
        return self.inner.prepare(rows)

    def chosen(self) -> Point:
        return self.inner.chosen()

    def interactions(self, rows: Rows) -> Array:
        return self.inner.interactions(rows)

    def condensed(self, anchors: Rows) -> Function:
        return self.inner.condensed(anchors)

    def exact_gains(self, picks: Rows) -> Array:
        return self.inner.exact_gains(picks)

    def ceiling(self, size: int) -> float:
        return self.inner.ceiling(size)

    def exact_ceiling(self, size: int) -> float:
        return self.inner.exact_ceiling(size)

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        return self.inner.stays_nonnegative(size, least_gain)


class Conditioned(FunctionWrapper):
    """A set function that values the picks together with rows that the user already has.

    For the function f in `inner` and the `initial` rows I, this is g(S) = f(S ∪ I). g is submodular
    like f, and the empty set has the value f(I).
    """

    def __init__(self, inner: Function, initial: Rows) -> None:
        super().__init__(inner)
        self.initial = initial
        self._chosen, self._least_gain = inner.chosen(), np.inf
        self._point = inner.point() if inner.closed_form else self._chosen
        for block in inner.prepared_blocks(initial):
            self._least_gain = min(self._least_gain, inner.chosen().derivatives(block).min())
            self._chosen.include(block)
            if inner.closed_form:
                self._point.include(block)
        self._point.settle()

    def chosen(self) -> Point:
        return self._chosen.copy()

    def point(self) -> Point:
        return self._point.copy()

    def condensed(self, anchors: Rows) -> Function:
        return Conditioned(self.inner.condensed(anchors), self.initial)

    def exact_gains(self, picks: Rows) -> Array:
        both = Rows.concat(self.inner.ready(rows) for rows in (self.initial, picks))
        return self.inner.exact_gains(both)[len(self.initial) :]

    def ceiling(self, size: int) -> float:
        return self.inner.ceiling(size + len(self.initial))

    def exact_ceiling(self, size: int) -> float:
        return self.inner.exact_ceiling(size + len(self.initial))

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        # A row's gain given the initial rows is at most its gain alone, so using it here is safe.
        least = min(least_gain, self._least_gain)
        return self.inner.stays_nonnegative(size + len(self.initial), least)

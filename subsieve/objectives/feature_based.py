"""feature-based: every feature should be well stocked, with diminishing returns in each."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import (
    Array,
    Matrix,
    Ragged,
    add_padded,
    column_sums,
    concat,
    spans,
    widen,
)
from subsieve.blocks.code_table import CodeTable
from subsieve.blocks.rows import Rows
from subsieve.errors import InputError, suggest
from subsieve.fields.base import Field
from subsieve.fields.vectors import Vectors
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Objective, Population, column_names
from subsieve.offline.solvers import Lazy


class _Concave(NamedTuple):
    """φ(z) = ∫ (1 − e^{−tz})·density(t) d(log t)."""

    apply: Callable[[Array], Array]
    density: Callable[[Array], Array]
    last_rate: float  # the density is negligible above this t


_CONCAVE = {
    "sqrt": _Concave(np.sqrt, lambda t: 0.5 / np.sqrt(np.pi * t), math.inf),
    "log1p": _Concave(np.log1p, lambda t: np.exp(-t), 25.0),
    "saturate": _Concave(lambda z: z / (1 + z), lambda t: t * np.exp(-t), 25.0),
}

# The trapezoid rule in log t with this step is off by less than 1e-5 of φ. Each rate is twice the
# one before, so its exponential is the square of the one before.
_STEP = math.log(2)
_LINEAR_BELOW = 1e-4  # where t·z is below this, 1 − e^{−tz} is taken for t·z
_FLAT_ABOVE = 16.0  # where it is above this, for 1
_TAIL = np.arange(1, 80)  # nodes that are lumped at either end
_MANY_ROWS = 32  # from here on, an upper bound spares more than it costs
_MOST_WAITING = 1024
_CACHE_FLOATS = 1 << 16


@dataclass(frozen=True, kw_only=True)
class FeatureBased(Objective):
    """f(S) = Σ_d φ(Σ_{u∈S} x_ud), for features of at least 0.

    Args:
        concave: φ: "sqrt", "log1p", or "saturate" for z/(1 + z).
        vector, columns: This objective's own features, where they are not the run's.
    """

    concave: str = "sqrt"
    vector: str | None = None
    columns: Sequence[str] | None = None
    name = "feature-based"

    def __post_init__(self) -> None:
        if self.concave not in _CONCAVE:
            advice = suggest(str(self.concave), _CONCAVE)
            raise InputError(f"unknown concave function {self.concave!r}: {advice}")

    def fields(self) -> Mapping[str, Field]:
        why = "feature-based needs features of at least 0"
        return {"x": Vectors(self.vector, column_names(self.columns), why, 1e25)}

    def bind(self, population: Population) -> Function:
        return _FeatureBased(self.concave)


class _FeatureBased(Function):
    monotone = nonnegative = True
    solver = Lazy()

    def __init__(self, concave: str) -> None:
        self.concave = concave

    def chosen(self) -> Point:
        return _Stock(self.concave)

    def point(self) -> Point:
        return _Transform(self.concave)


class _Stock(Point):
    """A set, as the sum of its rows."""

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.stock: Array = np.zeros(0)
        self.total = 0.0

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        x, phi = rows["x"], _CONCAVE[self.concave].apply
        stock = widen(self.stock, x.shape[1])
        if sp.issparse(x):
            entries = Ragged.nonzeros(x)
            held = stock[entries.codes]
            return entries.row_sums(phi(held + entries.values) - phi(held))
        stock = stock.astype(np.float32)
        before, ones, gains = phi(stock), np.ones_like(stock), np.empty(len(x))
        for span in spans(len(x), _CACHE_FLOATS // len(stock)):
            after = phi(x[span] + stock)
            after -= before
            gains[span] = np.vecdot(after, ones)
        return gains

    def add(self, rows: Rows, weights: Array) -> None:
        phi, extra = _CONCAVE[self.concave].apply, column_sums(rows["x"], weights)
        self.stock = add_padded(self.stock, extra)
        changed = np.flatnonzero(extra)
        after = self.stock[changed]
        self.total += float((phi(after) - phi((after - extra[changed]).clip(min=0))).sum())


class _Transform(Point):
    """x, as E[e^{−tZ}] of each feature's random stock Z, at rates t = e^{step·node}.

    A feature's row in the table holds E[Z], the transform at each node, and P(Z = 0). The first
    and the last stand for all the nodes below and above, so nodes are added only as the range of
    the data calls for them.
    """

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.nodes = range(0)
        self.table = CodeTable(np.array([0.0, 1.0]))
        self.mean = _Stock(concave)
        self.waiting: tuple[tuple[Matrix, Array], ...] = ()  # rows that the table lacks as yet
        self.most = 0.0  # no stock can exceed this

    def copy(self) -> Self:
        twin = super().copy()
        twin.mean = self.mean.copy()
        return twin

    def _weights(self, nodes: range) -> tuple[Array, Array, float, float]:
        """The rates and their weights, then the lumped weights of z and of [z > 0]."""
        density = _CONCAVE[self.concave].density
        rates = np.exp(_STEP * np.array(nodes))
        below, above = rates[0] * np.exp(-_STEP * _TAIL), rates[-1] * np.exp(_STEP * _TAIL)
        low, high = float(density(below) @ below), float(density(above).sum())
        return rates, _STEP * density(rates), _STEP * low, _STEP * high

    def _cover(self, least: float, most: float, table: Array) -> tuple[range, Array]:
        """The nodes that stocks from `least` to `most` need, and `table` extended to them."""
        last_rate = _CONCAVE[self.concave].last_rate
        stop = math.ceil(math.log(min(_FLAT_ABOVE / least, last_rate)) / _STEP) + 1
        start = min(math.floor(math.log(_LINEAR_BELOW / most) / _STEP), stop - 1)
        own = self.nodes or range(start, start)
        nodes = range(min(start, own.start), max(stop, own.stop))
        if nodes == self.nodes:
            return nodes, table
        below = np.exp(-table[:, :1] * np.exp(_STEP * np.arange(nodes.start, own.start)))
        above = np.repeat(table[:, -1:], nodes.stop - own.stop, axis=1)
        return nodes, np.hstack([table[:, :1], below, table[:, 1:-1], above, table[:, -1:]])

    def value(self) -> float:
        self.settle()
        if not self.nodes:
            return 0.0
        _, weights, low, high = self._weights(self.nodes)
        table = self.table.values
        middle = ((1 - table[:, 1:-1]) @ weights).sum()
        return float(low * table[:, 0].sum() + middle + high * (1 - table[:, -1]).sum())

    def at_least(self, rows: Rows) -> Array:
        """φ(Z + z) − φ(Z) is convex in Z, so the gain at the mean stock is a lower bound."""
        return self.mean.derivatives(rows) * (1 - 1e-4)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        gains = self.at_least(rows)
        unsure = np.flatnonzero(gains < top)
        if len(unsure) >= _MANY_ROWS:
            unsure = unsure[self._at_most(rows["x"][unsure]) >= floor]
        if len(unsure):
            gains[unsure] = self.derivatives(rows.take(unsure))
        return gains

    def _at_most(self, x: Matrix) -> Array:
        """An upper bound on each derivative, in a few passes over the rows.

        A feature's gain is concave in z, and 0 at 0. So it is at most its tangent at a typical z
        for the entries that are not 0.
        """
        self.settle()
        bounds = np.zeros(x.shape[0])
        for span, part in _parts(x, _CACHE_FLOATS * 16):
            z, table = part.values, self.table.get(part.features)
            nodes, table = self._cover(part.least, self.most + z.max(), table)
            rates, weights, low, high = self._weights(nodes)
            present = np.sign(z)
            typical = part.by_feature(np.add, z) / np.maximum(part.by_feature(np.add, present), 1)
            pulls, decay = table[:, 1:-1] * weights, np.expm1(-typical[:, None] * rates)
            slope = (pulls * (1 + decay)) @ rates
            offset = high * table[:, -1] - (pulls * decay).sum(axis=1) - slope * typical
            bounds[span] = part.dots(z, (low + slope).astype(np.float32))
            bounds[span] += part.dots(present, offset.astype(np.float32))
        return bounds * (1 + 1e-4)

    def derivatives(self, rows: Rows) -> Array:
        self.settle()
        gains = np.zeros(len(rows))
        for span, part in _parts(rows["x"]):
            z, table = part.values, self.table.get(part.features)
            nodes, table = self._cover(part.least, self.most + z.max(), table)
            rates, weights, low, high = self._weights(nodes)
            pulls = (table[:, 1:-1] * weights).T.astype(np.float32, order="C")
            ends = (low, z, np.ones(len(table))), (high, np.sign(z), table[:, -1])
            gains[span] = sum(w * part.dots(each, by.astype(np.float32)) for w, each, by in ends)
            for decay, pull in zip(_decays(z, rates), pulls, strict=True):
                gains[span] -= part.dots(decay, pull)
        return gains

    def add(self, rows: Rows, weights: Array) -> None:
        self.mean.add(rows, weights)
        self.waiting += ((rows["x"].copy(), weights),)
        if sum(len(weights) for _, weights in self.waiting) > _MOST_WAITING:
            self.settle()

    def settle(self) -> None:
        if not self.waiting:
            return
        x, weights = (concat(each) for each in zip(*self.waiting, strict=True))
        self.waiting, self.table = (), self.table.copy()
        for span, part in _parts(x):
            z, shares, slots = (
                part.values,
                part.spread(weights[span]),
                self.table.open(part.features),
            )
            self.most += float(part.by_feature(np.add, z).max())
            self.nodes, self.table.values = self._cover(part.least, self.most, self.table.values)
            table = self.table.values[slots]
            table[:, 0] += part.by_feature(np.add, shares * z)
            table[:, -1] *= part.by_feature(np.multiply, 1 - shares * (z > 0))
            rates = np.exp(_STEP * np.array(self.nodes))
            top, narrow = z.max(), shares.astype(np.float32)
            for column, decay in enumerate(_decays(z, rates), start=1):
                # float32 would lose a factor that is nearly 1.
                factors = (shares if rates[column - 1] * top < 1e-2 else narrow) * decay
                factors += 1
                table[:, column] *= part.by_feature(np.multiply, factors)
            self.table.values[slots] = table


class _Dense:
    """Some rows of a matrix, with the few operations by row and by feature that are needed."""

    def __init__(self, x: Matrix) -> None:
        self.values: Array = x
        self.features: Array = np.arange(x.shape[1])

    @property
    def least(self) -> float:
        return float(self.values.min(where=self.values > 0, initial=np.inf))

    def spread(self, per_row: Array) -> Array:
        return per_row[:, None]

    def dots(self, entries: Array, per_feature: Array) -> Array:
        return np.asarray(np.vecdot(entries, per_feature), np.float64)

    def by_feature(self, merge: np.ufunc, entries: Array) -> Array:
        return np.asarray(merge.reduce(entries, axis=0))


class _Sparse(_Dense):
    """The same, on the entries that are not zero, ordered by feature."""

    def __init__(self, x: Matrix) -> None:
        entries = Ragged.nonzeros(x)
        order = np.argsort(entries.codes, kind="stable")
        self.features, self.starts, self.which = np.unique(
            entries.codes[order], return_index=True, return_inverse=True
        )
        self.values, self.count = entries.values[order], len(entries)
        self.rows = entries.spread(np.arange(self.count))[order]

    def spread(self, per_row: Array) -> Array:
        return np.asarray(per_row[self.rows])

    def dots(self, entries: Array, per_feature: Array) -> Array:
        return np.bincount(self.rows, entries * per_feature.take(self.which), self.count)

    def by_feature(self, merge: np.ufunc, entries: Array) -> Array:
        return np.asarray(merge.reduceat(entries, self.starts))


def _parts(x: Matrix, entries: int = _CACHE_FLOATS) -> Iterator[tuple[slice, _Dense]]:
    """Runs of rows that fit in the cache, but for those that are all zero."""
    kind, count = _Sparse if sp.issparse(x) else _Dense, x.shape[0]
    for span in spans(count, entries * count // max(x.size, 1)):
        part = kind(x[span])
        if part.values.any():
            yield span, part


def _decays(z: Array, rates: Array) -> Iterator[Array]:
    """e^{−tz} − 1 at each rate t, in one array that is overwritten."""
    first = z * np.float32(rates[0])  # below _LINEAR_BELOW, where two terms of the series will do
    decay = first * (first / 2 - 1)
    scratch = np.empty_like(decay)
    for _ in rates:
        yield decay
        decay *= np.add(decay, 2, out=scratch)

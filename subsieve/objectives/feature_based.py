"""feature-based: every feature should be well stocked, with diminishing returns in each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from subsieve.arrays import Array, Ragged, add_padded, column_sums, spans, widen
from subsieve.errors import InputError, suggest
from subsieve.fields.base import Field
from subsieve.fields.vectors import Vectors
from subsieve.function import Function, Point
from subsieve.objectives.base import Objective, Population, column_names
from subsieve.rows import Rows
from subsieve.sheet import Sheet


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

# The trapezoid rule in log t with this step is off by less than 1e-5 of φ.
_STEP = 0.6
_LINEAR_BELOW = 1e-4  # where t·z is below this, 1 − e^{−tz} is taken for t·z
_FLAT_ABOVE = 16.0  # where it is above this, for 1
_TAIL = np.arange(1, 80)  # nodes that are lumped at either end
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
        phi, extra = _CONCAVE[self.concave].apply, column_sums(rows["x"])
        self.stock = add_padded(self.stock, extra)
        changed = np.flatnonzero(extra)
        after = self.stock[changed]
        self.total += float((phi(after) - phi((after - extra[changed]).clip(min=0))).sum())


class _Transform(Point):
    """x, as E[e^{−tZ}] of each feature's random stock Z, at rates t = e^{step·node}.

    A feature's row in the sheet holds E[Z], the transform at each node, and P(Z = 0). The first
    and the last stand for all the nodes below and above, so nodes are added only as the range of
    the data calls for them.
    """

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.nodes = range(0)
        self.sheet = Sheet(np.array([0.0, 1.0]))
        self.most = 0.0  # no stock can exceed this

    def copy(self) -> Self:
        twin = super().copy()
        twin.sheet = self.sheet.copy()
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
        if not self.nodes:
            return 0.0
        _, weights, low, high = self._weights(self.nodes)
        table = self.sheet.values
        middle = ((1 - table[:, 1:-1]) @ weights).sum()
        return float(low * table[:, 0].sum() + middle + high * (1 - table[:, -1]).sum())

    def derivatives(self, rows: Rows) -> Array:
        entries = Ragged.nonzeros(rows["x"])
        z = entries.values
        if not len(z):
            return np.zeros(len(rows))
        features, which = np.unique(entries.codes, return_inverse=True)
        nodes, table = self._cover(z.min(), self.most + z.max(), self.sheet.get(features))
        rates, weights, low, high = self._weights(nodes)
        pulls = (table[:, 1:-1] * weights).astype(np.float32)
        gains = low * z + high * table[which, -1]
        for span in spans(len(z), _CACHE_FLOATS // len(rates)):
            gains[span] -= np.vecdot(_decay(z[span], rates), pulls.take(which[span], axis=0))
        return entries.row_sums(gains)

    def add(self, rows: Rows, weights: Array) -> None:
        entries = Ragged.nonzeros(rows["x"])
        if not len(entries.values):
            return
        slots = self.sheet.open(entries.codes)
        self.most += float(np.bincount(slots, entries.values).max())
        self.nodes, table = self._cover(entries.values.min(), self.most, self.sheet.values)
        rates = np.exp(_STEP * np.array(self.nodes))
        for i, weight in enumerate(weights.tolist()):
            span = slice(entries.offsets[i], entries.offsets[i + 1])
            own = table[slots[span]]
            own[:, 0] += weight * entries.values[span]
            own[:, 1:-1] *= 1 + weight * _decay(entries.values[span], rates).astype(np.float64)
            own[:, -1] *= 1 - weight
            table[slots[span]] = own
        self.sheet.values = table


def _decay(z: Array, rates: Array) -> Array:
    """e^{−tz} − 1 for each z and each rate t."""
    with np.errstate(over="ignore"):
        exponents = z[:, None] * -rates.clip(max=3e38).astype(np.float32)
    return np.expm1(exponents, out=exponents)

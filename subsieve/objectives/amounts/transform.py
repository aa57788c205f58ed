"""x, as the Laplace transform of each feature's random sum."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat, spans, widen
from subsieve.base.rows import Rows
from subsieve.functions.function import Point
from subsieve.objectives.amounts.concave import decays, nodes_for, rule
from subsieve.objectives.amounts.parts import CACHE_FLOATS, DenseAmounts, Stored, parts, stored
from subsieve.objectives.amounts.sums import FeatureSums

_MANY_ROWS = 32  # from here on, an upper bound spares more than it costs
_SURE_ROWS = 16  # if so many in a row surely pass, more are likely to
_WIDE = 32  # dense rows that are narrower cost too little to be worth a step of Python each
_MOST_WAITING = 1024
_ROOM = 1 + 1e-4  # of an upper bound, for rounding and the error of the quadrature
_LEAST_IN_TURN, _ENDLESS = 1e-30, 1e38  # an entry and a rate whose product is as good as ∞
# `at_most` takes 1 − e^{−tz} for t·z where that is below this for the largest z, and for 1 where
# the quadrature would for so many times the mean z.
_NEARLY_LINEAR, _NEARLY_FLAT = 1 / 2, 4


class LaplaceTransform(Point):
    """E[e^{−tZ}] of each feature's random sum Z, at the rates t of some nodes.

    A feature's column in the table holds E[Z], the transform at each node, and P(Z = 0). The first
    and the last stand for all the nodes below and above, so nodes are added only as the range of
    the data calls for them. A feature gets a column once a row has it, and until then reads
    column 0. Each column lies in one piece in memory.
    """

    precision = _ROOM - 1

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.nodes = range(0)
        self.table: Array = np.array([[0.0], [1.0]])
        self.columns: Array = np.zeros(1, np.int32)  # by feature; a last 0 for all further
        self.used = 1
        self.mean = FeatureSums(concave)
        self.waiting: tuple[tuple[Stored, Array], ...] = ()  # rows that the table lacks as yet
        self.most = 0.0  # no sum can exceed this

    def copy(self) -> Self:
        twin = super().copy()
        twin.mean, twin.columns = self.mean.copy(), self.columns.copy()
        twin.table = self.table.copy(order="K")
        return twin

    def value(self) -> float:
        self.settle()
        if not self.nodes:
            return 0.0
        _, weights, low, high = rule(self.concave, self.nodes)
        middle = (weights @ (1 - self.table[1:-1])).sum()
        return float(low * self.table[0].sum() + middle + high * (1 - self.table[-1]).sum())

    def derivatives(self, rows: Rows) -> Array:
        self.settle()
        gains = np.zeros(len(rows))
        for span, part in parts(stored(rows["x"])):
            nodes, table = self._read(part)
            rates, weights, low, high = rule(self.concave, nodes)
            z, pulls = part.values, table[1:].astype(np.float32, order="C")
            gains[span] = low * part.dots(z[None], np.ones_like(pulls[:1]))
            gains[span] += high * part.dots(np.sign(z)[None], pulls[-1:])
            pulls[:-1] *= weights.astype(np.float32)[:, None]
            for run, decay in decays(z, rates):
                gains[span] -= part.dots(decay, pulls[run])
        return gains

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(self.precision * (np.abs(derivatives) + self.value()))

    @classmethod
    def queued(cls, rows: Rows) -> Rows:
        return FeatureSums.queued(rows)

    def stand_in(self) -> Point:
        return self.mean

    def at_least(self, rows: Rows) -> Array:
        """φ(Z + z) − φ(Z) is convex in Z, so the gain at the mean sum is a lower bound."""
        return self.mean.at_least(rows)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        gains = self.at_least(rows)
        unsure = (gains < top).nonzero()[0]
        if len(unsure) >= _MANY_ROWS:
            unsure = unsure[self._below_tangents(stored(rows["x"])[unsure]) >= floor]
        if len(unsure):
            gains[unsure] = self.derivatives(rows.take(unsure) if len(unsure) < len(rows) else rows)
        return gains

    def _below_tangents(self, x: Stored) -> Array:
        """An upper bound on each derivative, in a few passes over the rows.

        A feature's gain is concave in z, and 0 at 0. So it is at most its tangent at a typical z
        for the entries that are not 0.
        """
        self.settle()
        bounds = np.zeros(len(x))
        for span, part in parts(x, CACHE_FLOATS * 16):
            nodes, table = self._read(part)
            rates, weights, low, high = rule(self.concave, nodes)
            z, present = part.values, np.sign(part.values)
            typical = part.by_feature(np.add, z) / np.maximum(part.by_feature(np.add, present), 1)
            decay = np.expm1(np.multiply.outer(-rates, typical))
            decay *= table[1:-1]
            slope = (weights * rates) @ (table[1:-1] + decay)
            offset = high * table[-1] - weights @ decay - slope * typical
            bounds[span] = part.dots(z[None], (low + slope).astype(np.float32)[None])
            bounds[span] += part.dots(present[None], offset.astype(np.float32)[None])
        return bounds * _ROOM

    @classmethod
    def at_most(cls, points: Sequence[Self], rows: Rows) -> Array | None:
        """For dense rows, whose exponentials serve all points in one matrix product a node.

        1 − e^{−tz} is at most t·z and at most [z > 0]. These stand for the low and the high nodes,
        where they are nearly exact for most entries, so only a quarter of the nodes remain.
        """
        x = stored(rows["x"])
        if isinstance(x, Ragged) or len(x) < _MANY_ROWS or not (whole := DenseAmounts(x)).top:
            return None
        concave, typical = points[0].concave, float(x.sum(dtype=np.float64)) / np.count_nonzero(x)
        nodes = nodes_for(concave, _NEARLY_FLAT * typical, whole.top, _NEARLY_LINEAR)
        pulls = np.stack([point._lumped(whole, nodes) for point in points], axis=-1)
        bounds = np.zeros((len(x), len(points)))
        for span in spans(len(x), max(2 * CACHE_FLOATS // x.shape[1], _MANY_ROWS)):
            z = x[span]
            total = z @ pulls[0] + np.sign(z) @ pulls[-1]
            for run, decay in decays(z, rule(concave, nodes).rates):
                total -= (decay @ pulls[1:][run]).sum(axis=0)
            bounds[span] = total
        return bounds.T * _ROOM

    def _lumped(self, part: DenseAmounts, kept: range) -> Array:
        """For each feature, the weights of z, of 1 − e^{−tz} at the `kept` nodes, of [z > 0]."""
        self.settle()
        nodes, table = self._covering(kept, self._columns_of(part.features))
        rates, weights, low, high = rule(self.concave, nodes)
        start, stop, middle = kept.start - nodes.start, kept.stop - nodes.start, table[1:-1]
        pulls = np.empty((len(kept) + 2, table.shape[1]), np.float32)
        pulls[0] = low + (weights * rates)[:start] @ middle[:start]
        pulls[1:-1] = weights[start:stop, None] * middle[start:stop]
        pulls[-1] = weights[stop:] @ middle[stop:] + high * table[-1]
        return pulls

    def add(self, rows: Rows, weights: Array) -> None:
        self.mean.add(rows, weights)
        self.waiting += ((stored(rows["x"])[np.arange(len(rows))], weights),)  # a copy
        if sum(len(weights) for _, weights in self.waiting) > _MOST_WAITING:
            self.settle()

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        """A row's derivative and its change to the table are one product, so it is made once."""
        x = stored(rows["x"])
        if not isinstance(x, Ragged) and x.shape[1] < _WIDE:
            return None
        glance = turns[: 1 if self.waiting else _SURE_ROWS]
        if self.at_least(rows.take(glance)).min() >= top:
            return None  # a run may join without a look at the table
        entries = x[turns] if isinstance(x, Ragged) else Ragged.nonzeros(x[turns])
        if not len(entries.values) or (least := float(entries.values.min())) < _LEAST_IN_TURN:
            return None
        self.settle()
        largest = float(entries.values.max())
        self._extend(least, self.most + largest * len(turns))
        rates, pulls, low, high = rule(self.concave, self.nodes)
        # E[Z] stays out of the product, and P(Z = 0) is the transform at a rate without end.
        exponents = -np.array([[0, *rates, _ENDLESS]], np.float32)
        pulls = np.array([0, *pulls, high])
        linear, ones = low * entries.row_sums(entries.values), np.ones(entries.lengths.max())
        joined, count = [], 0
        with np.errstate(over="ignore"):
            for i, (start, stop) in enumerate(pairwise(entries.offsets.tolist())):
                z, features = entries.values[start:stop], entries.codes[start:stop]
                own = self.table.T.take(columns := self.columns.take(features, mode="clip"), axis=0)
                change = np.expm1(np.dot(z[:, None], exponents)).astype(np.float64)
                change *= own
                derivative = linear[i] - ones[: len(z)] @ change @ pulls
                if i and (floor <= derivative < top or count == len(weights)):
                    break
                joined.append(not i or derivative >= top)
                if joined[-1] and len(z):
                    change[:, 0] = z
                    change *= weights[count]
                    own += change
                    columns = columns if columns.all() else self._open(features)
                    self.table.T[columns] = own
                count += joined[-1]
        self.mean.add(rows.take(turns[np.flatnonzero(joined)]), weights[:count])
        self.most += largest * count
        return np.array(joined)

    def settle(self) -> None:
        if not self.waiting:
            return
        x, weights = (concat(each) for each in zip(*self.waiting, strict=True))
        self.waiting = ()
        for span, part in parts(x):
            z, shares = part.values, part.spread(weights[span])
            self.most += float(part.by_feature(np.add, z).max())
            self._extend(part.least, self.most)
            table = np.ascontiguousarray(self._columns_of(part.features))
            rates = rule(self.concave, self.nodes).rates
            table[0] += part.by_feature(np.add, shares * z)
            table[-1] *= part.by_feature(np.multiply, 1 - shares * (z > 0))
            narrow = shares.astype(np.float32)
            for run, decay in decays(z, rates):
                # float32 would lose a factor that is nearly 1.
                wide = rates[run.start] * part.top < 1e-2
                factors: Array = (narrow * decay).astype(
                    np.float64 if wide else np.float32, copy=False
                )
                factors += 1
                table[1:][run] *= part.by_feature(np.multiply, factors)
            columns = self._open(part.features)
            self.table[:, columns] = table

    def _read(self, part: DenseAmounts) -> tuple[range, Array]:
        """The nodes that a part needs, and its features' columns at them."""
        wanted = nodes_for(self.concave, part.least, self.most + part.top)
        return self._covering(wanted, self._columns_of(part.features))

    def _columns_of(self, features: Array) -> Array:
        return self.table.T.take(self.columns.take(features, mode="clip"), axis=0).T

    def _open(self, features: Array) -> Array:
        """Give these distinct features columns of their own, and say which."""
        self.columns = widen(self.columns, int(features.max()) + 2)
        fresh = features[self.columns[features] == 0]
        self.columns[fresh] = np.arange(self.used, self.used + len(fresh))
        self.used += len(fresh)
        if self.used > self.table.shape[1]:
            grown = np.empty((len(self.table), self.used + self.used // 2), order="F")
            grown[:, : self.table.shape[1]] = self.table
            grown[:, self.table.shape[1] :] = self.table[:, :1]
            self.table = grown
        return np.asarray(self.columns[features])

    def _extend(self, least: float, most: float) -> None:
        """Give the table the nodes that sums from `least` to `most` need."""
        self.nodes, self.table = self._covering(nodes_for(self.concave, least, most), self.table)

    def _covering(self, wanted: range, table: Array) -> tuple[range, Array]:
        """The nodes with the `wanted` ones, and some columns of the table extended to them."""
        own = self.nodes or range(wanted.start, wanted.start)
        nodes = range(min(wanted.start, own.start), max(wanted.stop, own.stop))
        if nodes == self.nodes:
            return nodes, table
        start, stop = 1 + own.start - nodes.start, 1 + own.stop - nodes.start
        rates = rule(self.concave, nodes).rates[: start - 1]
        wider = np.empty((len(nodes) + 2, table.shape[1]), order="F")
        wider[0], wider[start:stop], wider[stop:] = table[0], table[1:-1], table[-1]
        wider[1:start] = np.exp(np.multiply.outer(-rates, table[0]))
        return nodes, wider

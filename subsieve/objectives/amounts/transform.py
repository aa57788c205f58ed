"""The expected value of the objective `feature-based`, when rows are picked at random.

The streaming algorithm gives rows a probability of being picked. So each feature's total Z over the
picks is random. The objective needs E[φ(Z)], where φ is a concave function such as √.

φ(Z) is approximated by a weighted sum of terms 1 − e^{−tZ}, for a few values of t. So it is enough
to store E[e^{−tZ}], the Laplace transform of Z, for each feature and each t. That is easy to
update: a row with the feature value z and the probability p multiplies it by 1 + p·(e^{−tz} − 1).
The code calls t a *rate*. Each rate is 2^node for an integer *node*.

A row's exact expected gain takes one pass over the row for each rate. So most rows are accepted or
rejected by cheaper lower and upper bounds.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat, spans, widen
from subsieve.base.rows import Rows
from subsieve.functions.function import Point
from subsieve.objectives.amounts.concave import decays, nodes_for, quadrature_for
from subsieve.objectives.amounts.parts import CACHE_FLOATS, DenseAmounts, Stored, parts, stored
from subsieve.objectives.amounts.sums import FeatureSums

# From this many rows on, computing upper bounds first saves more than it costs. The value is a
# guess.
_MANY_ROWS = 32
# If this many consecutive rows pass by their lower bounds, more are likely to, and adding a whole
# run is quicker than `add_passing`. The value is a guess.
_SURE_ROWS = 16
# Dense rows with fewer features cost too little to justify a step of Python for each row. The value
# is a guess.
_WIDE = 32
# The table is brought up to date at the latest when more rows than this are pending. The value is a
# guess.
_MAX_PENDING_ROWS = 1024
# Upper bounds are multiplied by this, to allow for rounding and for the error of the quadrature.
_BOUND_MARGIN = 1 + 1e-4
# `add_passing` treats P(Z = 0) as the transform at an infinite rate. This rate stands for infinity
# in float32. It makes e^{−tz} zero for any entry z of at least `_SMALLEST_ENTRY`.
_INFINITE_RATE = 1e38
_SMALLEST_ENTRY = 1e-30
# `at_most` replaces 1 − e^{−tz} by t·z at the rates where t times the largest entry is below this.
_NEARLY_LINEAR = 1 / 2
# `at_most` replaces 1 − e^{−tz} by 1 at the rates where the quadrature would do so for this many
# times the mean entry. With both shortcuts, the bound stays within a few percent.
_NEARLY_FLAT = 4


class LaplaceTransform(Point):
    """Computes the expected value of the objective `feature-based` when picks are drawn at random.

    That objective sums a concave function, such as √, of each feature's total Z over the picks. The
    caller gives each row a probability of being picked, so Z is random. This class stores the
    Laplace transform E[e^{−tZ}] for a few numbers t, called rates. The objective's expected value
    and each row's expected gain follow from those numbers.

    Attributes:
        nodes: A range of integers that gives the rates, t = 2^node. It widens as the data requires.
        table: One column per feature. A column holds E[Z], then E[e^{−tZ}] for each rate, and then
            P(Z = 0).
        columns: The index of each feature's column in `table`. Features that have not occurred yet
            share column 0.
        used: The number of columns of `table` that are in use.
        mean: The expected totals, which give cheap lower bounds on the gains.
        pending: The rows and probabilities that were added but are not in `table` yet.
        max_total: An upper bound on any feature's total over the rows in `table`.
    """

    precision = _BOUND_MARGIN - 1

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.nodes = range(0)
        # Each column is contiguous in memory. Its first entry stands for all nodes below `nodes`,
        # and its last entry for all nodes above.
        self.table: Array = np.array([[0.0], [1.0]])
        # The last entry stays 0, and serves all features whose number is beyond the array's end.
        self.columns: Array = np.zeros(1, np.int32)
        self.used = 1
        self.mean = FeatureSums(concave)
        self.pending: tuple[tuple[Stored, Array], ...] = ()
        self.max_total = 0.0

    def copy(self) -> Self:
        duplicate = super().copy()
        duplicate.mean, duplicate.columns = self.mean.copy(), self.columns.copy()
        duplicate.table = self.table.copy(order="K")
        return duplicate

    def value(self) -> float:
        self.settle()
        if not self.nodes:
            return 0.0
        _, weights, low, high = quadrature_for(self.concave, self.nodes)
        middle = (weights @ (1 - self.table[1:-1])).sum()
        return float(low * self.table[0].sum() + middle + high * (1 - self.table[-1]).sum())

    def derivatives(self, rows: Rows) -> Array:
        self.settle()
        gains = np.zeros(len(rows))
        for span, part in parts(stored(rows["x"])):
            nodes, table = self._table_for(part)
            rates, weights, low, high = quadrature_for(self.concave, nodes)
            z, coefficients = part.values, table[1:].astype(np.float32, order="C")
            gains[span] = low * part.dots(z[None], np.ones_like(coefficients[:1]))
            gains[span] += high * part.dots(np.sign(z)[None], coefficients[-1:])
            coefficients[:-1] *= weights.astype(np.float32)[:, None]
            for run, decay in decays(z, rates):
                gains[span] -= part.dots(decay, coefficients[run])
        return gains

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(self.precision * (np.abs(derivatives) + self.value()))

    @classmethod
    def queued(cls, rows: Rows) -> Rows:
        return FeatureSums.queued(rows)

    def surrogate(self) -> Point:
        return self.mean

    def at_least(self, rows: Rows) -> Array:
        """Return a cheap lower bound on each row's marginal gain, given the rows added so far."""
        # Rows are picked with some probability, so a feature's total Z over the picks is random. A
        # new row with the feature value z gains φ(Z + z) − φ(Z), where φ is the objective's concave
        # function. That gain is convex in Z. So by Jensen's inequality, replacing Z by its mean
        # gives a lower bound on the expected gain.
        return self.mean.at_least(rows)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        gains = self.at_least(rows)
        unsure = (gains < top).nonzero()[0]
        if len(unsure) >= _MANY_ROWS:
            unsure = unsure[self._tangent_bounds(stored(rows["x"])[unsure]) >= floor]
        if len(unsure):
            gains[unsure] = self.derivatives(rows.take(unsure) if len(unsure) < len(rows) else rows)
        return gains

    def _tangent_bounds(self, x: Stored) -> Array:
        """Return a cheap upper bound on the marginal gain of each row of the matrix `x`."""
        # A row's expected gain is a sum of one term per feature. Each term is a concave function of
        # the row's value for that feature, and is 0 at 0. For non-zero values, the bound replaces
        # that function by its tangent line at the feature's mean non-zero value.
        self.settle()
        bounds = np.zeros(len(x))
        for span, part in parts(x, CACHE_FLOATS * 16):
            nodes, table = self._table_for(part)
            rates, weights, low, high = quadrature_for(self.concave, nodes)
            z, present = part.values, np.sign(part.values)
            typical = part.by_feature(np.add, z) / np.maximum(part.by_feature(np.add, present), 1)
            decay = np.expm1(np.multiply.outer(-rates, typical))
            decay *= table[1:-1]
            slope = (weights * rates) @ (table[1:-1] + decay)
            offset = high * table[-1] - weights @ decay - slope * typical
            bounds[span] = part.dots(z[None], (low + slope).astype(np.float32)[None])
            bounds[span] += part.dots(present[None], offset.astype(np.float32)[None])
        return bounds * _BOUND_MARGIN

    @classmethod
    def at_most(cls, points: Sequence[Self], rows: Rows) -> Array | None:
        """Return upper bounds on the marginal gains of `rows`, for several selections at once.

        Entry [i, u] of the result bounds the gain of adding row u to the selection `points[i]`. If
        the rows are sparse, few, or all zero, return None. The caller must then ask each selection
        separately.
        """
        # The exponentials of the rows are computed once, and serve all points in one matrix product
        # per node. Each term 1 − e^{−tz} of the quadrature is at most t·z, and at most 1 if z > 0.
        # These two bounds replace the low and the high rates t, where they are nearly exact for
        # most entries z. So only about a quarter of the nodes remain.
        x = stored(rows["x"])
        if isinstance(x, Ragged) or len(x) < _MANY_ROWS or not (whole := DenseAmounts(x)).top:
            return None
        concave, typical = points[0].concave, float(x.sum(dtype=np.float64)) / np.count_nonzero(x)
        nodes = nodes_for(concave, _NEARLY_FLAT * typical, whole.top, _NEARLY_LINEAR)
        coefficients = np.stack(
            [point._bound_coefficients(whole, nodes) for point in points], axis=-1
        )
        bounds = np.zeros((len(x), len(points)))
        for span in spans(len(x), max(2 * CACHE_FLOATS // x.shape[1], _MANY_ROWS)):
            z = x[span]
            total = z @ coefficients[0] + np.sign(z) @ coefficients[-1]
            for run, decay in decays(z, quadrature_for(concave, nodes).rates):
                total -= (decay @ coefficients[1:][run]).sum(axis=0)
            bounds[span] = total
        return bounds.T * _BOUND_MARGIN

    def _bound_coefficients(self, part: DenseAmounts, kept: range) -> Array:
        """Return the coefficients of a quick upper bound on a row's gain in `feature-based`.

        The result c has one column for each feature of the matrix `part`. A feature with the value
        z adds at most c[0]·z + Σᵢ c[1 + i]·(1 − e^{−tᵢ·z}) + c[−1]·[z > 0] to the gain, where tᵢ =
        2^kept[i]. A wider range `kept` makes the bound tighter but slower.
        """
        # The exact gain has a term for every node. c[0] bounds the terms of the nodes below `kept`,
        # and c[−1] those of the nodes above.
        self.settle()
        nodes, table = self._with_nodes(kept, self._columns_of(part.features))
        rates, weights, low, high = quadrature_for(self.concave, nodes)
        start, stop, middle = kept.start - nodes.start, kept.stop - nodes.start, table[1:-1]
        coefficients = np.empty((len(kept) + 2, table.shape[1]), np.float32)
        coefficients[0] = low + (weights * rates)[:start] @ middle[:start]
        coefficients[1:-1] = weights[start:stop, None] * middle[start:stop]
        coefficients[-1] = weights[stop:] @ middle[stop:] + high * table[-1]
        return coefficients

    def add(self, rows: Rows, weights: Array) -> None:
        self.mean.add(rows, weights)
        self.pending += ((stored(rows["x"])[np.arange(len(rows))], weights),)  # a copy
        if sum(len(weights) for _, weights in self.pending) > _MAX_PENDING_ROWS:
            self.settle()

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        # A row's derivative and its change to the table need the same product, which this method
        # computes only once. It declines if the caller has a quicker way, or if the entries are too
        # small.
        x = stored(rows["x"])
        if not isinstance(x, Ragged) and x.shape[1] < _WIDE:
            return None
        first_turns = turns[: 1 if self.pending else _SURE_ROWS]
        if self.at_least(rows.take(first_turns)).min() >= top:
            return None  # the lower bounds pass, so a whole run may join without the table
        entries = x[turns] if isinstance(x, Ragged) else Ragged.nonzeros(x[turns])
        if not len(entries.values) or (least := float(entries.values.min())) < _SMALLEST_ENTRY:
            return None
        self.settle()
        largest = float(entries.values.max())
        self._extend(least, self.max_total + largest * len(turns))
        rates, coefficients, low, high = quadrature_for(self.concave, self.nodes)
        # The rate 0 keeps E[Z] out of the product. P(Z = 0) is the transform at an infinite rate.
        exponents = -np.array([[0, *rates, _INFINITE_RATE]], np.float32)
        coefficients = np.array([0, *coefficients, high])
        linear, ones = low * entries.row_sums(entries.values), np.ones(entries.lengths.max())
        joined, count = [], 0
        with np.errstate(over="ignore"):
            for i, (start, stop) in enumerate(pairwise(entries.offsets.tolist())):
                z, features = entries.values[start:stop], entries.codes[start:stop]
                state = self.table.T.take(
                    columns := self.columns.take(features, mode="clip"), axis=0
                )
                change = np.expm1(np.dot(z[:, None], exponents)).astype(np.float64)
                change *= state
                derivative = linear[i] - ones[: len(z)] @ change @ coefficients
                if i and (floor <= derivative < top or count == len(weights)):
                    break
                joined.append(not i or derivative >= top)
                if joined[-1] and len(z):
                    change[:, 0] = z
                    change *= weights[count]
                    state += change
                    columns = columns if columns.all() else self._allocate_columns(features)
                    self.table.T[columns] = state
                count += joined[-1]
        self.mean.add(rows.take(turns[np.flatnonzero(joined)]), weights[:count])
        self.max_total += largest * count
        return np.array(joined)

    def settle(self) -> None:
        # `add` only queues its rows, in `pending`. This brings `table` up to date with them.
        if not self.pending:
            return
        x, weights = (concat(pieces) for pieces in zip(*self.pending, strict=True))
        self.pending = ()
        for span, part in parts(x):
            z, probabilities = part.values, part.spread(weights[span])
            self.max_total += float(part.by_feature(np.add, z).max())
            self._extend(part.least, self.max_total)
            table = np.ascontiguousarray(self._columns_of(part.features))
            rates = quadrature_for(self.concave, self.nodes).rates
            table[0] += part.by_feature(np.add, probabilities * z)
            table[-1] *= part.by_feature(np.multiply, 1 - probabilities * (z > 0))
            narrow = probabilities.astype(np.float32)
            for run, decay in decays(z, rates):
                # float32 would lose a factor that is nearly 1.
                needs_float64 = rates[run.start] * part.top < 1e-2
                factors: Array = (narrow * decay).astype(
                    np.float64 if needs_float64 else np.float32, copy=False
                )
                factors += 1
                table[1:][run] *= part.by_feature(np.multiply, factors)
            columns = self._allocate_columns(part.features)
            self.table[:, columns] = table

    def _table_for(self, part: DenseAmounts) -> tuple[range, Array]:
        """Return the statistics of the picks that are needed to compute gains for the rows `part`.

        The picks are drawn at random, so each feature's total Z over them is random. The result is
        a range of integers n, and a table with one column per feature. A column holds E[Z], then
        E[e^{−tZ}] at t = 2ⁿ for each n, and then P(Z = 0).
        """
        # The range may be wider than `self.nodes`, but `self.table` is not modified.
        wanted = nodes_for(self.concave, part.least, self.max_total + part.top)
        return self._with_nodes(wanted, self._columns_of(part.features))

    def _columns_of(self, features: Array) -> Array:
        """Return a copy of the stored statistics of `features`, with one column for each feature.

        `features` holds indexes. The statistics describe each feature's total over the picks.
        """
        return self.table.T.take(self.columns.take(features, mode="clip"), axis=0).T

    def _allocate_columns(self, features: Array) -> Array:
        """Make room to store statistics for each of `features`, and return their column numbers.

        `features` holds feature indexes without repeats. The statistics are kept in `self.table`,
        where a feature gets its own column only when it first occurs in an added row.
        """
        self.columns = widen(self.columns, int(features.max()) + 2)
        new_features = features[self.columns[features] == 0]
        self.columns[new_features] = np.arange(self.used, self.used + len(new_features))
        self.used += len(new_features)
        if self.used > self.table.shape[1]:
            grown = np.empty((len(self.table), self.used + self.used // 2), order="F")
            grown[:, : self.table.shape[1]] = self.table
            grown[:, self.table.shape[1] :] = self.table[:, :1]
            self.table = grown
        return np.asarray(self.columns[features])

    def _extend(self, least: float, most: float) -> None:
        """Make the approximation of the objective's concave function accurate over a wider range.

        If the function is √z, for example, the range afterwards includes z from `least` to `most`.
        """
        # z is a feature's total over the picks. The function is approximated by a sum of
        # exponential terms, and a wider range of totals needs more terms.
        self.nodes, self.table = self._with_nodes(nodes_for(self.concave, least, most), self.table)

    def _with_nodes(self, wanted: range, table: Array) -> tuple[range, Array]:
        """Add rows to `table`, so that it holds E[exp(−2ⁿ·Z)] for every integer n in `wanted`.

        Z is a feature's total over randomly drawn picks, and `table` has one column per feature.
        Return the range of all n that the extended table covers, and that table.
        """
        # `table` is laid out like `self.table`, and covers `self.nodes`.
        # At a new lower rate t, the transform is taken to be e^{−t·E[Z]}. At a new higher rate it
        # is P(Z = 0).
        current = self.nodes or range(wanted.start, wanted.start)
        nodes = range(min(wanted.start, current.start), max(wanted.stop, current.stop))
        if nodes == self.nodes:
            return nodes, table
        start, stop = 1 + current.start - nodes.start, 1 + current.stop - nodes.start
        rates = quadrature_for(self.concave, nodes).rates[: start - 1]
        wider = np.empty((len(nodes) + 2, table.shape[1]), order="F")
        wider[0], wider[start:stop], wider[stop:] = table[0], table[1:-1], table[-1]
        wider[1:start] = np.exp(np.multiply.outer(-rates, table[0]))
        return nodes, wider

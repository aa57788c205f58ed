"""Estimate the value and the derivatives of a fractional solution by sampling random sets.

A sieve holds a weight xᵤ for each row u. It needs F(x), the expected value of a random set that
holds each row with that probability, and the derivatives of F. Some objectives, including the
user's own, have no formula for F. `Sampled` wraps such an objective and averages over random sets.
This is Algorithm 3 of the paper.
"""

import math

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import mix, seeded
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.functions.wrappers import FunctionWrapper
from subsieve.sieve.lookahead import FILTER_SLACK

# How many random sets are averaged unless the user gives `--samples`. The value is a guess.
DEFAULT_SAMPLES = 32

# Adding rows to the random sets is postponed until the waiting rows take this much memory. Each
# call of `add` also counts a fixed amount for its Python objects. Both values are guesses.
_MOST_WAITING_BYTES = 4 << 20
_BYTES_PER_ADD = 8 << 10
# Up to this many rows, the set of all the sieve's rows is kept for quick lower bounds. A larger set
# would cost more to evaluate than several random sets.
_MOST_WHOLE = 512

# `--samples theory` draws the paper's huge number of samples as one multinomial over all subsets of
# a sieve's rows. So the rows must be few, and the number must fit in a 64-bit integer.
MAX_THEORY_SUPPORT = 10
MAX_THEORY_SAMPLES = 2**62


def theory_samples(k: int, p: float, grid_step: float, position: int) -> int:
    """Return how many random sets the paper's proof needs to estimate one row's derivative.

    The paper calls this count ℓ. `position` is the row's place in the stream, starting at 1, and
    `p` and `grid_step` are the constants of `Parameters`.
    """
    accuracy = 4800 * ((1 / p + 1) * k / (grid_step * (1 - grid_step))) ** 2
    return math.ceil(accuracy * math.log(80 * position**2 / grid_step))


class Sampled(FunctionWrapper):
    """A wrapper that lets the sieves use a set function with no formula for fractional weights.

    The value and the derivatives of a fractional solution are averaged over `samples` random sets.
    By default the sets are kept, and grow with the solution. With `fresh`, new sets are drawn for
    each row, as in the paper.
    """

    def __init__(self, inner: Function, samples: int, seed: int, fresh: bool = False) -> None:
        super().__init__(inner)
        self.samples, self.seed, self.fresh = samples, seed, fresh
        self.closed_form = self.cheap = False

    def point(self) -> Point:
        if self.fresh:
            return _FreshSamples(self.inner.chosen(), self.samples, self.seed)
        return _KeptSamples(self.inner, self.samples, self.seed)


class _RandomSet:
    """One random set of rows, which postpones adding rows until the set is evaluated."""

    def __init__(self, point: Point, waiting: tuple[tuple[Rows, Array], ...] = ()) -> None:
        # Copies of a solution share this object, so the pair is always replaced in one step.
        self.state = point, waiting

    def joined(self, rows: Rows, joining: Array) -> "_RandomSet":
        """Return a set that also holds the `rows` where the mask `joining` is true.

        This set is not changed, and the work of adding the rows is postponed.
        """
        point, waiting = self.state
        return _RandomSet(point, (*waiting, (rows, joining))) if joining.any() else self

    def point(self) -> Point:
        """Add any postponed rows, and return the `Point` that evaluates this set."""
        point, waiting = self.state
        if waiting:
            point = point.copy().include(Rows.concat(rows.where(mask) for rows, mask in waiting))
            self.state = point, ()
        return point


class _KeptSamples(Point):
    """A fractional solution that is evaluated on a fixed family of random sets of its rows.

    A hash of each added row decides which sets the row joins. So estimates do not depend on how
    rows are batched, and derivatives only fall as the solution grows, as true derivatives do. Sets
    that are still equal share one `Point`.

    A monotone function has no negative gains, which allows two shortcuts. First, a row whose gains
    on the first few sets already add up to a threshold passes it, and the other sets need not even
    be updated. Second, while the solution has few rows, the gain given all of them is tried first,
    as a lower bound.
    """

    def __init__(self, function: Function, samples: int, seed: int) -> None:
        empty, self.monotone = function.chosen(), function.monotone
        self.all_rows = _RandomSet(empty) if function.builtin and function.monotone else None
        self.size = 0
        # `at_least` may stop summing above this value, which the last call of `screen` sets.
        self.enough = math.inf
        self.salts = seeded(np.arange(samples), seed)
        # Each distinct set, with the numbers of the samples that are equal to it.
        self.sets = [(_RandomSet(empty), np.arange(samples))]
        self.waiting_bytes = 0

    def value(self) -> float:
        return sum(
            len(sample_ids) * random_set.point().value() for random_set, sample_ids in self.sets
        ) / len(self.salts)

    def derivatives(self, rows: Rows) -> Array:
        return self._up_to(rows, math.inf)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        self.enough = top / FILTER_SLACK**2 if self.monotone else math.inf
        return self._up_to(rows, self.enough)

    def at_least(self, rows: Rows) -> Array:
        return self._up_to(rows, self.enough)

    def _up_to(self, rows: Rows, enough: float) -> Array:
        """Return each row's marginal gain, averaged over the random sets.

        Once a row's average is sure to exceed `enough`, a lower bound may be returned in its place.
        """
        if self.all_rows is not None and enough < math.inf:
            lower_bounds = self.all_rows.point().screen(rows, -math.inf)
            if lower_bounds.min() > enough:
                return lower_bounds
        sums, unsure = np.zeros(len(rows)), np.arange(len(rows))
        for random_set, sample_ids in self.sets:
            sums[unsure] += len(sample_ids) * random_set.point().screen(rows, -math.inf)
            too_low = sums[unsure] <= enough * len(self.salts)
            if not (count := np.count_nonzero(too_low)):
                break
            if 2 * count <= len(too_low):
                rows, unsure = rows.where(too_low), unsure[too_low]
        return sums / len(self.salts)

    def add(self, rows: Rows, weights: Array) -> None:
        joins = mix(self.salts[:, None] ^ rows.key) / 2.0**64 <= weights
        sets = []
        for random_set, sample_ids in self.sets:
            alike: dict[bytes, list[int]] = {}
            for sample in sample_ids.tolist():
                alike.setdefault(joins[sample].tobytes(), []).append(sample)
            if len(alike) > 1:
                # Add the postponed rows once, before the set splits into several.
                random_set.point()
            sets += [
                (random_set.joined(rows, joins[ids[0]]), np.array(ids)) for ids in alike.values()
            ]
        self.sets, self.size = sets, self.size + len(rows)
        if self.all_rows is not None:
            small = self.size <= _MOST_WHOLE
            self.all_rows = self.all_rows.joined(rows, np.ones(len(rows), bool)) if small else None
        self.waiting_bytes += rows.nbytes + _BYTES_PER_ADD
        if self.waiting_bytes > _MOST_WAITING_BYTES or not self.monotone:
            self.settle()

    def settle(self) -> None:
        for random_set, _ in self.sets:
            random_set.point()
        self.all_rows, self.waiting_bytes = None, 0


class _FreshSamples(Point):
    """A fractional solution whose derivatives are estimated from new random sets for each row.

    This is the paper's estimate. It needs too many samples to draw one by one, so the class tracks
    every subset of the solution's rows, and draws how often each subset occurs.
    """

    falls = in_runs = False

    def __init__(self, empty: Point, samples: int, seed: int) -> None:
        self.samples, self.seed = samples, seed % 2**64
        # Each subset of the solution's rows, with its probability.
        self.subsets = [(empty, 1.0)]

    def value(self) -> float:
        return sum(chance * point.value() for point, chance in self.subsets)

    def derivatives(self, rows: Rows) -> Array:
        chances = np.array([chance for _, chance in self.subsets])
        gains = np.array([point.derivatives(rows) for point, _ in self.subsets])
        draws = [
            np.random.default_rng([self.seed, uid]).multinomial(self.samples, chances)
            for uid in rows.uid.tolist()
        ]
        return np.asarray((np.array(draws) / self.samples * gains.T).sum(axis=1))

    def add(self, rows: Rows, weights: Array) -> None:
        for i, weight in enumerate(weights.tolist()):
            row = rows.take(slice(i, i + 1))
            without = [(s, chance * (1 - weight)) for s, chance in self.subsets if weight < 1]
            within = [(s.copy().include(row), c * weight) for s, c in self.subsets if weight > 0]
            self.subsets = without + within

"""Estimate expected values and marginal gains by sampling random sets of rows.

The streaming algorithm selects each row only with some probability. It therefore needs the
objective's expected value over the resulting random set, and each new row's expected gain. Some
objectives, including those that users write, have no formula for these. `Sampled` wraps such an
objective and averages over random sets, as in Algorithm 3 of Alaluf and Feldman's "Making a Sieve
Random".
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
    """Return how many samples a Monte Carlo estimate of a row's marginal gain needs in theory.

    The formula is the count ℓ of Alaluf and Feldman's "Making a Sieve Random". `p` and `grid_step`
    are constants of that paper's streaming algorithm, which picks k rows. `position` is the row's
    place in the stream, from 1.
    """
    # With this many samples, the paper's approximation guarantee holds. `p` is the weight of a kept
    # row, and `grid_step` is the relative spacing of the thresholds.
    accuracy = 4800 * ((1 / p + 1) * k / (grid_step * (1 - grid_step))) ** 2
    return math.ceil(accuracy * math.log(80 * position**2 / grid_step))


class Sampled(FunctionWrapper):
    """A wrapper that estimates an objective's expected value and gains by sampling.

    The streaming algorithm selects each row only with some probability, and not every objective has
    a formula for the resulting expectations. This wrapper draws `samples` random sets, each holding
    each row with its probability, and averages the objective `inner` over them.

    By default the same sets are reused, and are extended as rows are selected. With `fresh`, new
    sets are drawn for every gain, as the algorithm's proof assumes.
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
    """One random subset of the rows that the streaming algorithm has kept.

    A new row's expected marginal gain is estimated by averaging its gain over many such subsets.
    """

    # Updating the objective's state for new rows is slow, so it is put off until the set is
    # evaluated.

    def __init__(self, point: Point, waiting: tuple[tuple[Rows, Array], ...] = ()) -> None:
        # Copies of a solution share this object, so the pair is always replaced in one step.
        self.state = point, waiting

    def joined(self, rows: Rows, joining: Array) -> "_RandomSet":
        """Return the union of this set and those `rows` for which the mask `joining` is true.

        This set is not changed.
        """
        # The rows are only noted here. `point` updates the objective's state when it is needed.
        point, waiting = self.state
        return _RandomSet(point, (*waiting, (rows, joining))) if joining.any() else self

    def point(self) -> Point:
        """Return an object that computes the objective's value and marginal gains for this set."""
        # The rows that have joined since the last call are included only now.
        point, waiting = self.state
        if waiting:
            point = point.copy().include(Rows.concat(rows.where(mask) for rows, mask in waiting))
            self.state = point, ()
        return point


class _KeptSamples(Point):
    """A Monte Carlo estimator of the objective's expected value and gains on a random set of rows.

    Each added row belongs to the random set with a given probability. The estimates are averages
    over a fixed number of draws of the set, which are stored and reused.
    """

    # A hash of each added row decides which draws it joins. So estimates do not depend on how rows
    # are batched, and estimated gains only fall as rows are added, as true gains do.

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
        """Return a Monte Carlo estimate of each row's expected marginal gain.

        To save time, an estimate above `enough` may be replaced by a smaller number that is still
        above `enough`.
        """
        # A monotone function has no negative gains, which allows two shortcuts. First, while the
        # solution has few rows, the gain given all of them is tried as a lower bound. Second, a row
        # is done once its gains on the first few sets add up to enough, and the other sets then
        # need not even be updated.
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
    """A random set of rows, in which each row is present with its own probability.

    The class estimates how much a new row would add to the objective on average. For each estimate
    it draws the set `samples` times anew, and averages the row's marginal gain over the draws.
    """

    # The streaming algorithm's proof needs too many samples to draw one by one. So the class lists
    # every possible subset, and one multinomial draw says how often each is sampled.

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

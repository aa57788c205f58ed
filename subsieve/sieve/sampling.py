"""Algorithm 3: derivatives of F estimated from random sets, where F has no closed form."""

import math

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import mix, seeded
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.functions.wrappers import FunctionWrapper
from subsieve.sieve.lookahead import FILTER_SLACK

DEFAULT_SAMPLES = 32

# Rows wait to join the kept sets until they take so much memory, with the objects around them.
_MOST_WAITING_BYTES, _BYTES_AN_ADD = 4 << 20, 8 << 10
_MOST_WHOLE = 512  # above this, one set of the whole support costs more than several samples

# The paper's sample counts are drawn as one multinomial over the 2^support subsets.
MAX_THEORY_SUPPORT = 10
MAX_THEORY_SAMPLES = 2**62


def theory_samples(k: int, p: float, grid_step: float, position: int) -> int:
    """The paper's sample count ℓ for the row that arrives at `position`, from 1."""
    accuracy = 4800 * ((1 / p + 1) * k / (grid_step * (1 - grid_step))) ** 2
    return math.ceil(accuracy * math.log(80 * position**2 / grid_step))


class Sampled(FunctionWrapper):
    """`inner`, with F estimated from `samples` random sets: kept ones, or `fresh` for each row."""

    def __init__(self, inner: Function, samples: int, seed: int, fresh: bool = False) -> None:
        super().__init__(inner)
        self.samples, self.seed, self.fresh = samples, seed, fresh
        self.closed_form = self.cheap = False

    def point(self) -> Point:
        if self.fresh:
            return _FreshSamples(self.inner.chosen(), self.samples, self.seed)
        return _KeptSamples(self.inner, self.samples, self.seed)


class _Sample:
    """One random set. Rows join its point only once that is needed."""

    def __init__(self, point: Point, waiting: tuple[tuple[Rows, Array], ...] = ()) -> None:
        self.state = point, waiting  # replaced as a whole, since copies of x share this

    def joined(self, rows: Rows, joining: Array) -> "_Sample":
        point, waiting = self.state
        return _Sample(point, (*waiting, (rows, joining))) if joining.any() else self

    def point(self) -> Point:
        point, waiting = self.state
        if waiting:
            point = point.copy().include(Rows.concat(rows.where(mask) for rows, mask in waiting))
            self.state = point, ()
        return point


class _KeptSamples(Point):
    """A fixed family of random sets that grow with x.

    A hash of the row decides which sets it joins, so estimates do not depend on how rows are
    batched, and they only fall as x grows, as true derivatives do. Sets that are still equal
    share one point.

    No gain of a monotone f is negative, so a row whose gains on the first sets add up to a
    threshold passes it whatever the other sets say. Those need not even be up to date. While the
    support is small, the gain given all of it is tried first, as a lower bound.
    """

    def __init__(self, function: Function, samples: int, seed: int) -> None:
        empty, self.monotone = function.chosen(), function.monotone
        self.whole = _Sample(empty) if function.builtin and function.monotone else None
        self.size = 0
        self.enough = math.inf  # `at_least` need show no more than the last screen asked for
        self.salts = seeded(np.arange(samples), seed)
        self.sets = [(_Sample(empty), np.arange(samples))]  # each with the samples that equal it
        self.waiting_bytes = 0

    def value(self) -> float:
        return sum(len(same) * each.point().value() for each, same in self.sets) / len(self.salts)

    def derivatives(self, rows: Rows) -> Array:
        return self._up_to(rows, math.inf)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        self.enough = top / FILTER_SLACK**2 if self.monotone else math.inf
        return self._up_to(rows, self.enough)

    def at_least(self, rows: Rows) -> Array:
        return self._up_to(rows, self.enough)

    def _up_to(self, rows: Rows, enough: float) -> Array:
        """The derivatives, but the sum for one may stop once it is above `enough`."""
        if self.whole is not None and enough < math.inf:
            least = self.whole.point().screen(rows, -math.inf)
            if least.min() > enough:
                return least
        sums, unsure = np.zeros(len(rows)), np.arange(len(rows))
        for each, same in self.sets:
            sums[unsure] += len(same) * each.point().screen(rows, -math.inf)
            short = sums[unsure] <= enough * len(self.salts)
            if not (count := np.count_nonzero(short)):
                break
            if 2 * count <= len(short):
                rows, unsure = rows.where(short), unsure[short]
        return sums / len(self.salts)

    def add(self, rows: Rows, weights: Array) -> None:
        joins = mix(self.salts[:, None] ^ rows.key) / 2.0**64 <= weights
        sets = []
        for each, same in self.sets:
            alike: dict[bytes, list[int]] = {}
            for sample in same.tolist():
                alike.setdefault(joins[sample].tobytes(), []).append(sample)
            if len(alike) > 1:
                each.point()  # once, for all that part here
            sets += [(each.joined(rows, joins[own[0]]), np.array(own)) for own in alike.values()]
        self.sets, self.size = sets, self.size + len(rows)
        if self.whole is not None:
            small = self.size <= _MOST_WHOLE
            self.whole = self.whole.joined(rows, np.ones(len(rows), bool)) if small else None
        self.waiting_bytes += rows.nbytes + _BYTES_AN_ADD
        if self.waiting_bytes > _MOST_WAITING_BYTES or not self.monotone:
            self.settle()

    def settle(self) -> None:
        for each, _ in self.sets:
            each.point()
        self.whole, self.waiting_bytes = None, 0


class _FreshSamples(Point):
    """The paper's estimate: independent samples for every row, as counts of each subset."""

    falls = in_runs = False

    def __init__(self, empty: Point, samples: int, seed: int) -> None:
        self.samples, self.seed = samples, seed % 2**64
        self.subsets = [(empty, 1.0)]  # each subset of the support, and its probability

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

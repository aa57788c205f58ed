"""Algorithm 3: derivatives of F estimated from random sets, where F has no closed form."""

import dataclasses
import math

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.hashing import mix, seeded
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.functions.wrappers import Wrapper

DEFAULT_SAMPLES = 32

# The paper's sample counts are drawn as one multinomial over the 2^support subsets.
MAX_THEORY_SUPPORT = 10
MAX_THEORY_SAMPLES = 2**62


def theory_samples(k: int, p: float, grid_step: float, position: int) -> int:
    """The paper's sample count ℓ for the row that arrives at `position`, from 1."""
    accuracy = 4800 * ((1 / p + 1) * k / (grid_step * (1 - grid_step))) ** 2
    return math.ceil(accuracy * math.log(80 * position**2 / grid_step))


class Sampled(Wrapper):
    """`inner`, with F estimated from `samples` random sets: kept ones, or `fresh` for each row."""

    def __init__(self, inner: Function, samples: int, seed: int, fresh: bool = False) -> None:
        super().__init__(inner)
        self.samples, self.seed, self.fresh = samples, seed, fresh
        self.closed_form = False
        self.solver = dataclasses.replace(inner.solver, cheap=False)

    def point(self) -> Point:
        kind = _FreshSamples if self.fresh else _KeptSamples
        return kind(self.inner.chosen(), self.samples, self.seed)


class _KeptSamples(Point):
    """A fixed family of random sets that grow with x.

    A hash of the row decides which sets it joins, so estimates do not depend on how rows are
    batched, and they only fall as x grows, as true derivatives do. Sets that are still equal
    share one point.
    """

    def __init__(self, empty: Point, samples: int, seed: int) -> None:
        self.salts = seeded(np.arange(samples), seed)
        self.sets = [(empty, np.arange(samples))]  # a set, and the samples that equal it

    def value(self) -> float:
        return sum(len(same) * point.value() for point, same in self.sets) / len(self.salts)

    def derivatives(self, rows: Rows) -> Array:
        parts = (len(same) * point.derivatives(rows) for point, same in self.sets)
        return sum(parts, np.zeros(len(rows))) / len(self.salts)

    def add(self, rows: Rows, weights: Array) -> None:
        joins = mix(self.salts[:, None] ^ rows.key) / 2.0**64 <= weights
        sets = []
        for point, same in self.sets:
            alike: dict[bytes, list[int]] = {}
            for sample in same.tolist():
                alike.setdefault(joins[sample].tobytes(), []).append(sample)
            for samples in alike.values():
                joining = joins[samples[0]]
                grown = point.copy().include(rows.where(joining)) if joining.any() else point
                sets.append((grown, np.array(samples)))
        self.sets = sets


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

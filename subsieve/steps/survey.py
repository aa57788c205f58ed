"""The second scan: singleton values, gains given the draft, and the rows that stand out."""

import math
from dataclasses import dataclass, field

import numpy as np

from subsieve import bounds
from subsieve.arrays import Array
from subsieve.function import Function, Point
from subsieve.initial import candidates
from subsieve.job import Job
from subsieve.rows import Rows
from subsieve.steps.problem import Problem
from subsieve.steps.summary import in_sample


@dataclass(frozen=True)
class Survey:
    """The extremes among some rows. Merging is associative and commutative.

    Attributes:
        rows: How many may be picked.
        singles: The k best positive singleton gains, largest first.
        least_single: The lowest singleton gain.
        gains: The k best positive gains given the draft.
    """

    rows: int = 0
    singles: Array = field(default_factory=lambda: np.zeros(0))
    least_single: float = math.inf
    gains: Array = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def of(singles: Array, gains: Array, k: int) -> "Survey":
        least = float(singles.min(initial=math.inf))
        best = bounds.best_gains(singles, k)
        return Survey(len(singles), best, least, bounds.best_gains(gains, k))

    def merge(self, other: "Survey", k: int) -> "Survey":
        return Survey(
            self.rows + other.rows,
            bounds.best_gains(np.concatenate([self.singles, other.singles]), k),
            min(self.least_single, other.least_single),
            bounds.best_gains(np.concatenate([self.gains, other.gains]), k),
        )

    @property
    def best_single(self) -> float:
        """The best singleton gain, or 0. The paper's m is f(∅) plus this."""
        return float(self.singles.max(initial=0.0))


def survey(job: Job, problem: Problem, block: Rows) -> tuple[Survey, Rows]:
    """A block's survey, and those of its rows outside the sample that join the pool."""
    function, rows = problem.function, candidates(block)
    if not len(rows):
        return Survey(), Rows()
    empty, singles, gains = function.chosen(), [], []
    for part in function.prepared_blocks(rows):
        singles.append(empty.derivatives(part))
        gains.append(gains_given(function, problem.draft, problem.draft_uids, part))
    single, gain = np.concatenate(singles), np.concatenate(gains)
    stands_out = (gain > problem.gain_floor) | (single > problem.single_floor)
    stands_out &= ~in_sample(job, rows, problem.summary.rows)
    return Survey.of(single, gain, job.k), rows.take(np.flatnonzero(stands_out))


def gains_given(function: Function, point: Point, members: Array, rows: Rows) -> Array:
    """The gains of prepared rows at the point of a set, with −∞ for the set's `members`."""
    outside = ~np.isin(rows.uid, members)
    if function.builtin:
        return np.where(outside, point.derivatives(rows), -np.inf)
    gains = np.full(len(rows), -np.inf)
    gains[outside] = function.gains(point, rows.where(outside))
    return gains


def known_bound(job: Job, problem: Problem, found: Survey) -> float:
    """A bound on the optimum of the function that is maximized, which may be an estimate."""
    function = problem.function
    bound = min(
        bounds.from_gains(function.chosen().value(), found.singles, job.k),
        bounds.from_ceiling(function.ceiling(job.k)),
    )
    if function.monotone and len(problem.draft_uids):
        bound = min(bound, bounds.from_gains(problem.draft.value(), found.gains, job.k))
    return bound

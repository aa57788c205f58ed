"""The second scan: singleton values, gains given the draft, and the rows that stand out."""

import math
from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, indexes_in
from subsieve.base.rows import Rows
from subsieve.columns.initial import candidates
from subsieve.functions import bounds
from subsieve.functions.function import Point
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.problem import Problem


@dataclass(frozen=True)
class GainSurvey:
    """The extremes among some rows. Merging is associative and commutative.

    Attributes:
        rows: How many may be picked.
        singles: The k best positive singleton gains, largest first, with their doubts added.
        least_single: The lowest singleton gain.
        gains: The k best positive gains given the draft, likewise, if f is monotone.
        best_single: The best singleton gain, or 0. The paper's m is f(∅) plus this.
    """

    k: int = 0
    rows: int = 0
    singles: Array = field(default_factory=lambda: np.zeros(0))
    least_single: float = math.inf
    gains: Array = field(default_factory=lambda: np.zeros(0))
    best_single: float = 0.0

    @staticmethod
    def of(
        empty: Point, rows: Rows, singles: Array, k: int, gains: Array = np.zeros(0)
    ) -> "GainSurvey":
        """Of prepared rows, with their derivatives at the `empty` point."""
        least = float(singles.min(initial=math.inf))
        best = bounds.best_gains(bounds.gain_upper_bounds(empty, rows, singles), k)
        peak = float(np.fmax.reduce(singles, initial=0.0))
        return GainSurvey(k, len(singles), best, least, bounds.best_gains(gains, k), peak)

    def merge(self, other: "GainSurvey") -> "GainSurvey":
        k = max(self.k, other.k)
        return GainSurvey(
            k,
            self.rows + other.rows,
            bounds.best_gains(np.concatenate([self.singles, other.singles]), k),
            min(self.least_single, other.least_single),
            bounds.best_gains(np.concatenate([self.gains, other.gains]), k),
            max(self.best_single, other.best_single),
        )


def survey(job: Job, problem: Problem, block: Rows) -> tuple[GainSurvey, Rows, Rows]:
    """A block's survey, its top rows, and its part of the polish's reference."""
    function = problem.function
    empty, singles, gains = function.chosen(), [np.zeros(0)], [np.zeros(0)]
    found, warm_start = GainSurvey(job.k), np.sort(problem.warm_start_uids)
    for part in function.prepared_blocks(candidates(block)):
        singles.append(empty.derivatives(part))
        drafted = indexes_in(warm_start, part.uid) >= 0
        gains.append(function.gains_outside(problem.warm_start, part, drafted))
        most = (
            bounds.gain_upper_bounds(problem.warm_start, part, gains[-1])
            if function.monotone
            else gains[0]
        )
        found = found.merge(GainSurvey.of(empty, part, singles[-1], job.k, most))
    single, gain = np.concatenate(singles), np.concatenate(gains)
    top_rows, reference = problem.search.scan(job, problem, block, single, gain)
    return found, top_rows, reference


def known_bound(search: SearchPlan, problem: Problem, found: GainSurvey) -> float:
    """A bound on the optimum of the function that is maximized, which may be an estimate."""
    function = problem.function
    bound = min(
        bounds.from_gains(bounds.value_upper_bound(function.chosen()), found.singles, search.k),
        bounds.from_ceiling(function, function.ceiling(search.k)),
    )
    if function.monotone and len(problem.warm_start_uids):
        bound = min(
            bound,
            bounds.from_gains(bounds.value_upper_bound(problem.warm_start), found.gains, search.k),
        )
    return bound

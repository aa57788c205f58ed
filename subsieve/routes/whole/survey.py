"""The second pass over the input, which measures every row's gain and collects promising rows.

The first pass drew a random sample, on which greedy found a preliminary solution. Here each row's
gain is taken twice: alone, and when added to that solution. The highest gains bound the best
possible value, which narrows the range of thresholds that the streaming algorithm must try. The
promising rows become candidates for the final local search.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from subsieve.base.arrays import Array, indexes_in
from subsieve.base.rows import Rows
from subsieve.columns.initial import candidates
from subsieve.functions import bounds
from subsieve.functions.function import Point
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes import top_scores
from subsieve.routes.problem import Problem


@dataclass(frozen=True)
class GainSurvey:
    """A summary of some rows' gains, from which an upper bound on the best value is computed.

    A singleton gain is a row's gain when added to the empty set. For example, no k rows can add
    more than the sum of the k highest singleton gains. Summaries can be merged in any order.

    Attributes:
        k: The number of picks.
        rows: How many of the rows may be picked.
        singles: The k highest positive singleton gains, largest first.
        least_single: The lowest singleton gain.
        gains: The k highest gains of adding a row to a preliminary set of picks.
        best_single: The highest singleton gain, or 0 if none is positive.
    """

    # `singles` and `gains` are increased by their rounding error, so that they are upper bounds.
    # `gains` is for the warm start, and is empty unless the objective is monotone.

    k: int = 0
    rows: int = 0
    singles: Array = field(default_factory=lambda: np.zeros(0))
    least_single: float = math.inf
    gains: Array = field(default_factory=lambda: np.zeros(0))
    # The paper's m is the empty set's value plus this.
    best_single: float = 0.0

    @staticmethod
    def of(
        empty: Point, rows: Rows, singles: Array, k: int, gains: Array = np.zeros(0)
    ) -> "GainSurvey":
        """Summarize the gains of a batch of rows, mainly by keeping the k highest.

        They give an upper bound: no k rows together can add more than the sum of the k highest
        gains.

        Args:
            empty: The empty selection.
            rows: The batch of rows.
            singles: Each row's gain when added to the empty selection.
            gains: Optionally, an upper bound on each row's gain when added to a preliminary set of
                picks.
        """
        # `rows` must be prepared. The lowest gain helps to tell whether the objective stays
        # non-negative.
        least = float(singles.min(initial=math.inf))
        best = bounds.best_gains(bounds.gain_upper_bounds(empty, rows, singles), k)
        peak = float(np.fmax.reduce(singles, initial=0.0))
        return GainSurvey(k, len(singles), best, least, bounds.best_gains(gains, k), peak)

    def for_k(self, k: int) -> "GainSurvey":
        """Return a survey whose gains give an upper bound for `k` picks, which may be more."""
        # No gain that was left out is above the lowest one that was kept.
        singles, gains = (
            np.append(kept, kept[-1:].repeat(max(k - self.k, 0)))
            for kept in (self.singles, self.gains)
        )
        return replace(self, k=k, singles=singles, gains=gains)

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
    """Measure the gains of one block's rows, and find the rows that might make good picks.

    Returns:
        Three things. The first is the block's highest gains, which bound the best possible value.
            The second is the rows that might make good picks, such as those of high gain. The third
            is a weighted sample of the block, for estimating an objective that sums over all rows.
    """
    if not job.k:
        return GainSurvey(), Rows(), Rows()
    function = problem.function
    empty, singles, gains = function.chosen(), [np.zeros(0)], [np.zeros(0)]
    merged, warm_start = GainSurvey(job.k), np.sort(problem.warm_start_uids)
    # Each row's gain is taken alone, and when added to the warm start.
    for part in function.prepared_blocks(candidates(block)):
        singles.append(empty.derivatives(part))
        in_warm_start = indexes_in(warm_start, part.uid) >= 0
        gains.append(function.gains_outside(problem.warm_start, part, in_warm_start))
        upper_gains = (
            bounds.gain_upper_bounds(problem.warm_start, part, gains[-1])
            if function.monotone
            else gains[0]
        )
        merged = merged.merge(GainSurvey.of(empty, part, singles[-1], job.k, upper_gains))
    single, gain = np.concatenate(singles), np.concatenate(gains)
    top_rows, reference = problem.search.scan(job, problem, block, single, gain)
    if job.objective.weighs_scores:
        best = top_scores.list_entries(job, problem.summary, len(problem.found), candidates(block))
        top_rows = Rows.concat([top_rows, best])
    return merged, top_rows, reference


def known_bound(search: SearchPlan, problem: Problem, gain_survey: GainSurvey) -> float:
    """Return an upper bound on the best value of k rows, from the highest gains of single rows.

    If the search maximizes only an estimate of the objective, the bound is for that estimate.
    """
    function = problem.function
    bound = min(
        bounds.from_gains(
            bounds.value_upper_bound(function.chosen()), gain_survey.singles, search.k
        ),
        bounds.from_ceiling(function, function.ceiling(search.k)),
    )
    if function.monotone and len(problem.warm_start_uids):
        bound = min(
            bound,
            bounds.from_gains(
                bounds.value_upper_bound(problem.warm_start), gain_survey.gains, search.k
            ),
        )
    return bound

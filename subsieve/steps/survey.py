"""The second scan: singleton values, gains given the draft, and the rows that stand out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from subsieve.blocks.arrays import Array, largest
from subsieve.blocks.rows import Rows
from subsieve.fields.initial import candidates
from subsieve.functions import bounds
from subsieve.planning.job import Job
from subsieve.steps.problem import Problem
from subsieve.steps.sample import in_share

STANDING = "standing"  # the column that ranks the rows that stand out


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


def survey(job: Job, problem: Problem, block: Rows) -> tuple[Survey, Rows, Rows]:
    """A block's survey, those of its rows that stand out for their gain, and its part of the
    polish's reference."""
    function, rows = problem.function, candidates(block)
    reference = problem.reference_sampler.draw(block) if problem.reference_sampler else Rows()
    if not len(rows):
        return Survey(), Rows(), reference
    empty, singles, gains = function.chosen(), [], []
    for part in function.prepared_blocks(rows):
        singles.append(empty.derivatives(part))
        drafted = np.isin(part.uid, problem.draft_uids)
        gains.append(function.gains_outside(problem.draft, part, drafted))
    single, gain = np.concatenate(singles), np.concatenate(gains)
    standing = np.where(single > problem.single_floor, np.inf, gain)
    stands_out = standing > problem.gain_floor
    stands_out &= ~in_share(rows, job.sizes.pool_share(problem.summary.rows))
    standouts = rows.adding(**{STANDING: standing}).take(np.flatnonzero(stands_out))
    return Survey.of(single, gain, job.k), standouts, reference


class TopRows:
    """Thins out rows that stand out, keeping all that may be among the best `places` in the end."""

    def __init__(self, places: int) -> None:
        self.places = places
        self.best: Array = np.zeros(0)

    def admit(self, rows: Rows) -> Rows:
        # Distinct values, since rows that are equal in everything take one place.
        self.best = np.union1d(self.best, rows[STANDING])[-self.places :]
        return rows if len(self.best) < self.places else rows.where(rows[STANDING] >= self.best[0])


def best_standing(parts: Iterable[Rows], places: int) -> Rows:
    rows = Rows.concat(parts).in_order()
    return rows.take(largest(rows[STANDING], places)).without(STANDING) if len(rows) else rows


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

"""Chooses the rows of `--cover` among the candidates, and returns them as the job's fixed picks.

The rows always obey k, the budget and a table of quotas, even if some values then get no pick.
Quotas from a rule, such as equal shares, give way if a value cannot be covered within them.
"""

import math
from collections.abc import Sequence

import numpy as np

from subsieve.base.arrays import indexes_by_label
from subsieve.base.rows import Rows
from subsieve.columns.covered_cells import COVERED, CellKind
from subsieve.columns.initial import may_be_picked
from subsieve.errors import InputError, option
from subsieve.features.summary import capacity_of
from subsieve.plan.fixed_picks import FixedPicks
from subsieve.plan.job import Job
from subsieve.routes.cover.candidates import CoverCandidates
from subsieve.routes.cover.outcome import CoverOutcome
from subsieve.routes.cover.targets import Targets
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram, costs_of
from subsieve.solve.set_cover import greedy_cover, without_redundant


def choose_cover(job: Job, candidates: CoverCandidates) -> FixedPicks:
    """Return a few rows that cover as much as the job's limits allow.

    `candidates` must have been merged over all rows of a group, of which there is at least one.
    """
    histogram, share = candidates.cost_histogram, job.search.share
    if job.search.needs_costs:
        job = job.with_k(job.search.affordable_k(histogram))
    job = job.sized(candidates.row_count)
    capacity = capacity_of(job, histogram) if job.search.constraints else Capacity.of_count(job.k)

    initial = candidates.certain_initial()
    all_rows = Rows.concat([candidates.rows, initial])
    targets = Targets.of(all_rows[COVERED])
    _require_columns(job, targets)
    by_row = [targets.covered[at].tolist() for at in indexes_by_label(targets.rows, len(all_rows))]
    by_initial = {target for covered in by_row[len(candidates.rows) :] for target in covered}
    free = may_be_picked(all_rows)
    rows, sets = all_rows.where(free), [by_row[row] for row in np.flatnonzero(free)]
    reachable = {target for covered in sets for target in covered}

    search = _CoverSearch(rows, sets, reachable - by_initial, capacity, histogram)
    picks = search.within_limits()
    outcome = CoverOutcome(
        targets,
        covered=by_initial.union(*(sets[row] for row in picks)),
        reachable=reachable,
        picks=len(picks),
        needed=len(search.full),
        needed_cost=math.fsum(search.costs[row] for row in search.full),
    )
    chosen = rows.take(np.array(picks, np.int64))
    return FixedPicks(
        chosen.uid,
        job.k,
        share,
        CostHistogram.of(chosen),
        {"cover": outcome.report()},
        list(outcome.warnings(job)),
    )


def _require_columns(job: Job, targets: Targets) -> None:
    """Raise InputError if no element of a PCollection has one of the covered columns."""
    for column in targets.columns:
        if column.kind == CellKind.ABSENT and not job.search.grouped:
            raise InputError(
                f"no row has the column {column.name!r}, which {option('cover')} names"
            )


class _CoverSearch:
    """Set cover on the candidates that may be picked.

    Attributes:
        sets: The targets that each row covers.
        wanted: The targets that need a pick.
        costs: Each row's cost, which is 0 without a budget.
        full: Rows that cover all of `wanted`, whatever the limits are.
    """

    def __init__(
        self,
        rows: Rows,
        sets: Sequence[list[int]],
        wanted: set[int],
        capacity: Capacity,
        histogram: CostHistogram,
    ) -> None:
        self.sets, self.wanted, self.capacity, self.histogram = sets, wanted, capacity, histogram
        self.costs: list[float] = costs_of(rows).tolist()
        self.quota_groups: list[int] = histogram.quota_groups(rows).tolist()
        self.full = without_redundant(sets, greedy_cover(sets, self.costs, wanted), wanted)

    def within_limits(self) -> list[int]:
        """Return the rows that cover the most within the limits, the most useful first."""
        if all(map(_Allowance(self, keeps_shares=True).take, self.full)):
            return self.full
        allowance = _Allowance(self, keeps_shares=True)
        picks = greedy_cover(self.sets, self.costs, self.wanted, allowance.take)
        allowance.keeps_shares = False
        picks += greedy_cover(self.sets, self.costs, self._left_by(picks), allowance.take)
        if self._left_by(picks) and all(map(_Allowance(self, keeps_shares=False).take, self.full)):
            return self.full
        return without_redundant(self.sets, picks, self.wanted)

    def _left_by(self, picks: Sequence[int]) -> set[int]:
        return self.wanted.difference(*(self.sets[row] for row in picks))


class _Allowance:
    """Keeps track of what some picks use of k, the budget and the quotas.

    Attributes:
        keeps_shares: Whether quotas that come from a rule are obeyed. A table of quotas always is.
    """

    def __init__(self, search: _CoverSearch, keeps_shares: bool) -> None:
        self.search, self.keeps_shares = search, keeps_shares
        self.counts = np.zeros(len(search.capacity.most), np.int64)
        self.size, self.spent, self.lacking = 0, 0.0, int(search.capacity.least.sum())

    def take(self, row: int) -> bool:
        """Add the row if the quotas can then still be met, and return whether it was added."""
        capacity, group = self.search.capacity, self.search.quota_groups[row]
        spent = self.spent + self.search.costs[row]
        lacking = self.lacking - int(self.counts[group] < capacity.least[group])
        if self.size >= capacity.count or spent > capacity.budget:
            return False
        if (self.keeps_shares or capacity.weights is None) and (
            self.counts[group] >= capacity.most[group] or self.size + lacking >= capacity.count
        ):
            return False
        if lacking and capacity.budget < math.inf:
            further = capacity.least - self.counts
            further[group] -= 1
            if spent + self.search.histogram.least_cost(further.clip(min=0)) > capacity.budget:
                return False
        self.counts[group] += 1
        self.size, self.spent, self.lacking = self.size + 1, spent, lacking
        return True

"""`Subproblem`, which treats one cluster of similar rows as a small selection problem of its own.

Such a cluster is called a partition. A `Subproblem` provides the solver that runs greedy and local
search there, and an upper bound on the objective's value. If many rows have equal features, the
solver sees only a few of them, and the `Subproblem` accounts for the rest.
"""

import numpy as np

from subsieve.base.arrays import Array, first_occurrences
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import cached
from subsieve.columns.constraint_columns import COST, MASS, QUOTA_GROUP
from subsieve.columns.initial import candidates, may_be_picked
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.routes.partitioned.copies import GAIN
from subsieve.routes.partitioned.partitioning import FIRST, Partitioning, PartitionRows
from subsieve.routes.problem import maximized
from subsieve.routes.sample import COPIES, summed_over_copies
from subsieve.solve.constraints.group_constraints import BARRED
from subsieve.solve.row_constraints import RowConstraints
from subsieve.solve.solver import Solver, solver_for


class Subproblem:
    """The problem of picking rows within one partition (a cluster of similar rows).

    It holds the objective and the constraints for those rows. Its property `solver` runs greedy and
    local search on them.

    Attributes:
        rows: The rows that the solver chooses from. If many rows have equal features, only a few of
            them are here.
        pickable: A table of `rows`, followed by the duplicates that were left out of `rows`. A pick
            is stored as an index into this table.
        limits: The job's constraints, such as k and the budget, applied to `pickable`.
    """

    def __init__(self, job: Job, partitioning: Partitioning, partition: PartitionRows) -> None:
        self.job, self.partition = job, partition
        # `plain` is the objective within this partition. Unlike the solver's function, it ignores
        # the rows chosen before this run.
        self.rows, self.plain = candidates(partition.rows).without(PAYLOAD), partitioning.alone
        if partition.rows and job.objective.needs_population:
            counts_copies, mass = (
                partition.rows[COPIES] > 0,
                summed_over_copies(partition.rows, MASS),
            )
            self.plain = partitioning.bind(
                job, partition.rows.only("x").where(counts_copies), mass[counts_copies]
            )
        # Each spare copy's gain when it is added to the empty set. Spare copies can still be
        # picked, in order to reach k rows or to meet a quota.
        self.spare_gains = partition.spare[GAIN] if partition.spare else np.zeros(0)
        # The table has only the columns that the constraints need.
        self.pickable, fill = (
            partition.pickable(COST, QUOTA_GROUP, BARRED),
            partitioning.fills(job.search),
        )
        self.limits = RowConstraints.of_count(len(self.pickable), job.k, fill)
        if partitioning.terms is not None:
            self.limits = partitioning.terms.on(self.pickable, fill).under(partitioning.capacity)

    @cached
    def solver(self) -> Solver:
        """Return the solver that runs greedy and local search on `self.rows`.

        It measures each gain as if the rows chosen before this run were already picked.
        """
        function = maximized(self.job.search, self.plain, self.partition.start, len(self.rows))
        return solver_for(function, self.rows, self.limits.take(np.arange(len(self.rows))))

    @property
    def base(self) -> float:
        """Return the objective's value in this cluster for just the rows chosen before this run."""
        return self.plain.score(self.partition.start)[0] + self.partition.spare_value

    def fixed_gains(self) -> Rows:
        """Return this cluster's fixed picks, with what each adds to those before it in `GAIN`."""
        fixed = self.partition.fixed
        if not fixed:
            return Rows()
        gains = self.plain.score(self.partition.start)[1]
        return fixed.only().adding(**{GAIN: gains[-len(fixed) :]})

    def split(self, picks: Array) -> tuple[Array, Array]:
        """Split the row indexes `picks` into two arrays: those within `self.rows`, and the others.

        The others are duplicates that were left out of `self.rows` to save work. They can still be
        picked in order to reach k rows, and have the indexes from `len(self.rows)` on.
        """
        picks = picks.astype(np.int64)
        return picks[picks < len(self.rows)], picks[picks >= len(self.rows)]

    @cached
    def _stands_for(self) -> Array:
        """Return the index in `self.rows` of the original of each duplicate that was left out.

        Of many rows with equal features, `self.rows` holds only a few. One of those, the original,
        stands in for the others when gains are computed. The index is −1 if the original cannot be
        picked. It is also −1 if a copy may add something to its original.
        """
        free, spare = may_be_picked(self.partition.rows), self.partition.spare
        # Copies have equal features, but may differ in other columns, such as a score. Only under
        # objectives that sum over all rows, such as facility location, is the original known to be
        # at least as good as any copy.
        if not spare or not self.job.objective.needs_population:
            return np.full(len(spare), -1)
        return np.asarray(np.where(free, np.cumsum(free) - 1, -1)[spare[FIRST]])

    def exact_gains(self, picks: Array) -> Array:
        """Return how much each pick adds to the objective, given the picks before it.

        `picks` holds row indexes into `self.pickable`. Indexes below `len(self.rows)` must come
        before all others.
        """
        # The higher indexes are the spare copies, which the solver does not see.
        regular, spare = self.split(picks)
        if len(spare) and self.job.objective.weighs_scores:
            # A copy may have a lower score than its original, so it is evaluated as it is.
            rows = Rows.concat([self.partition.start, self.partition.features(picks)])
            return self.plain.score(rows)[1][len(self.partition.start) :]
        # If the objective looks only at features, a spare copy counts as its original, so picking
        # both gains nothing more. Otherwise a copy gets the gain that it would have as the only
        # pick.
        places = np.concatenate([regular, self._stands_for[spare - len(self.rows)]])
        gains = np.concatenate([np.zeros(len(regular)), self.spare_gains[spare - len(self.rows)]])
        counted = first_occurrences(places) if len(spare) else np.arange(len(regular))
        if len(counted := counted[places[counted] >= 0]):
            gains[counted] = self.solver.exact_gains(places[counted])
        return gains

    def bound(self, picks: Array, prices: Array, effort: float) -> float:
        """Return an upper bound on (objective − total price) over all sets of one cluster's rows.

        This is a Lagrangian relaxation: each row has a price in `prices`, and the set may have any
        size and cost. The caller adds up the bounds of all clusters of the data, to bound the value
        of the best possible selection.

        `picks` is a good set to start from, and `effort` scales the time spent on tightening the
        bound.
        """
        row_prices, spare_prices = prices[: len(self.rows)].copy(), prices[len(self.rows) :]
        spare_profit = (
            float((self.spare_gains - spare_prices).clip(min=0).sum()) + self.partition.spare_value
        )
        if not self.rows:
            return self.base - self.partition.spare_value + spare_profit
        equivalent = self._stands_for >= 0
        np.minimum.at(row_prices, self._stands_for[equivalent], spare_prices[equivalent])
        solver, picks = self.solver, self.split(picks)[0]
        if (bound := solver.bound(picks, effort, row_prices)) < np.inf:
            return bound + spare_profit
        function = solver.function
        bound = (
            self.base
            - self.partition.spare_value
            + (solver.singles() - row_prices).clip(min=0).sum()
        )
        if function.monotone and len(picks):
            value, gains = bounds.gains_given(function, self.rows, picks)
            gains[picks] = 0
            bound = min(bound, value + (gains - row_prices).clip(min=0).sum())
        return float(bound) + spare_profit

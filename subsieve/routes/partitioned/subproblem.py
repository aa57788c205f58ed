"""`Subproblem`, which treats one cluster of similar rows as a small selection problem of its own.

Such a cluster is called a partition. A `Subproblem` provides the solver that runs greedy and local
search there, and an upper bound on the objective's value. If many rows have equal features, the
solver sees only a few of them, and the `Subproblem` accounts for the rest.
"""

import numpy as np

from subsieve.base.arrays import Array, first_occurrences
from subsieve.base.rows import PAYLOAD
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
    """The objective, the constraints and the solver for one partition (a cluster of similar rows).

    If many rows have equal features, the solver sees only a few of them. The remaining copies are
    called spare. They can still be picked, in order to reach k rows or to meet a quota.

    Attributes:
        rows: The rows that the solver chooses from.
        plain: The objective within this partition, ignoring any rows chosen before this run.
        pickable: The costs and `--balance` values of `rows`, followed by those of the spare copies.
            Picks are stored as indexes into this table.
        limits: The whole job's constraints, applied to `pickable`.
        spare_gains: Each spare copy's gain when it is added to the empty set.
    """

    def __init__(self, job: Job, partitioning: Partitioning, partition: PartitionRows) -> None:
        self.job, self.partition = job, partition
        self.rows, self.plain = candidates(partition.rows).without(PAYLOAD), partitioning.alone
        if partition.rows and job.objective.needs_population:
            counts_copies, mass = (
                partition.rows[COPIES] > 0,
                summed_over_copies(partition.rows, MASS),
            )
            self.plain = partitioning.bind(
                job, partition.rows.only("x").where(counts_copies), mass[counts_copies]
            )
        self.spare_gains = partition.spare[GAIN] if partition.spare else np.zeros(0)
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
        function = maximized(self.job.search, self.plain, self.partition.initial, len(self.rows))
        return solver_for(function, self.rows, self.limits.take(np.arange(len(self.rows))))

    @property
    def base(self) -> float:
        """Return the objective's value in this cluster for just the rows chosen before this run."""
        return self.plain.score(self.partition.initial)[0] + self.partition.spare_value

    def split(self, picks: Array) -> tuple[Array, Array]:
        """Split `picks` into the indexes below `len(self.rows)` and the rest, without renumbering.

        The first are ordinary rows. The rest are redundant copies of rows, hidden from the solver.
        """
        picks = picks.astype(np.int64)
        return picks[picks < len(self.rows)], picks[picks >= len(self.rows)]

    @cached
    def _stands_for(self) -> Array:
        """Return, for each redundant copy of a row, the index of its original in `self.rows`.

        The index is −1 if the original cannot be picked, or if the objective might value the two
        differently. Only objectives that sum over all rows, such as facility location, are known to
        look at nothing but the features.
        """
        free, spare = may_be_picked(self.partition.rows), self.partition.spare
        if not spare or not self.job.objective.needs_population:
            return np.full(len(spare), -1)
        return np.asarray(np.where(free, np.cumsum(free) - 1, -1)[spare[FIRST]])

    def exact_gains(self, picks: Array) -> Array:
        """Return how much each pick adds to the objective, given the picks before it.

        Indexes from `len(self.rows)` on are redundant copies of other rows, and must come last in
        `picks`. If the objective looks only at features, a copy counts as its original, so picking
        both gains nothing more. Otherwise a copy gets the gain that it has as the only pick.
        """
        regular, spare = self.split(picks)
        places = np.concatenate([regular, self._stands_for[spare - len(self.rows)]])
        gains = np.concatenate([np.zeros(len(regular)), self.spare_gains[spare - len(self.rows)]])
        counted = first_occurrences(places) if len(spare) else np.arange(len(regular))
        if len(counted := counted[places[counted] >= 0]):
            gains[counted] = self.solver.exact_gains(places[counted])
        return gains

    def bound(self, picks: Array, prices: Array, effort: float) -> float:
        """Return an upper bound on f(S) − sum(prices[S]) over all sets S of this cluster's rows.

        f is the objective. `prices` holds a penalty for each pickable row, which takes the place of
        the limits on the count and the cost. `picks` is a good set to start from, and `effort`
        scales the time spent on tightening the bound.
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

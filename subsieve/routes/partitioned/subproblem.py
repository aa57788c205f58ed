"""One partition, set up as a small instance of the whole selection problem.

`candidates` and `sets` use a `Subproblem` to run greedy and local search in a partition, and to
bound its value. It also accounts for spare rows, the surplus copies that the solver never sees.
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
    """The objective, the constraints and the solver for the rows of one partition.

    A set of picks is an array of indexes into `pickable`. The solver's `rows` come first there.
    They are followed by the spare rows, which are surplus copies and have no features.

    Attributes:
        rows: The rows that may be picked and are not spare.
        plain: The partition's objective, without the initial rows (those the user already has).
        pickable: The costs and quota groups of all rows that may be picked, including spare ones.
        limits: The whole job's constraints, applied to `pickable`.
        spare_gains: Each spare row's gain when it is added to the empty set.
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
        """Return the solver for the partition's `rows`, whose gains allow for the initial rows."""
        function = maximized(self.job.search, self.plain, self.partition.initial, len(self.rows))
        return solver_for(function, self.rows, self.limits.take(np.arange(len(self.rows))))

    @property
    def base(self) -> float:
        """Return the partition's value without any picks, which comes from its initial rows."""
        return self.plain.score(self.partition.initial)[0] + self.partition.spare_value

    def split(self, picks: Array) -> tuple[Array, Array]:
        """Split the indexes `picks` into those of the solver's rows and those of spare copies."""
        picks = picks.astype(np.int64)
        return picks[picks < len(self.rows)], picks[picks >= len(self.rows)]

    @cached
    def _stands_for(self) -> Array:
        """Return for each spare copy the index of the solver's row that it is equivalent to, or −1.

        Copies are equivalent only under an objective that sums over all rows, such as
        facility-location, since that sees nothing but their features.
        """
        free, spare = may_be_picked(self.partition.rows), self.partition.spare
        if not spare or not self.job.objective.needs_population:
            return np.full(len(spare), -1)
        return np.asarray(np.where(free, np.cumsum(free) - 1, -1)[spare[FIRST]])

    def exact_gains(self, picks: Array) -> Array:
        """Return each pick's gain given the picks before it. Spare copies must come last.

        A spare copy that is equivalent to one of the solver's rows counts as that row, once. Any
        other spare copy counts with the gain that it has by itself.
        """
        regular, spare = self.split(picks)
        places = np.concatenate([regular, self._stands_for[spare - len(self.rows)]])
        gains = np.concatenate([np.zeros(len(regular)), self.spare_gains[spare - len(self.rows)]])
        counted = first_occurrences(places) if len(spare) else np.arange(len(regular))
        if len(counted := counted[places[counted] >= 0]):
            gains[counted] = self.solver.exact_gains(places[counted])
        return gains

    def bound(self, picks: Array, prices: Array, effort: float) -> float:
        """Return an upper bound on the value of any set of the partition's rows, minus its price.

        `prices` has an entry for each row of `pickable`. `picks` is a good set to start from, and
        `effort` scales the time spent on tightening the bound.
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

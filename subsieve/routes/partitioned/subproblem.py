"""One partition as a small instance of the whole problem."""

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
    """The solver has the `rows` that may be picked and are not spare. In a set, those come first.

    Attributes:
        plain: f, without the initial rows.
        limits: The whole job's, on those rows and the spare ones.
        spare_gains: What each spare row is worth by itself.
    """

    def __init__(self, job: Job, partitioning: Partitioning, partition: PartitionRows) -> None:
        self.job, self.partition = job, partition
        self.rows, self.plain = candidates(partition.rows).without(PAYLOAD), partitioning.alone
        if partition.rows and job.objective.needs_population:
            served, mass = partition.rows[COPIES] > 0, summed_over_copies(partition.rows, MASS)
            self.plain = partitioning.bind(
                job, partition.rows.only("x").where(served), mass[served]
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
        function = maximized(self.job.search, self.plain, self.partition.initial, len(self.rows))
        return solver_for(function, self.rows, self.limits.take(np.arange(len(self.rows))))

    @property
    def base(self) -> float:
        """What the partition is worth without picks."""
        return self.plain.score(self.partition.initial)[0] + self.partition.spare_value

    def split(self, picks: Array) -> tuple[Array, Array]:
        """The solver's rows, and the spare ones."""
        picks = picks.astype(np.int64)
        return picks[picks < len(self.rows)], picks[picks >= len(self.rows)]

    @cached
    def _stands_for(self) -> Array:
        """For each spare row, the solver's row that it can replace, or −1.

        Where f sums over all rows, copies differ in nothing that it sees.
        """
        free, spare = may_be_picked(self.partition.rows), self.partition.spare
        if not spare or not self.job.objective.needs_population:
            return np.full(len(spare), -1)
        return np.asarray(np.where(free, np.cumsum(free) - 1, -1)[spare[FIRST]])

    def exact_gains(self, picks: Array) -> Array:
        """Each pick's gain given those before it. A further spare copy counts by itself."""
        own, spare = self.split(picks)
        places = np.concatenate([own, self._stands_for[spare - len(self.rows)]])
        gains = np.concatenate([np.zeros(len(own)), self.spare_gains[spare - len(self.rows)]])
        counted = first_occurrences(places) if len(spare) else np.arange(len(own))
        if len(counted := counted[places[counted] >= 0]):
            gains[counted] = self.solver.exact_gains(places[counted])
        return gains

    def bound(self, picks: Array, prices: Array, effort: float) -> float:
        """A bound on f(S) less the prices of S, over all sets. `picks` are a good one."""
        own, spare = prices[: len(self.rows)].copy(), prices[len(self.rows) :]
        rest = float((self.spare_gains - spare).clip(min=0).sum()) + self.partition.spare_value
        if not self.rows:
            return self.base - self.partition.spare_value + rest
        standing = self._stands_for >= 0
        np.minimum.at(own, self._stands_for[standing], spare[standing])
        solver, picks = self.solver, self.split(picks)[0]
        if (bound := solver.bound(picks, effort, own)) < np.inf:
            return bound + rest
        function = solver.function
        bound = self.base - self.partition.spare_value + (solver.singles() - own).clip(min=0).sum()
        if function.monotone and len(picks):
            value, gains = bounds.gains_given(function, self.rows, picks)
            gains[picks] = 0
            bound = min(bound, value + (gains - own).clip(min=0).sum())
        return float(bound) + rest

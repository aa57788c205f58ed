"""`Job` describes one selection. `plan.planning` builds it, and every step of a run receives it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from subsieve.columns.base import Field
from subsieve.columns.constraint_columns import MATCH_VALUES, WEIGHT, WeightField
from subsieve.columns.covered_cells import COVERED, CoveredCells
from subsieve.columns.vectors import Vectors
from subsieve.geometry.similarity import PRECOMPUTED
from subsieve.goals.base import Goal
from subsieve.objectives.base import Objective
from subsieve.objectives.edge_lists import EdgeListObjective
from subsieve.objectives.task import Task
from subsieve.plan.count import share_as_count
from subsieve.plan.deduplication import Deduplication
from subsieve.plan.fixed_picks import FixedPicks
from subsieve.plan.partitions import MOST_COMPARED, partitions_are_worthwhile
from subsieve.plan.parts import GivenOptions, OutputPlan, ReadingPlan, SearchPlan, SideRows
from subsieve.plan.sizes import ClusterSampleSizes, SampleSizes, most_rows_for_all_pairs
from subsieve.plan.splitting import Splitting
from subsieve.solve.constraints.capacity import EXTRA_PICKS


@dataclass(frozen=True)
class Job:
    """Everything that decides a selection, apart from the input's rows.

    A job consists of the parts below. Its methods answer questions that involve several parts.

    Attributes:
        task: The objective to maximize. A job that only removes duplicates, or that splits the
            rows into parts, has the settings for that here instead.
        goal: The preset for the purpose of the picks, such as `--goal training`.
        reading: Which columns to read, and how to make feature vectors of them.
        search: How many rows to pick, under which constraints, and by which algorithm.
        output: What to give back besides the picks and the report.
        given: Which options came from the caller, and which from the goal.
        sides: The rows that are used besides the input, such as those that are already chosen.
        scratch: A folder that all workers share. If there is one, rows pass from step to step
            through files in it, and not through Beam's shuffle.
    """

    task: Task
    goal: Goal
    reading: ReadingPlan
    search: SearchPlan
    output: OutputPlan
    given: GivenOptions
    sides: SideRows = field(default_factory=SideRows)
    scratch: str | None = None

    def with_reading(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, reading=dataclasses.replace(self.reading, **changes))

    def with_search(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, search=dataclasses.replace(self.search, **changes))

    def with_output(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, output=dataclasses.replace(self.output, **changes))

    def with_sides(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, sides=dataclasses.replace(self.sides, **changes))

    def with_k(self, k: int | None) -> "Job":
        """Return this job with k, the number of rows to pick, replaced.

        If the user gave a percentage of the rows or only a cost budget, k is known only after the
        input has been read. None means that k is unknown, or that the job has none.
        """
        return self if k == self.search.count else self.with_search(count=k)

    def with_fixed_picks(self, fixed: FixedPicks) -> "Job":
        """Return this job with some picks fixed, and with k lowered to the picks that remain."""
        return self.with_search(fixed=fixed, count=fixed.k - len(fixed.positions), share=None)

    def sized(self, rows: int) -> "Job":
        """Return this job with a k such as "10%" turned into a count, for that many input rows."""
        return self.with_k(self.search.sized(rows).count)

    @property
    def k(self) -> int:
        """The number of rows that the search picks, which leaves out any fixed picks.

        If the user gave a percentage of the rows or only a cost budget, this fails until the input
        has been read.
        """
        return self.search.k

    @property
    def most_picks(self) -> int:
        """The most rows that the search may pick. This is k, unless k follows from a mean cost.

        In that case, further picks may spend what the first k leave of the budget.
        """
        by_mean_cost = self.search.needs_costs and self.search.constraints.at_mean_cost
        return self.k + EXTRA_PICKS * self.search.total_k * by_mean_cost

    @property
    def deduplicates(self) -> bool:
        """Whether the job just filters out duplicate rows, and does not search for the best rows.

        The rows that it drops may duplicate other input rows, or rows of a test set.
        """
        return isinstance(self.task, Deduplication)

    @property
    def splits(self) -> bool:
        """Whether the job divides all rows into parts, such as a training set and a test set."""
        return isinstance(self.task, Splitting)

    @property
    def maximizes(self) -> bool:
        """Whether the job searches for the rows that maximize an objective."""
        return isinstance(self.task, Objective)

    @property
    def splitting(self) -> Splitting:
        """The parts that the rows are divided into. This fails unless the job is a split."""
        assert isinstance(self.task, Splitting), "only a split has parts"
        return self.task

    @property
    def objective(self) -> Objective:
        """The objective to maximize. This fails for a de-duplication job, which has none."""
        assert isinstance(self.task, Objective), "de-duplication has no objective"
        return self.task

    @property
    def edge_list_objective(self) -> EdgeListObjective | None:
        """The graph objective, such as max-cut, if the input is a list of edges. Otherwise None.

        For a weighted sum of objectives this is the first term, since all terms read the same
        edges.
        """
        first = self.task.terms()[0][1]
        return first if isinstance(first, EdgeListObjective) else None

    @property
    def has_matrix(self) -> bool:
        """Whether the input is a square matrix of similarities or distances."""
        return any(getattr(term, "similarity", "") in PRECOMPUTED for _, term in self.task.terms())

    @property
    def has_user_code(self) -> bool:
        """Whether the objective calls the user's own function, which may not be thread-safe."""
        return self.maximizes and any(t.runs_user_code for _, t in self.objective.terms())

    @property
    def measures_goal(self) -> bool:
        """Whether to measure the report's extra figures for `--goal`, such as a model's accuracy.

        Some goals skip those figures under --group-by, where they would take too long.
        """
        return self.goal.measures_groups or not self.search.grouped

    def fields(self) -> Mapping[str, Field]:
        """Return a reader for each value that the job needs from a row, such as its features.

        The dict's keys name the values. For example, "x" maps to the reader of the feature vectors.
        """
        # Quality scores are included. Costs, weights and --balance are in `constraint_fields`.
        # The same values are read from any side rows, such as the rows chosen before this run.
        fields = self.task.fields()
        lacks_vectors = self.search.compares_rows and self.task.space() is None
        if self.search.matching or lacks_vectors:
            return {**fields, MATCH_VALUES: Vectors(precise=False)}
        return fields

    def constraint_fields(self) -> Mapping[str, Field]:
        """Return readers for the columns named by --cost-column, --balance and --weight-column.

        Those columns give each row's cost, its category for quotas, and how many times it counts.
        The dict has one entry for each such column that the job uses, and one for all the columns
        of --cover.
        """
        # Each key is the name of the array that the reader fills in `Rows`.
        # Side rows, such as the reference rows, do not need these fields.
        reading, fields = self.reading, self.search.constraints.fields()
        if reading.weight_column:
            fields[WEIGHT] = WeightField(reading.weight_column)
        if reading.cover is not None:
            fields[COVERED] = CoveredCells(reading.cover, reading.categories or ())
        return fields

    def is_partitioned(self, rows: int, initial: int = 0) -> bool:
        """Return whether an input of `rows` rows is split into clusters that are solved separately.

        `initial` is the number of rows that were chosen before this run.
        """
        search = self.search
        if search.count == 0:  # the fixed picks leave nothing to search for
            return False
        if search.partitions != "auto":
            return search.partitions not in (None, 1)
        k = search.k if search.share is None else share_as_count(search.share, rows)
        picks = max(k, initial) if search.scoring else k + initial + search.fixed_count
        if search.constraints.max_similarity is not None and picks <= MOST_COMPARED:
            return False
        return partitions_are_worthwhile(rows, picks, self.objective)

    @property
    def by_clusters(self) -> bool:
        """Whether the final local search works cluster by cluster, as k-medoids does."""
        scans_all_rows = self.sides.reference is None and not self.search.one_pass
        return self.search.polish and scans_all_rows and self.objective.suits_cluster_search()

    @property
    def assigns_all_rows(self) -> bool:
        """Whether the job will make a last pass over the input to find each row's nearest pick."""
        needed = self.output.needs_nearest_picks or self.objective.spreads
        return needed and not (self.search.one_pass or self.search.scoring)

    def holds_all_rows(self, rows: int) -> bool:
        """Return whether an input of `rows` rows is small enough to copy to every worker.

        An objective that sums over pairs of rows can then be computed exactly, and not from a
        sample. The answer is False for any other objective.
        """
        return self.objective.sums_pairs() and rows <= most_rows_for_all_pairs(self.search.effort)

    @property
    def sizes(self) -> SampleSizes:
        """An object that computes the size of each random sample of rows that this job draws."""
        return self.sizes_at(self.k)

    def sizes_at(self, k: float) -> SampleSizes:
        """Return an object that computes the job's random sample sizes, if it picked k rows."""
        sizes = ClusterSampleSizes if self.by_clusters else SampleSizes
        return sizes(k, self.search.parameters.p, self.search.effort)

"""`Job` describes one selection. `plan.planning` builds it, and every step of a run receives it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from subsieve.columns.base import Field
from subsieve.columns.constraint_columns import MATCH_VALUES, WEIGHT, WeightField
from subsieve.columns.vectors import Vectors
from subsieve.geometry.similarity import PRECOMPUTED
from subsieve.goals.base import Goal
from subsieve.objectives.base import Objective
from subsieve.objectives.edge_lists import EdgeListObjective
from subsieve.objectives.task import Task
from subsieve.plan.count import share_as_count
from subsieve.plan.deduplication import Deduplication
from subsieve.plan.partitions import MOST_COMPARED, partitions_are_worthwhile
from subsieve.plan.parts import GivenOptions, OutputPlan, ReadingPlan, SearchPlan, SideRows
from subsieve.plan.sizes import ClusterSampleSizes, SampleSizes, most_rows_for_all_pairs


@dataclass(frozen=True)
class Job:
    """Everything that decides a selection, apart from the input's rows.

    A job consists of the parts below. Its methods answer questions that involve several parts.

    Attributes:
        task: The objective to maximize, or else de-duplication.
        goal: The goal that the task belongs to, which may add columns and statistics to the run.
        reading: Which columns to read, and how to make feature vectors of them.
        search: How many rows to pick, under which constraints, and by which algorithm.
        output: What to give back besides the picks and the report.
        given: Which options came from the caller, and which from the goal.
        sides: The rows that are used besides the input, such as those that are already chosen.
        scratch: A folder that all workers share. If there is one, rows wait there between stages,
            and do not go through the runner's shuffle.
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
        """Return this job with the final number of rows to pick for one group."""
        return self if k == self.search.count else self.with_search(count=k)

    def sized(self, rows: int) -> "Job":
        """Return this job for a group with that many rows, with a share turned into a count."""
        return self.with_k(self.search.sized(rows).count)

    @property
    def k(self) -> int:
        """The number of rows to pick, for the steps that run after that number is known."""
        return self.search.k

    @property
    def deduplicates(self) -> bool:
        """Whether the job only drops duplicates or leaks, and so has no objective and no k."""
        return isinstance(self.task, Deduplication)

    @property
    def objective(self) -> Objective:
        """The job's task, for the steps that run only when there is an objective to maximize."""
        assert isinstance(self.task, Objective), "de-duplication has no objective"
        return self.task

    @property
    def edge_list_objective(self) -> EdgeListObjective | None:
        """The objective, or the first term of a sum, if the input is an edge list. Else None."""
        first = self.task.terms()[0][1]
        return first if isinstance(first, EdgeListObjective) else None

    @property
    def has_matrix(self) -> bool:
        """Whether the input is a square matrix of similarities or distances."""
        return any(getattr(term, "similarity", "") in PRECOMPUTED for _, term in self.task.terms())

    @property
    def has_user_code(self) -> bool:
        """Whether the objective calls the user's own function, which may not be thread-safe."""
        return not self.deduplicates and any(t.runs_user_code for _, t in self.objective.terms())

    @property
    def measures_goal(self) -> bool:
        """Whether the run collects the goal's own statistics, which a goal may skip for groups."""
        return self.goal.measures_groups or not self.search.grouped

    def fields(self) -> Mapping[str, Field]:
        """Return what to extract from a row in order to compare it with other rows.

        The same fields are extracted from the side rows, such as the initial rows.
        """
        fields = self.task.fields()
        lacks_vectors = self.search.compares_rows and self.task.space() is None
        if self.search.matching or lacks_vectors:
            return {**fields, MATCH_VALUES: Vectors(precise=False)}
        return fields

    def constraint_fields(self) -> Mapping[str, Field]:
        """Return the fields for costs, quota groups and weights. Side rows do not need them."""
        column = self.reading.weight_column
        return self.search.constraints.fields() | ({WEIGHT: WeightField(column)} if column else {})

    def is_partitioned(self, rows: int, initial: int = 0) -> bool:
        """Return whether a group with that many rows and initial rows is split into partitions."""
        search = self.search
        if search.partitions != "auto":
            return search.partitions not in (None, 1)
        k = search.k if search.share is None else share_as_count(search.share, rows)
        picks = max(k, initial) if search.scoring else k + initial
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
        """Whether a last scan of the input finds the nearest pick of every row."""
        needed = self.output.needs_nearest_picks or self.objective.spreads
        return needed and not (self.search.one_pass or self.search.scoring)

    def holds_all_rows(self, rows: int) -> bool:
        """Return whether a group is so small that each worker gets all of it, for exact sums."""
        return self.objective.sums_pairs() and rows <= most_rows_for_all_pairs(self.search.effort)

    @property
    def sizes(self) -> SampleSizes:
        """The sizes of the random samples that the search draws."""
        return self.sizes_at(self.k)

    def sizes_at(self, k: float) -> SampleSizes:
        """Return the sizes of the random samples that the search would draw to pick k rows."""
        sizes = ClusterSampleSizes if self.by_clusters else SampleSizes
        return sizes(k, self.search.parameters.p, self.search.effort)

"""The interface through which the shared steps of a run call a goal.

A run calls the methods of `Goal` in this order, on every route and on every runner:

    planning    `objective_name`, `without_k`, `default_options`, `constraints`, `check_options`
    fitting     `count` on every block of rows, and then `fit` once, on a random sample
    encoding    `add_columns` and `row_weights` on every block of rows
    measuring   `summarize` on every block of rows, and `measure_set` on the picks
    reporting   `report`, `warnings`, `combine_groups` and `describe`

Every method has a default that does nothing, so a goal overrides only what it needs.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from subsieve.base.arrays import Array, Matrix
from subsieve.base.rows import Rows
from subsieve.goals.section import GoalSection
from subsieve.objectives.base import Objective
from subsieve.objectives.task import Task
from subsieve.solve.constraints.request import RequestedConstraints

# A column of `Rows` whose name starts with this prefix is copied to the assignments. For example,
# "output.score" becomes the column `_score`.
OUTPUT_PREFIX = "output."

# A goal may add a column of this name to `Rows`. If a row is at least this far from its nearest
# pick, the distance has no meaning, and the assignments leave it empty.
DISTANCE_LIMIT = "distance_limit"


class Mergeable(Protocol):
    """A statistic that workers compute on parts of the data, and then combine in any order."""

    def merge(self, other: Self, /) -> Self:
        """Return the statistic of the rows of both parts. Neither part may be changed."""


def merge_optional(first: Any, second: Any) -> Any:
    """Merge two `Mergeable` statistics, either of which may be None for "not measured"."""
    if first is None or second is None:
        return second if first is None else first
    return first.merge(second)


@dataclass(frozen=True)
class GoalMeasurements:
    """Everything that a run has measured for its goal, from which `Goal.report` is computed.

    Attributes:
        total_weight: The number of rows, or the sum of their weights if they have weights.
        objective_stats: The statistics from the objective's `summarize`, merged over all rows.
        model: What `Goal.fit` returned, or None if the goal fits nothing.
        all_rows: The statistic from `Goal.summarize`, merged over all rows. It is None in a
            one-pass run that does not keep all rows.
        picks: The statistic from `Goal.measure_set` for the picks.
        random: The statistic from `Goal.measure_set` for as many random rows, as a baseline.
        evaluation_vectors: The feature vectors of the evaluation sample, which is a small random
            sample of the rows. It is None if the objective reads no vectors.
        evaluation_uids: The `Rows.uid` of each row of the evaluation sample.
    """

    total_weight: float
    objective_stats: Mapping[str, Any]
    model: Any
    all_rows: Any
    picks: Any
    random: Any
    evaluation_vectors: Matrix | None
    evaluation_uids: Array


@dataclass(frozen=True)
class Goal:
    """What the picks are for, and everything in a run that follows from that purpose.

    The class describes the goal, and its class methods help to plan a job. An instance belongs to
    one job, and travels to the workers with that job.

    The instance methods follow the objective, and not the option `goal`. A job that names a goal's
    objective gets that goal's columns and statistics, even if the job names no goal. A job whose
    objective belongs to no goal gets an instance of this base class.

    Attributes:
        task: The objective of the job, or its de-duplication task.
    """

    task: Task

    name: ClassVar[str] = ""  # the value of --goal
    purpose: ClassVar[str] = ""  # one line for --help
    # The objective that the goal maximizes. None means that the goal removes duplicates instead.
    objective: ClassVar[type[Objective] | None] = None
    # Whether each pick gets a weight by default, which is the number of rows nearest to the pick.
    gives_weights: ClassVar[bool] = False

    # The size of the sample for `fit`, as a multiple of the size of the evaluation sample, which
    # has up to 2,048 rows. With 0, `count` and `fit` are never called.
    fitting_sample_factor: ClassVar[int] = 0
    # The columns of the extracted rows that the sample for `fit` keeps.
    fitting_columns: ClassVar[tuple[str, ...]] = ("x",)
    # How many features `add_columns` puts in front of each row's own. Charts leave those out.
    prepended_features: ClassVar[int] = 0
    # The columns from `add_columns` that start with OUTPUT_PREFIX. They hold float32 numbers.
    output_columns: ClassVar[tuple[str, ...]] = ()

    # The field of the report that `report` fills. It is None in the reports of all other goals.
    report_field: ClassVar[str | None] = None
    # Whether `summarize` and `measure_set` are also called in a run with many groups.
    measures_groups: ClassVar[bool] = True
    # Whether the report should give the distance from a row to its nearest pick.
    measures_distances: ClassVar[bool] = True
    # Two values of the objective count as equal if they differ by less than this share of their
    # size. The default allows for similarities that are computed in float32.
    value_precision: ClassVar[float] = 1e-5

    @classmethod
    def objective_name(cls, options: Mapping[str, Any]) -> str:
        """Return the name of the objective to use if the caller names none.

        `options` holds the objective's options that the caller gave, such as `similarity`.
        """
        assert cls.objective is not None
        return cls.objective.name

    @classmethod
    def without_k(cls, objective: Objective) -> Objective:
        """Adapt the goal's objective to a job that has a budget and no k."""
        return objective

    @classmethod
    def default_options(cls, task: Task) -> dict[str, Any]:
        """Return the options that naming this goal switches on.

        The caller's own options take precedence, and a default that conflicts with the rest of
        the job is left out.
        """
        options: dict[str, Any] = {"exactly_k": True}
        if isinstance(task, Objective) and task.splits:
            options["partitions"] = "auto"
        if cls.gives_weights:
            options["weights"] = True
        return options

    def constraints(
        self, requested: RequestedConstraints, options: Mapping[str, Any]
    ) -> RequestedConstraints:
        """Return the job's constraints, given those that the caller asked for in `options`."""
        return requested

    def check_options(self, in_use: Collection[object]) -> None:
        """Raise InputError if the goal cannot work with an option whose name is in `in_use`."""

    def count(self, extracted: Rows) -> Mergeable | None:
        """Return what `fit` must know about all rows, for one block of extracted rows."""
        return None

    def fit(self, sample: Rows, counts: Any, vectors: Callable[[Rows], Matrix], seed: int) -> Any:
        """Fit the goal's model, which is sent to every worker and so should be small.

        Args:
            sample: Random rows as they were extracted, in random order.
            counts: The results of `count`, merged over all rows.
            vectors: A function that returns the scaled feature vectors of extracted rows.
            seed: The job's random seed.
        """
        return None

    def add_columns(self, model: Any, rows: Rows) -> Rows:
        """Return a block of encoded rows with the further columns that the objective reads.

        `model` is what `fit` returned, or None if the goal fits nothing.
        """
        return rows

    def row_weights(self, rows: Rows) -> Array | None:
        """Return how much each encoded row counts in the objective, or None if all count once."""
        return None

    def summarize(self, model: Any, rows: Rows) -> Mergeable | None:
        """Return the goal's statistic of the input, for one block of encoded rows."""
        return None

    def measure_set(
        self, model: Any, rows: Rows, initial: Rows, evaluation_uids: Array
    ) -> Mergeable | None:
        """Return the goal's statistic of the picks, or of the random rows that are their baseline.

        With partitions, this is called for each partition and the results are merged.

        Args:
            model: What `fit` returned.
            rows: The picks or the random rows, with only their feature vectors. It may be empty.
            initial: The rows that were already chosen before the run, in the same form.
            evaluation_uids: The `Rows.uid` of each row of the run's random evaluation sample.
        """
        return None

    def report(self, measured: GoalMeasurements) -> dict[str, Any] | None:
        """Return the value of the goal's `report_field`, in types that JSON can hold."""
        return None

    def warnings(self, report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        """Yield a code and a message for each warning that the goal has about a finished report."""
        return iter(())

    def combine_groups(self, reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
        """Return the goal's `report_field` for a run with groups, from each group's report."""
        return None

    @classmethod
    def describe(cls, report: Mapping[str, Any]) -> GoalSection | None:
        """Return what the text summary and the HTML page should say for this goal, if anything.

        It is called for the report of every run, and must return None for those of other goals.
        """
        return None

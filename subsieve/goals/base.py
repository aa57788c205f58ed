"""The interface through which the shared steps of a run call a goal.

A run calls the methods of `Goal` in this order, in memory and on Beam alike:

    planning    `objective_name`, `without_k`, `default_options`, `constraints`, `check_options`
    fitting     `count` on every block of rows, and then `fit` once, on a random sample
    encoding    `add_columns` and `row_weights` on every block of rows
    measuring   `summarize` on every block of rows, and `measure_set` on the picks
    reporting   `report`, `warnings`, `combine_groups` and `describe`

Every method has a default, so a goal overrides only what it needs.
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
# pick, the assignments leave the distance empty. A goal that keeps classes apart by an artificial
# distance uses this to hide distances between two classes.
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
        total_weight: The number of rows, or the sum of how much each counts in the objective.
        objective_stats: The statistics from the objective's `summarize`, merged over all rows.
        model: What `Goal.fit` returned, or None if the goal fits nothing.
        all_rows: The statistic from `Goal.summarize`, merged over all rows. It may be None in a
            run with `one_pass`.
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

    A job gets the goal that belongs to its objective, even if the user named only the objective.
    If several goals share that objective, the job gets the one that the user named, or else the
    first in the registry. If no goal has that objective, the job gets this base class.

    Attributes:
        task: The objective of the job, or its de-duplication task.
    """

    task: Task

    name: ClassVar[str] = ""  # the value of --goal
    purpose: ClassVar[str] = ""  # one line for --help
    # The class of the objective that the goal maximizes. `task` is then an instance of it.
    objective: ClassVar[type[Objective] | None] = None
    # Whether the goal only removes duplicates. Such a goal has no objective, and takes no k.
    deduplicates: ClassVar[bool] = False
    # Whether each pick gets a weight by default, which is the number of rows nearest to the pick.
    gives_weights: ClassVar[bool] = False

    # Set this above 0 to have `count` and `fit` called. The sample for `fit` then has this many
    # times 2,048 rows, or fewer if the rows are very wide.
    fitting_sample_factor: ClassVar[int] = 0
    # The columns of the extracted rows that the sample for `fit` keeps.
    fitting_columns: ClassVar[tuple[str, ...]] = ("x",)
    # If `add_columns` puts further features at the start of the column "x", this is their number.
    # Charts leave those features out.
    prepended_features: ClassVar[int] = 0
    # The columns from `add_columns` that start with OUTPUT_PREFIX. They hold float32 numbers.
    output_columns: ClassVar[tuple[str, ...]] = ()

    # The name of the goal's own field in the report. Other goals' reports hold None in that field.
    report_field: ClassVar[str | None] = None
    # Whether `summarize` and `measure_set` are also called in a run with `group_by`.
    measures_groups: ClassVar[bool] = True
    # Whether the report should give the distance from a row to its nearest pick.
    measures_distances: ClassVar[bool] = True
    # When the report compares the picks with random rows, two values count as equal if they differ
    # by less than this share of their size. The default allows for arithmetic in float32.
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
        """Return the objective to use if the user gives only a budget, and no number of picks."""
        return objective

    @classmethod
    def default_options(cls, task: Task) -> dict[str, Any]:
        """Return the default options of a job whose user named this goal, such as `weights=True`.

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
        """Raise `subsieve.InputError` if the goal cannot work with one of the job's options.

        Test for an option by its name, as in `"budget" in in_use`.
        """

    def count(self, extracted: Rows) -> Mergeable | None:
        """Return a statistic of one block of input rows that `fit` needs, such as class counts.

        The statistics of all blocks are merged and passed to `fit`. None means that it needs none.
        """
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
        """Return a block of rows with the goal's own columns added, or with its features changed.

        The rows' scaled features are in the column "x". `model` is what `fit` returned, or None
        if the goal fits nothing.
        """
        return rows

    def row_weights(self, rows: Rows) -> Array | None:
        """Return how much each row counts in the objective, or None if all count once.

        The rows have the columns from `add_columns`. The user's `weight_column` is multiplied in.
        """
        return None

    def summarize(self, model: Any, rows: Rows) -> Mergeable | None:
        """Measure one block of input rows for the report, for example by counting some of them.

        The results for all blocks are merged, and reach `report` as `GoalMeasurements.all_rows`.
        None means that the goal measures nothing. `model` is what `fit` returned.
        """
        return None

    def measure_set(
        self, model: Any, rows: Rows, initial: Rows, evaluation_uids: Array
    ) -> Mergeable | None:
        """Measure a set of rows for the report: the picks, or the random rows to compare them with.

        The results reach `report` as `GoalMeasurements.picks` and `.random`. If the input is split
        into partitions, this is called for each partition and the results are merged.

        Args:
            model: What `fit` returned.
            rows: The picks or the random rows, without any column but their features "x". It may
                be empty.
            initial: The rows that were already chosen before the run, in the same form.
            evaluation_uids: The `Rows.uid` of the random rows that `report` can test the picks on.
                They tell which of `rows` are test rows too.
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

        `report` is the whole report of a run that had this goal's objective.
        """
        return None

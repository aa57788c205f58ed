"""The base class of the goals. A goal is a preset for one purpose, such as `--goal training`.

A goal chooses the objective and default options, and may add figures to the report. A run calls the
methods of `Goal` in this order, in memory and on Beam alike:

    planning    `objective_name`, `without_k`, `default_options`, `constraints`, `check_options`
    fitting     `count` on every block of rows, and then `check_counts`, `fit` and `with_trials`
    encoding    `add_columns`, `output_columns` and `row_weights` on every block of rows
    measuring   `summarize` on every block of rows, and `measure_set` on the picks
    reporting   `report`, `warnings`, `combine_groups` and `describe`

Every method has a default, so a goal overrides only what it needs.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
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

# A column of this name in the sample for `Goal.fit` marks the rows that are held out for testing.
HELD_OUT = "held_out"


class Mergeable(Protocol):
    """A statistic that workers compute on parts of the data, and then combine in any order."""

    def merge(self, other: Self, /) -> Self:
        """Return a new statistic that covers the rows of both `self` and `other`.

        For example, two counts are added. Neither `self` nor `other` may be changed.
        """


def merge_optional(first: Any, second: Any) -> Any:
    """Merge two `Mergeable` statistics, either of which may be None for "not measured"."""
    if first is None or second is None:
        return second if first is None else first
    return first.merge(second)


@dataclass(frozen=True)
class GoalMeasurements:
    """The measurements from which a goal, such as `--goal training`, writes its report section.

    Each goal decides what it measures. For example, `sample` adds up the feature vectors of the
    picks and of random rows, in order to compare their means with those of all rows.

    Attributes:
        total_weight: The number of rows, or the sum of how much each counts in the objective.
        objective_stats: The totals that the objective collected over all rows, such as the sum of
            each feature, by name.
        model: The model that the goal fitted to a sample, or None if it fits none.
        all_rows: What the goal measured on all rows, in `Goal.summarize`. It may be None in a run
            with `one_pass`.
        picks: What the goal measured on the picks, in `Goal.measure_set`.
        random: That measurement for as many random rows, as a baseline.
        nearest: The report's field `nearest`, with the distances to the picks and to random rows.
        top: What `Goal.measure_set` gave for as many rows of the top scores. It is None unless the
            objective weighs scores.
        top_distance: The mean distance from a row to the nearest of those rows, or None.
    """

    total_weight: float
    objective_stats: Mapping[str, Any]
    model: Any
    all_rows: Any
    picks: Any
    random: Any
    nearest: Mapping[str, Any] | None = None
    top: Any = None
    top_distance: float | None = None


@dataclass(frozen=True)
class Goal:
    """A preset for one purpose of the picks, such as a training set (`--goal training`).

    A goal chooses the objective and default options. It may also fit a model, add columns to the
    rows, and add a section to the report. For example, `training` fits a classifier, gives little
    weight to labels that look wrong, and reports the accuracy that the picks achieve.

    The class methods help to plan a job. An instance belongs to one job, and travels to the workers
    with that job.

    A job gets the goal that belongs to its objective, even if the user named only the objective.
    If several goals share that objective, the job gets the one that the user named, or else the
    first in the registry. If no goal has that objective, the job gets this base class.

    Attributes:
        task: The objective that the job maximizes, or its settings for de-duplication.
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
    # Whether the picks must be tested on rows that had no part in choosing them. If so, the goal
    # keeps the rows that are marked `HELD_OUT` out of its model, and gives them a weight of 0.
    holds_out_rows: ClassVar[bool] = False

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
        """Return the objective to use if the user limits only the total cost of the picks.

        The user has then given no k, the number of rows to pick. By default the result is
        `objective` unchanged. A subclass may return one that takes each row's cost into account.
        """
        return objective

    @classmethod
    def default_options(cls, task: Task) -> dict[str, Any]:
        """Return the default options that come with this `--goal` preset, such as `weights=True`.

        `task` is the job's objective, or its settings for de-duplication.
        """
        # The caller's own options take precedence, and a default that conflicts with the rest of
        # the job is left out.
        options: dict[str, Any] = {"exactly_k": True}
        if isinstance(task, Objective) and task.splits:
            options["partitions"] = "auto"
        if cls.gives_weights:
            options["weights"] = True
        return options

    def constraints(
        self, requested: RequestedConstraints, options: Mapping[str, Any]
    ) -> RequestedConstraints:
        """Return the limits on the picks, such as a budget or quotas, with any that the goal adds.

        For example, `--goal training` adds a quota for each class. By default the `requested`
        limits are returned unchanged. `options` holds the caller's options by name.
        """
        return requested

    def check_options(self, in_use: Collection[object]) -> None:
        """Raise `subsieve.InputError` if this `--goal` preset cannot work with one of the options.

        `in_use` holds the names of the job's options that are in effect, such as "budget".
        """

    def count(self, extracted: Rows) -> Mergeable | None:
        """Count something in one block of input rows, as preparation for fitting a model.

        For example, `--goal training` returns the number of rows in each class. Return None if
        nothing needs counting.
        """
        # The counts of all blocks are merged and passed to `fit`.
        return None

    def check_counts(self, counts: Any, windowed: bool) -> None:
        """Raise `subsieve.InputError` if the totals from `count` show that the input is unsuitable.

        `windowed` says whether they are the totals of just one window of a Beam pipeline.
        """

    def fit(self, sample: Rows, counts: Any, vectors: Callable[[Rows], Matrix], seed: int) -> Any:
        """Fit and return a model that the run needs, or return None if it needs none.

        For example, `--goal training` fits a classifier that spots wrong labels. The model is sent
        to every worker, and so should be small.

        Args:
            sample: Random input rows, in random order. Their columns are not scaled yet.
            counts: What the method `count` counted, such as the rows of each class, added up over
                the whole input.
            vectors: A function that turns such rows into scaled feature vectors.
            seed: The job's random seed.
        """
        return None

    def with_trials(self, model: Any, trials: Sequence[GoalMeasurements]) -> Any:
        """Return `model` together with the results of trial runs, so that `report` can give them.

        This is called only if `holds_out_rows` is set, and the input is too small to spare any
        rows. Each trial repeated the selection with another part of the rows held out.
        """
        return model

    def add_columns(self, model: Any, rows: Rows) -> Rows:
        """Return a block of rows with any further columns that the objective needs.

        For example, `--goal training` adds a score for how likely each row's label is to be right.
        A goal may also change the scaled features, which are in the column "x". `model` is the
        model that the goal fitted to a sample, or None if it fits none.
        """
        return rows

    def output_columns(self, model: Any, rows: Rows) -> dict[str, Any]:
        """Return further columns that are needed only for `--assignments`.

        `rows` has the columns from `add_columns`. Each name must start with OUTPUT_PREFIX, and
        each column is a numpy array or an Arrow table of one column.
        """
        return {}

    def empty_output_columns(self, count: int) -> dict[str, Any]:
        """Return all of the goal's columns for `--assignments`, with `count` empty values each.

        They are for the rows that the goal never sees, such as leaks.
        """
        return {}

    def row_weights(self, rows: Rows) -> Array | None:
        """Return how much each row counts in the objective, or None if all rows count equally.

        For example, `--goal training` gives a low weight to a row whose label looks wrong.
        """
        # `rows` already has the columns from `add_columns`. The caller multiplies the result by the
        # user's own weights, from `weight_column`.
        return None

    def summarize(self, model: Any, rows: Rows) -> Mergeable | None:
        """Return a statistic of one block of input rows for the report, or None if none is needed.

        For example, `--goal training` returns the sums needed to train a linear classifier on all
        rows, which the report compares with one trained on the picks.

        Args:
            model: The model that this object's `fit` method trained on a random sample, or None.
            rows: The block of input rows.
        """
        # The results for all blocks are merged, and reach `report` as `GoalMeasurements.all_rows`.
        return None

    def measure_set(self, model: Any, rows: Rows, initial: Rows) -> Mergeable | None:
        """Return a statistic of a set of rows for the report, or None if none is needed.

        For example, `--goal sample` returns the sum of the feature vectors. The method is called
        for the picks, and again for equally many random rows as a baseline.

        Args:
            model: The model that this object's `fit` method trained on a random sample, or None.
            rows: The rows to measure, with only their features and any scores. There may be none.
            initial: The rows chosen before this run, with only their feature vectors.
        """
        # The results reach `report` as `GoalMeasurements.picks` and `.random`. If the input is
        # split into partitions, this is called for each partition and the results are merged. The
        # feature vectors are in the column "x".
        return None

    def report(self, measured: GoalMeasurements) -> dict[str, Any] | None:
        """Return the section that this `--goal` preset adds to the JSON report, or else None.

        For example, `--goal training` returns the accuracy of a classifier trained on the picks.
        The dict must hold only JSON types, and is stored under the key `self.report_field`.
        """
        return None

    def warnings(self, report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        """Yield (code, message) for each problem in a run's report that the user should know of.

        For example, `--goal training` warns if some class of labels has no pick. The code is a
        short fixed name for the problem. By default there are no warnings.
        """
        return iter(())

    def combine_groups(self, reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
        """Merge this goal's section of the JSON report over all groups of a `--group-by` run.

        `reports` holds each group's whole report. For example, `--goal training` adds up the
        groups' counts of labels that look wrong. Return None if there is no such section.
        """
        return None

    @classmethod
    def describe(cls, report: Mapping[str, Any]) -> GoalSection | None:
        """Return the text that this `--goal` preset adds to the printed summary and the HTML page.

        `report` is the JSON report of a finished run. Return None if there is nothing to add.
        """
        # This is called for every run that had this goal's objective.
        return None

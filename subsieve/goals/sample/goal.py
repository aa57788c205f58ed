"""Defines `--goal sample`, which picks rows that are distributed like the whole table."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

from subsieve.base.arrays import Matrix
from subsieve.base.rows import Rows
from subsieve.errors import InputError, option
from subsieve.geometry.feature_totals import FeatureTotals
from subsieve.goals.base import Goal, GoalMeasurements
from subsieve.goals.sample import section
from subsieve.goals.sample.moment_features import MomentFeatures
from subsieve.goals.sample.objective import MOMENTS, Herding
from subsieve.goals.sample.report import bias_warning, mean_errors_over_groups, sampling_errors
from subsieve.goals.section import GoalSection


class SampleGoal(Goal):
    """The preset `--goal sample`: picks rows whose distribution matches the whole table's."""

    # The picks need no weights to match the table, unlike those of the goal `representative`.

    name = "sample"
    purpose = "the table's means, shares and quantiles, from fewer rows"
    objective = Herding
    fitting_sample_factor = 1
    report_field = "fit"
    # Nearly all of herding's value is a constant that is computed in float64, so differences that
    # are tiny beside the value are real.
    value_precision = 1e-11

    def check_options(self, in_use: Collection[object]) -> None:
        if "budget" in in_use:
            raise InputError(
                f"{option('budget')} does not work with a sample by herding: a budget favours "
                "cheap rows, so give the k that it buys"
            )
        if "reference" in in_use:
            raise InputError(f"{option('reference')} does not work with a sample by herding")

    def fit(
        self, sample: Rows, counts: None, vectors: Callable[[Rows], Matrix], seed: int
    ) -> MomentFeatures:
        return MomentFeatures.of(vectors(sample), seed)

    def add_columns(self, model: MomentFeatures, rows: Rows) -> Rows:
        return rows.adding(**{MOMENTS: model(rows["x"])})

    def measure_set(self, model: MomentFeatures, rows: Rows, initial: Rows) -> FeatureTotals:
        return FeatureTotals.of(*(part["x"] for part in (rows, initial) if part))

    def report(self, measured: GoalMeasurements) -> dict[str, Any] | None:
        return sampling_errors(measured)

    def warnings(self, report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        if message := bias_warning(report):
            yield "biased_sample", message

    def combine_groups(self, reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
        return mean_errors_over_groups(reports)

    @classmethod
    def describe(cls, report: Mapping[str, Any]) -> GoalSection | None:
        return section.describe(report)

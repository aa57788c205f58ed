"""Defines `--goal representative`, which picks rows so that every row is close to a picked row."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from subsieve.base.rows import Rows
from subsieve.errors import InputError, option
from subsieve.goals.base import Goal, GoalMeasurements
from subsieve.goals.representative import report as score_report
from subsieve.goals.representative import section
from subsieve.goals.representative.objective import ScoredCover
from subsieve.goals.representative.report import ScoreTotal
from subsieve.goals.section import GoalSection
from subsieve.objectives.facility_location import FacilityLocation
from subsieve.solve.constraints.request import RequestedConstraints


class RepresentativeGoal(Goal):
    """The preset `--goal representative`: picks rows so that every row is close to some pick.

    Each pick gets a weight, which is the number of input rows that have it as their nearest pick.
    """

    name = "representative"
    purpose = "every row is near a pick"
    objective = FacilityLocation
    gives_weights = True

    @classmethod
    def objective_name(cls, options: Mapping[str, Any]) -> str:
        if "score_column" in options:
            return ScoredCover.name
        for name, value in (("score_weight", None), ("lower_is_better", True)):
            if name in options:
                raise InputError(
                    f"{option(name, value)} needs {option('score_column')}, the column of the "
                    "scores"
                )
        return FacilityLocation.name


class ScoredRepresentativeGoal(RepresentativeGoal):
    """The preset `--goal representative` with `--score-column`: the picks also score high."""

    task: ScoredCover

    objective = ScoredCover
    report_field = "scores"

    def constraints(
        self, requested: RequestedConstraints, options: Mapping[str, Any]
    ) -> RequestedConstraints:
        """Return the constraints. Without a k, k is the budget over the mean cost of a row."""
        return dataclasses.replace(requested, at_mean_cost=requested.budget is not None)

    def check_options(self, in_use: Collection[object]) -> None:
        if "reference" in in_use:
            raise InputError(
                f"{option('score_column')} does not work with {option('reference')}, because the "
                "scores are ranked among the rows that the picks represent"
            )

    def measure_set(self, model: None, rows: Rows, initial: Rows) -> ScoreTotal | None:
        return ScoreTotal.of(rows) if rows else None

    def report(self, measured: GoalMeasurements) -> dict[str, Any] | None:
        return score_report.scores_field(self.task, measured)

    def warnings(self, report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        return score_report.warnings(report)

    def combine_groups(self, reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
        return score_report.over_groups(reports)

    @classmethod
    def describe(cls, report: Mapping[str, Any]) -> GoalSection:
        return section.describe(report)

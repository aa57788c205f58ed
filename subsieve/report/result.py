"""The result of one selection: the picks, their report, and data for the other outputs.

A run with `--group-by` has one result for each group of rows, and any other run has just one.
`empty_result` is the starting point of every report.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Unpack

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.features.summary import InputSummary
from subsieve.goals.base import GoalMeasurements
from subsieve.goals.registry import report_fields
from subsieve.plan.job import Job
from subsieve.plan.planning import reported_options
from subsieve.report.audit import DropAudit
from subsieve.report.column_charts import ColumnChart
from subsieve.report.curve import DistanceCurve
from subsieve.report.fields import Report, goal_fields
from subsieve.report.warnings import about_bad_rows


class ExampleRow(NamedTuple):
    """A row of the input that the HTML report shows as an example.

    Attributes:
        position: Where to find the row in the input: its file number and row number, packed into
            one integer.
        rank: Which pick is nearest to the row, as a place in the list of picks, counted from 1.
        squared_distance: The squared distance to that pick.
        worst: True if the row is shown for being among the farthest from any pick. False if it is
            shown as an example of the rows near its pick.
    """

    position: int
    # The rank is 0 for a row that is fetched only to read the label of a bar in a column chart.
    rank: int
    squared_distance: float
    worst: bool


class PageExamples(NamedTuple):
    """The example rows and charts that the HTML report shows.

    Attributes:
        shares: Maps a pick's rank to the fraction of the rows that have it as their nearest pick.
            Only the few picks with the largest fractions are listed.
        shown: The example rows.
        among: How many rows the shares and examples were taken from: all rows, or a sample.
        curve: How the distance to the nearest pick falls as k grows.
        columns: The charts that compare the picks with all rows, column by column.
    """

    shares: Mapping[int, float]
    shown: Sequence[ExampleRow]
    among: int
    curve: DistanceCurve | None = None
    columns: Sequence[ColumnChart] = ()


@dataclass(frozen=True)
class GroupResult:
    """The outcome of one selection: the picks, their report, and data for the other outputs.

    A run has one result, or with `--group-by` one for each value of that column.

    Attributes:
        picks: The picked rows, best first.
        gains: How much each pick adds to the objective, given the picks before it.
        report: The figures and warnings about the picks.
        found: An array with the ids of the input rows that had been chosen before this run.
        plane: The 2-D coordinates of a sample and of the picks, for the HTML report's scatter plot.
        random: As many random rows as picks, as a baseline to compare the picks with.
        initial: The rows that were chosen before this run.
        weights: How many rows are nearest to each pick, if the job asks for weights.
        examples: The example rows and charts, if the job writes an HTML report.
        assigned: Every row with its nearest pick or the reason why it was dropped, for
            `--assignments`.
        audit: Counts and examples of the rows dropped as duplicates, for the HTML report.
        leaks: Counts and examples of the rows dropped for matching the test set.
        top: As many rows of the top scores, as a second baseline, if the objective weighs scores.
        measured: The goal's measurements of the picks, if the run was only a trial.
    """

    # Each pick has its `position`, and the user's original row if the run carries that along. The
    # search creates the result with the picks' features. The module `report.assess` then completes
    # the report, drops the features, and empties `random` and `initial`.
    picks: Rows
    # These are gains in the exact objective.
    gains: Array
    report: Report
    # The ids are values of the column INITIAL_MARK.
    found: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    plane: tuple[Array, Array] | None = None
    random: Rows = field(default_factory=Rows)
    initial: Rows = field(default_factory=Rows)
    weights: Array | None = None
    examples: PageExamples | None = None
    # This is empty if a later step produces the output of `--assignments`.
    assigned: Sequence[Rows] = ()
    audit: DropAudit | None = None
    # Only a run in memory sets this.
    leaks: DropAudit | None = None
    top: Rows = field(default_factory=Rows)
    measured: GoalMeasurements | None = None

    def with_report(self, **changes: Unpack[Report]) -> "GroupResult":
        """Return this result with some fields of its report replaced."""
        return dataclasses.replace(self, report=self.report | changes)

    def with_warnings(self, warnings: Iterable[dict[str, str]]) -> "GroupResult":
        """Return this result with further warnings at the end of its report's list."""
        return self.with_report(warnings=[*self.report["warnings"], *warnings])

    def with_rejected(self, count: int, warn: bool) -> "GroupResult":
        """Return this result with its report saying that `count` input rows were unusable.

        A row is unusable if, for example, its vector holds NaN. Call this if such rows were
        filtered out before the selection, which therefore could not count them. With `warn`, the
        report also gets a warning if they are a large share of the input.
        """
        result = self.with_report(rows_rejected=count)
        return result.with_warnings(about_bad_rows(result.report)) if warn else result


def empty_result(job: Job, summary: InputSummary) -> GroupResult:
    """Return a result without picks, whose report has the default value of every field."""
    # This is the result for a group without rows. Every other report starts as this one, so the
    # order of the fields here is their order in the output.
    parameters, fixed = job.search.parameters, job.search.fixed
    k, share = (fixed.k, fixed.share) if fixed else (job.search.count or 1, job.search.share)
    report: Report = {
        "value": 0.0,
        "value_is_estimate": False,
        "weights_are_estimates": False,
        "size": 0,
        "rows": summary.rows,
        "guarantee": None,
        "guarantee_note": "No guarantee: there are no rows to pick from.",
        "upper_bound": 0.0,
        "sieve_value": 0.0,
        "random_value": 0.0,
        "lead_share": None,
        "nearest": None,
        **goal_fields(dict.fromkeys(report_fields())),
        "warnings": [],
        "columns": None,
        "budget": None,
        "balance": None,
        "cover": None,
        "duplicates": None,
        "leaks": None,
        "rows_rejected": summary.rejected,
        "rows_sampled": 0,
        "rows_shuffled": 0,
        "rows_accepted": 0,
        "rows_pooled": 0,
        "initial_rows": 0,
        "initial_copies": 0,
        "fixed_picks": 0,
        "partitions": min(summary.rows, 1),
        "largest_partition": summary.rows,
        "parameters": {
            "k": k if job.search.has_k or job.search.constraints.by_rule else None,
            "k_share": share and float(share),
            "goal_flags": None,
            "objective": job.task.resolved(summary.example.columns).describe(),
            "features": list(summary.usage.features),
            **reported_options(job),
            "weights_within_partitions": False,
            "preset": parameters.preset,
            "p": parameters.p,
            "c": parameters.c,
            "grid_step": parameters.grid_step,
            "offline": parameters.offline,
            "alpha": parameters.alpha,
            "tau": parameters.tau,
            "samples": parameters.samples,
            "reference_rows": 0,
        },
        "sieves": [],
    }
    return GroupResult(Rows(), np.zeros(0), report)

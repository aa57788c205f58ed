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
from subsieve.goals.registry import report_fields
from subsieve.plan.job import Job
from subsieve.plan.planning import reported_options
from subsieve.report.audit import DropAudit
from subsieve.report.column_charts import ColumnChart
from subsieve.report.curve import DistanceCurve
from subsieve.report.fields import Report, goal_fields
from subsieve.report.warnings import about_bad_rows


class ExampleRow(NamedTuple):
    """A row of the input that the HTML page shows as an example.

    Attributes:
        position: The row's `Rows.position`, by which the whole row is fetched later.
        rank: The rank of the row's nearest pick. It is 0 for a row that only supplies the label of
            a bar in a column chart.
        squared_distance: The squared distance to the nearest pick.
        worst: True for one of the rows that are farthest from any pick. False for an example of the
            rows that its pick represents.
    """

    position: int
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

    With `--group-by` there is one for each group of rows. The search creates the result. The module
    `report.assess` then completes the report, and drops the feature vectors.

    Attributes:
        picks: The picks, best first. Each has its `position`, and the user's original row if the
            run carries that along. Until the report is complete, the picks have their features too.
        gains: How much each pick adds to the exact objective, given the picks before it.
        report: The figures and warnings about the picks.
        found: A number that identifies each row that was chosen before this run and was seen in the
            input.
        plane: The 2-D coordinates of a sample and of the picks, for the HTML report's scatter plot.
        random: As many random rows as picks, as a baseline. Empty once the report is complete.
        initial: The rows that were chosen before this run. Empty once the report is complete.
        weights: How many rows are nearest to each pick, if the job asks for weights.
        examples: The example rows and charts, if the job writes an HTML report.
        assigned: Blocks of all rows, each row with its nearest pick or the reason why it was
            dropped. This is for `--assignments`, and is empty if a later step produces that output.
        audit: Counts and examples of the rows dropped as duplicates, for the HTML report.
        leaks: The same for the rows dropped for matching the test set, in a run in memory.
    """

    picks: Rows
    gains: Array
    report: Report
    found: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    plane: tuple[Array, Array] | None = None
    random: Rows = field(default_factory=Rows)
    initial: Rows = field(default_factory=Rows)
    weights: Array | None = None
    examples: PageExamples | None = None
    assigned: Sequence[Rows] = ()
    audit: DropAudit | None = None
    leaks: DropAudit | None = None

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
    """Return a result without picks, whose report has the default value of every field.

    This is the result for a group without rows. Every other report starts as this one, so the order
    of the fields here is their order in the output.
    """
    parameters = job.search.parameters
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
        "duplicates": None,
        "leaks": None,
        "rows_rejected": summary.rejected,
        "rows_sampled": 0,
        "rows_shuffled": 0,
        "rows_accepted": 0,
        "rows_pooled": 0,
        "initial_rows": 0,
        "initial_copies": 0,
        "partitions": min(summary.rows, 1),
        "largest_partition": summary.rows,
        "parameters": {
            "k": (job.search.count or 1)
            if job.search.has_k or job.search.constraints.by_rule
            else None,
            "k_share": job.search.share and float(job.search.share),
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

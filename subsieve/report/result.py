"""One group's picks, with their report."""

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
    """A row by its `position`, the rank of its nearest pick, and their squared distance.

    With the rank 0, it is only there to name a value in a chart.
    """

    position: int
    rank: int
    away: float
    worst: bool  # else it is an example of what that pick stands for


class PageExamples(NamedTuple):
    """For a page: the heaviest picks' shares by rank, and some rows, all of `among` rows."""

    shares: Mapping[int, float]
    shown: Sequence[ExampleRow]
    among: int
    curve: DistanceCurve | None = None
    columns: Sequence[ColumnChart] = ()


@dataclass(frozen=True)
class GroupResult:
    """One group's picks, best first.

    Attributes:
        picks: Their `position`, and their payload if they carry one. Until the result is assessed,
            their features too.
        gains: Each one's exact gain given those before it.
        found: The marks of the initial rows that were recognized in the data.
        plane: The coordinates of a sample and of the picks, if the job draws a map.
        random, initial: As many random rows, and the initial ones, until the result is assessed.
        weights: How many rows are nearest to each pick, if the job asks for that.
        assigned: Blocks of all rows with their assignments, where no later step gives those.
        audit: Of de-duplication, if the job draws a page.
        leaks: The same of the leaks, from a run in memory.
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
        """Return this result with the number of bad rows, for a run that was not given them.

        With `warn`, the report also warns if the bad rows are many.
        """
        result = self.with_report(rows_rejected=count)
        return result.with_warnings(about_bad_rows(result.report)) if warn else result


def empty_result(job: Job, summary: InputSummary) -> GroupResult:
    """The result for no rows. It also fixes the order of the report's fields."""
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

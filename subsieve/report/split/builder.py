"""Puts the report of a split together, as a dict that JSON can hold."""

from collections.abc import Sequence
from typing import Any

from subsieve.columns.value_counts import ValueCounts
from subsieve.features.account import account
from subsieve.features.column_warnings import column_warnings
from subsieve.features.input_warnings import input_warnings
from subsieve.limits import ROW_BITS
from subsieve.plan.job import Job
from subsieve.report.assess import ACCOUNTED
from subsieve.report.duplicate_warnings import about_duplicates
from subsieve.report.split import balance
from subsieve.report.split.copies import sampling_step
from subsieve.report.split.findings import NamedRow, SplitFindings
from subsieve.report.split.warnings import split_warnings
from subsieve.report.warnings import about_bad_rows

# The version of a split's report and output. Later versions may only add fields and columns.
SPLIT_FORMAT = 1
IN_MEMORY = (None,)  # the `files` of data in memory, whose rows have numbers but no file


def split_report(
    job: Job, findings: SplitFindings, files: Sequence[str | None] | None
) -> dict[str, Any]:
    """Return the report of a split.

    `files` holds the path of each input file. It is None for a PCollection, whose rows have no
    place by which the report could name them.
    """
    summary, splitting = findings.summary, job.splitting
    assert isinstance(summary.goal_statistic, ValueCounts)
    columns = account(job, summary.usage, findings.scales)

    def located(row: NamedRow) -> dict[str, Any]:
        file, number = divmod(row.position, 1 << ROW_BITS)
        place = {"file": files[file], "row": number} if files else {"file": None, "row": None}
        return {"part": splitting.names[row.part], **place, "text": row.text}

    parts = zip(
        splitting.names,
        splitting.shares,
        *findings.totals.rows.tolist(),
        findings.part_units.tolist(),
        strict=True,
    )
    largest = [
        {"rows": unit.rows, "values": dict(unit.values), **located(unit.first)}
        for unit in findings.largest
    ]
    closest = [
        {"similarity": pair.similarity, "rows": [located(pair.first), located(pair.second)]}
        for pair in findings.pairs
    ]
    compared = list(summary.usage.features)
    copies = {"rows": findings.crossing_copies, "estimated": sampling_step(summary.rows) > 1}
    report: dict[str, Any] = {
        "split_format": SPLIT_FORMAT,
        "rows": summary.rows,
        "rows_rejected": summary.rejected,
        "parts": [
            dict(zip(("name", "share", "rows", "random_rows", "units"), part, strict=True))
            for part in parts
        ],
        "warnings": [],
        "units": {
            "count": int(findings.part_units.sum()),
            "cut_by_random_rows": round(findings.randomly_cut),
            "empty_values": {n: summary.goal_statistic.empty[n] for n in splitting.keep_together},
            "largest": largest,
        },
        "matching": findings.search
        and {**findings.search, "columns": compared, "closest_pairs": closest},
        "copies": None if findings.crossing_copies is None else copies,
        "fit": balance.overall_errors(findings.totals),
        "stratify": list(balance.class_balance(findings)),
        "column_balance": balance.column_balance(findings),
        "columns": {name: columns[name] for name in ACCOUNTED},
        "parameters": {
            "keep_together": list(splitting.keep_together),
            "stratify": list(splitting.stratify),
            "features": columns["used"],
            "id_column": job.reading.id_column,
            "effort": job.search.effort,
            "seed": job.search.seed,
        },
    }
    sample = summary.evaluation_sample
    about_columns = [
        *column_warnings(job, summary.usage, sample.rows, findings.scales),
        *input_warnings(columns, sample.remarks),
        *about_duplicates(job, report | {"duplicates": findings.search}, summary, findings.scales),
    ]
    report["warnings"] = [
        *split_warnings(report, findings.scales),
        # "one_column_left" says that rows are hard to tell apart, which matters only for picking.
        *(warning for warning in about_columns if warning["code"] != "one_column_left"),
        *about_bad_rows(report),
    ]
    return report

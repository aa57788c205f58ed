"""Combines the reports of a run with `--group-by` into one overall report.

Such a run makes a separate selection, with its own report, for each value of a column. The overall
report adds up figures such as the numbers of rows and picks, and merges the warnings.
"""

# Both the command and `select` call `total_report`. The objective's values are added up, distances
# are averaged by the groups' sizes, and the guarantee is that of the weakest group.

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.cover import add_up_covers
from subsieve.report.figures import lead_share
from subsieve.report.leaks import MISSED, about_missed, add_up_leaks
from subsieve.report.result import empty_result
from subsieve.report.warnings import about_bad_rows

# The fields that are dicts, each with the entries that are summed over the groups.
_ADDED_UP_WITHIN = {
    "budget": ("limit", "spent"),
    "duplicates": ("dropped", "among"),
}
# The parameters that depend on the data. The overall report copies them from one group's report.
_DATA_PARAMETERS = ("objective", "features", "standardize", "samples", "goal_flags")
# The fields that are summed over the groups, besides all those whose names start with "rows".
_ADDED_UP = (
    "value",
    "size",
    "upper_bound",
    "sieve_value",
    "random_value",
    "initial_rows",
    "initial_copies",
    "fixed_picks",
    "partitions",
)
# A small group may do no better than random rows by bad luck, so the overall report gives that
# warning only if at least this share of the groups has it. The value is a guess.
_COMMON = 0.5


def total_report(
    job: Job,
    reports: Iterable[Mapping[str, Any]],
    groups: Sequence[Mapping[str, Any]],
    group_by: str | None,
) -> dict[str, Any]:
    """Return the overall report of a run with `--group-by`, which picks from each group in turn.

    Args:
        job: The job that ran.
        reports: The reports to add up. There is one for each group, and perhaps one more that
            counts the bad lines which belong to no group.
        groups: The report of each group, as the user will see it. These become the field `groups`.
        group_by: The name of the column that defines the groups.
    """
    total: dict[str, Any] = dict(empty_result(job, InputSummary()).report)
    weakest: Mapping[str, Any] | None = None
    for report in reports:
        for name in (name for name in report if name in _ADDED_UP or name.startswith("rows")):
            values = total.get(name, 0), report[name]
            total[name] = None if None in values else sum(values)
        total["value_is_estimate"] |= report["value_is_estimate"]
        total["weights_are_estimates"] |= report["weights_are_estimates"]
        total["largest_partition"] = max(total["largest_partition"], report["largest_partition"])
        total["parameters"]["weights_within_partitions"] |= report["parameters"][
            "weights_within_partitions"
        ]
        if report["rows"] and (
            not weakest or (report["guarantee"] or 0) < (weakest["guarantee"] or 0)
        ):
            weakest = report
    if weakest:
        total |= {name: weakest[name] for name in ("guarantee", "guarantee_note", "columns")}
        total["parameters"] |= {n: weakest["parameters"][n] for n in _DATA_PARAMETERS}
    total |= assess_groups(total, groups)
    if job.goal.report_field:
        total[job.goal.report_field] = job.goal.combine_groups(groups)
    if job.search.share is not None or not job.search.has_k:
        total["parameters"]["k"] = None  # k differs from group to group
    total["parameters"]["group_by"] = group_by
    return total | {"groups": groups}


def assess_groups(total: Mapping[str, Any], groups: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return overall report fields, such as mean distances and warnings, for a `--group-by` run.

    Such a run makes a separate selection for each value of a column, and `groups` holds the report
    of each selection. `total` is the overall report so far. It already has the fields that can
    simply be added up, such as the row count.
    """
    constraints = _constraints(groups)
    return {
        "lead_share": lead_share(total),
        "nearest": _nearest(groups),
        "warnings": [*about_bad_rows(total), *_warnings(groups), *about_missed(constraints)],
        "cover": add_up_covers(group["cover"] for group in groups),
        **constraints,
    }


def _constraints(groups: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge the fields `budget`, `balance`, `duplicates` and `leaks` of the reports of all groups.

    With `--group-by`, each group of rows gets a separate selection and report. Counts and amounts
    spent are added up. So are budgets and quotas, because each group gets them in full. Settings,
    such as the similarity threshold, are copied from one group.
    """
    total: dict[str, Any] = {}
    values: dict[str, Counter[str]] = {}
    for report in groups:
        for name, added in _ADDED_UP_WITHIN.items():
            if field := report[name]:
                before = total.get(name, {})
                # Report the worst case: the group with the lowest chance of finding a duplicate.
                total[name] = field if field.get("chance", 1) <= before.get("chance", 1) else before
                total[name] = total[name] | {n: before.get(n, 0) + field[n] for n in added}
        if leaks := report["leaks"]:
            total["leaks"] = add_up_leaks(total["leaks"], leaks) if "leaks" in total else leaks
        if balance := report["balance"]:
            total["balance"] = balance
            for line in balance["groups"]:
                counts = {name: count for name, count in line.items() if name != "value"}
                values.setdefault(line["value"], Counter()).update(counts)
    if values:
        lines = [{"value": value, **values[value]} for value in sorted(values)]
        total["balance"] = total["balance"] | {"groups": lines}
    return total


def _warnings(groups: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """Merge the warnings in the reports of all `--group-by` groups into one warning of each kind.

    A warning's kind is its "code". The merged message says how many groups have that warning, and
    quotes the first of them.
    """
    counts, first = Counter[str](), dict[str, str]()
    for warning in (entry for group in groups for entry in group["warnings"]):
        counts[warning["code"]] += 1
        first.setdefault(warning["code"], warning["message"])
    return [
        {
            "code": code,
            "message": f"In {counts[code]:,} of {len(groups):,} groups; the first: {text}",
        }
        for code, text in first.items()
        if code != MISSED  # the overall report gives this warning with the total of all groups
        and (code != "no_better_than_random" or counts[code] >= _COMMON * len(groups))
    ]


def _nearest(groups: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Return the overall mean and maximum of the distance from a row to its nearest pick.

    `groups` holds one report for each value of `--group-by`, with these statistics under the key
    "nearest". The result has the same form, or is None if no report has them.
    """
    # Each row was measured against the picks of its group only. Means are weighted by group size.
    total: dict[str, Any] = {}
    counted = 0
    for report in groups:
        if not (nearest := report["nearest"]):
            continue
        total = total or {**nearest, "rows": 0}
        counted += report["rows"]
        for name in ("mean", "random_mean"):
            total[name] += (nearest[name] - total[name]) * report["rows"] / counted
        total |= {
            name: max(total[name], nearest[name]) for name in ("max", "random_max", "sampled")
        }
        total["rows"] += nearest["rows"]
    return total or None

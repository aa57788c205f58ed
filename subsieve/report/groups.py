"""The measurements of all groups together."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.figures import lead_share
from subsieve.report.result import empty_result
from subsieve.report.warnings import about_bad_rows

_ADDED_UP_WITHIN = {
    "budget": ("limit", "spent"),
    "duplicates": ("dropped", "among"),
    "leaks": ("dropped",),
}
# The parameters that the data decides.
_SHARED = ("objective", "features", "standardize", "samples", "goal_flags")
_ADDED_UP = (
    "value",
    "size",
    "upper_bound",
    "sieve_value",
    "random_value",
    "initial_rows",
    "initial_copies",
    "partitions",
)
_COMMON = 0.5  # of the groups: in so many, a fault is no longer the luck of small ones


def total_report(
    job: Job,
    reports: Iterable[Mapping[str, Any]],
    groups: Sequence[Mapping[str, Any]],
    group_by: str | None,
) -> dict[str, Any]:
    """The sum of the `reports`: those of the `groups`, and that of bad lines that are in none."""
    total: dict[str, Any] = dict(empty_result(job, InputSummary()).report)
    weakest: Mapping[str, Any] | None = None
    for own in reports:
        for name in (name for name in own if name in _ADDED_UP or name.startswith("rows")):
            values = total.get(name, 0), own[name]
            total[name] = None if None in values else sum(values)
        total["value_is_estimate"] |= own["value_is_estimate"]
        total["weights_are_estimates"] |= own["weights_are_estimates"]
        total["largest_partition"] = max(total["largest_partition"], own["largest_partition"])
        total["parameters"]["weights_within_partitions"] |= own["parameters"][
            "weights_within_partitions"
        ]
        if own["rows"] and (not weakest or (own["guarantee"] or 0) < (weakest["guarantee"] or 0)):
            weakest = own
    if weakest:
        total |= {name: weakest[name] for name in ("guarantee", "guarantee_note", "columns")}
        total["parameters"] |= {n: weakest["parameters"][n] for n in _SHARED}
    total |= assess_groups(total, groups)
    if job.goal.report_field:
        total[job.goal.report_field] = job.goal.combine_groups(groups)
    if job.search.share is not None or not job.search.has_k:
        total["parameters"]["k"] = None  # each group has its own
    total["parameters"]["group_by"] = group_by
    return total | {"groups": groups}


def assess_groups(total: Mapping[str, Any], groups: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The fields of the `total` that are no plain sums."""
    return {
        "lead_share": lead_share(total),
        "nearest": _nearest(groups),
        "warnings": [*about_bad_rows(total), *_warnings(groups)],
        **_constraints(groups),
    }


def _constraints(groups: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Each group has the budget and the quotas to itself, so the totals hold their sums."""
    total: dict[str, Any] = {}
    values: dict[str, Counter[str]] = {}
    for report in groups:
        for name, added in _ADDED_UP_WITHIN.items():
            if own := report[name]:
                before = total.get(name, {})
                total[name] = own if own.get("chance", 1) <= before.get("chance", 1) else before
                total[name] = total[name] | {n: before.get(n, 0) + own[n] for n in added}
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
    counts, first = Counter[str](), dict[str, str]()
    for warning in (each for group in groups for each in group["warnings"]):
        counts[warning["code"]] += 1
        first.setdefault(warning["code"], warning["message"])
    return [
        {
            "code": code,
            "message": f"In {counts[code]:,} of {len(groups):,} groups; the first: {text}",
        }
        for code, text in first.items()
        if code != "no_better_than_random" or counts[code] >= _COMMON * len(groups)
    ]


def _nearest(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Over the reports of groups, where each row is measured against its own group's picks."""
    total: dict[str, Any] = {}
    counted = 0
    for report in parts:
        if not (own := report["nearest"]):
            continue
        total = total or {**own, "rows": 0}
        counted += report["rows"]
        for name in ("mean", "random_mean"):
            total[name] += (own[name] - total[name]) * report["rows"] / counted
        total |= {name: max(total[name], own[name]) for name in ("max", "random_max", "sampled")}
        total["rows"] += own["rows"]
    return total or None

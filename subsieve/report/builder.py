"""The report of one group, from what its route found."""

import math
from collections.abc import Mapping
from typing import Any

from subsieve.errors import InputError
from subsieve.features.summary import InputSummary
from subsieve.functions.function import Function
from subsieve.objectives.base import some_named
from subsieve.plan.job import Job
from subsieve.report.fields import Report
from subsieve.report.guarantee import ProofFacts, guarantee
from subsieve.report.result import empty_result


def build_report(
    job: Job,
    summary: InputSummary,
    *,
    size: int,
    value: float,
    random_value: float,
    initial_rows: int,
    initial_copies: int,
    maximized: tuple[Function, ProofFacts] | None = None,
    bound: float = math.inf,
    sieve_value: float | None = None,
    fields: Report,
    parameters: Mapping[str, Any],
) -> Report:
    """All but the measurements that `assess` adds.

    Args:
        maximized: The function, and what bears on its guarantee. None for de-duplication.
        sieve_value: None if no sieve ran.
        fields, parameters: Those that only this route has, such as its counts of rows.
    """
    report = empty_result(job, summary).report
    report |= {
        "value": value,
        "size": size,
        "guarantee_note": "No guarantee: de-duplication maximizes nothing.",
        "upper_bound": max(float(bound), value) if bound < math.inf else None,
        "sieve_value": None if job.search.scoring else sieve_value,
        "random_value": random_value,
        "initial_rows": initial_rows,
        "initial_copies": initial_copies,
        **fields,
    }
    report["parameters"] |= parameters
    if maximized is None:
        return report
    function, facts = maximized
    _require_in_range(job, function, summary, value)
    report["guarantee"], report["guarantee_note"] = guarantee(job, function, facts, value, bound)
    report["value_is_estimate"] = function.inexact
    report["parameters"]["samples"] = None if function.closed_form else job.search.samples
    report["parameters"] |= function.settings
    return report


def _require_in_range(job: Job, function: Function, summary: InputSummary, value: float) -> None:
    """Refuse a value that is beyond float64, or made of amounts that are below float32."""
    if not math.isfinite(value) or 0 < value < function.least_value:
        columns = (
            "the edges' weights" if job.edge_list_objective else some_named(summary.usage.features)
        )
        scaling = " or use --standardize" * (job.objective.space() is not None)
        raise InputError(
            f"the numbers in {columns} are too {'small' if abs(value) < 1 else 'large'} for "
            f"{job.objective.describe()}: multiply them by a constant{scaling}"
        )

"""Builds the basic report of a selection, as soon as the search has found its picks.

The basic report holds the objective's value for the picks, and an upper bound on the best possible
value. It also states what share of the best possible value is guaranteed. The module `assess` later
adds distances and warnings.
"""

import math
from collections.abc import Mapping
from typing import Any, cast

from subsieve.errors import InputError
from subsieve.features.summary import InputSummary
from subsieve.functions.function import Function
from subsieve.objectives.base import describe_columns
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
    """Return the basic report of a selection, to which `assess` later adds distances and warnings.

    Args:
        job: The job that is running.
        summary: The statistics of the input.
        size: The number of picks, including the fixed ones.
        value: The objective's value for the picks.
        random_value: The objective's value for a random set with as many rows as there are picks.
        initial_rows: The number of rows that were already chosen before the run.
        initial_copies: The number of further rows that were ruled out as copies of those chosen
            rows.
        maximized: The objective that was maximized, and the facts that decide whether the
            algorithm's approximation guarantee holds. It is None for de-duplication, which
            maximizes nothing.
        bound: An upper bound on the optimum, or infinity if none is known.
        sieve_value: The value of the best set from the streaming algorithm, before local search. It
            is None if that algorithm did not run.
        fields: Further report fields that only the caller can fill, such as its counts of rows.
        parameters: Further entries for the report's field `parameters`.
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
    if job.search.fixed is not None:
        report |= cast(Report, {"fixed_picks": job.search.fixed_count, **job.search.fixed.report})
    if job.search.count == 0:  # only one set of k rows includes the fixed picks
        report["upper_bound"] = value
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
    """Raise InputError if `value`, the objective's value for the picks, overflowed or underflowed.

    That happens if the numbers in the input are extremely large or small. An overflow leaves a
    value that is not finite in float64. An underflow leaves a value so tiny that the terms of its
    sum cannot be held in float32.
    """
    if not math.isfinite(value) or 0 < value < function.least_value:
        columns = (
            "the edges' weights"
            if job.edge_list_objective
            else describe_columns(summary.usage.features)
        )
        scaling = " or use --standardize" * (job.objective.space() is not None)
        raise InputError(
            f"the numbers in {columns} are too {'small' if abs(value) < 1 else 'large'} for "
            f"{job.objective.describe()}: multiply them by a constant{scaling}"
        )

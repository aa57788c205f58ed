"""The report's `lead_share` and `nearest`."""

import math
from collections.abc import Mapping
from typing import Any

from subsieve.goals.registry import goal_of_objective
from subsieve.report.fields import NearestField
from subsieve.report.nearest_picks import DistanceTotals

_LEAST_COSINE = 1e-10  # a smaller distance is mostly the rounding of unit rows


def noise_of(report: Mapping[str, Any]) -> float:
    """Return the share of their size by which two of a report's values may differ by rounding."""
    objective_name = report["parameters"]["objective"].partition("(")[0]
    return goal_of_objective(objective_name).value_precision


def lead_share(report: Mapping[str, Any]) -> float | None:
    """The certified share of the lead over random rows that any pick could have."""
    value, random, bound = report["value"], report["random_value"], report["upper_bound"]
    if bound is None or report["value_is_estimate"]:
        return None
    if bound - random <= noise_of(report) * max(abs(bound), abs(random)):
        return None
    return float((value - random) / (bound - random))


def nearest(totals: DistanceTotals, rows: int, by_cosine: bool) -> NearestField | None:
    """Between unit rows, 1 − cos is half the squared distance."""
    sums = totals.sums.value
    if not totals.rows or not math.isfinite(sums.sum()):
        return None
    means = (sums[:2] / 2 if by_cosine else sums[2:]) / totals.rows
    if by_cosine and 0 < means[1] < _LEAST_COSINE:
        return None
    most = totals.most / 2 if by_cosine else totals.most**0.5
    return {
        "distance": "cosine" if by_cosine else "euclidean",
        "mean": float(means[0]),
        "max": float(most[0]),
        "random_mean": float(means[1]),
        "random_max": float(most[1]),
        "rows": totals.rows,
        "sampled": totals.rows < rows,
    }

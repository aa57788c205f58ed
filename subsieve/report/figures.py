"""The report's `lead_share` and `nearest`."""

import math
from collections.abc import Mapping
from typing import Any

from subsieve.objectives.herding import Herding
from subsieve.report.nearest_picks import DistanceTotals

_LEAST_COSINE = 1e-10  # a smaller distance is mostly the rounding of unit rows
NOISE = 1e-5  # values and bounds that differ by less than this share of them count as equal


def noise_of(report: Mapping[str, Any]) -> float:
    """Nearly all of herding's value is a constant, which float64 holds exactly enough."""
    return 1e-11 if report["parameters"]["objective"].startswith(Herding.name) else NOISE


def lead_share(report: Mapping[str, Any]) -> float | None:
    """The certified share of the lead over random rows that any pick could have."""
    value, random, bound = report["value"], report["random_value"], report["upper_bound"]
    if bound is None or report["value_is_estimate"]:
        return None
    if bound - random <= noise_of(report) * max(abs(bound), abs(random)):
        return None
    return float((value - random) / (bound - random))


def nearest(totals: DistanceTotals, rows: int, by_cosine: bool) -> dict[str, Any] | None:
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

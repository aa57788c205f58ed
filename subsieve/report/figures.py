"""The report's two headline figures, which compare the picks with a random sample.

`lead_share` compares the values of the objective, and `nearest` compares the distances from the
rows to their nearest pick.
"""

import math
from collections.abc import Mapping
from typing import Any

from subsieve.goals.registry import goal_of_report
from subsieve.report.fields import NearestField
from subsieve.report.nearest_picks import DistanceTotals

# A smaller cosine distance is mostly the rounding error from scaling the rows to unit length.
_LEAST_COSINE = 1e-10


def relative_tolerance(report: Mapping[str, Any]) -> float:
    """Return the relative difference below which two of a report's values count as equal."""
    return goal_of_report(report).value_precision


def lead_share(report: Mapping[str, Any]) -> float | None:
    """Return the share of the best possible improvement over a random sample that the picks reach.

    The share is (value − random_value)/(upper_bound − random_value), from the report's fields. The
    optimum may be below the upper bound, so the true share is at least this. The result is None if
    there is no bound, if the value is an estimate, or if random rows already reach the bound.
    """
    value, random, bound = report["value"], report["random_value"], report["upper_bound"]
    if bound is None or report["value_is_estimate"]:
        return None
    if bound - random <= relative_tolerance(report) * max(abs(bound), abs(random)):
        return None
    return float((value - random) / (bound - random))


def nearest(totals: DistanceTotals, rows: int, by_cosine: bool) -> NearestField | None:
    """Return the mean and maximum distance from a row to its nearest pick, for the report.

    `totals` holds the sums and maxima of those distances, possibly for only a sample. `rows` is the
    number of input rows. With `by_cosine` the distance is 1 − cos, and otherwise it is Euclidean.
    The result is None if there are no usable measurements.
    """
    # 1 − cos is half the squared distance between unit vectors. Measurements are unusable if the
    # cosine distances are lost in rounding.
    sums = totals.sums.value
    if not totals.rows or not math.isfinite(sums.sum()):
        return None
    means = (sums[:2] / 2 if by_cosine else sums[2:]) / totals.rows
    if by_cosine and 0 < means[1] < _LEAST_COSINE:
        return None
    maxima = totals.maxima / 2 if by_cosine else totals.maxima**0.5
    return {
        "distance": "cosine" if by_cosine else "euclidean",
        "mean": float(means[0]),
        "max": float(maxima[0]),
        "random_mean": float(means[1]),
        "random_max": float(maxima[1]),
        "rows": totals.rows,
        "sampled": totals.rows < rows,
    }

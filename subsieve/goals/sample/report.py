"""Measures how far the picks' means and shares are from the whole table's, for the field `fit`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.goals.base import GoalMeasurements


def sampling_errors(measured: GoalMeasurements) -> dict[str, Any] | None:
    """Return the errors of the picks and of a random sample, or None if either set is empty.

    "share" is the largest error in the share of ones, over the features that hold only 0 and 1.
    "mean" is the average error of the other features' means, in standard deviations. The same
    figures for the random sample are "random_share" and "random_mean".
    """
    picks, random, stats = measured.picks, measured.random, measured.objective_stats
    if not (picks and random and picks.rows and random.rows):
        return None
    means, squares = (stats[name].value / measured.total_weight for name in ("x", "squares"))
    deviations, is_share = np.sqrt((squares - means**2).clip(min=0)), stats["fractions"] == 0
    is_number, result = ~is_share & (deviations > 0), dict[str, Any]()
    for prefix, totals in (("", picks), ("random_", random)):
        errors: Array = np.abs(totals.total.value / totals.rows - means)
        result[f"{prefix}mean"] = (
            float(np.mean(errors[is_number] / deviations[is_number])) if is_number.any() else None
        )
        result[f"{prefix}share"] = float(errors[is_share].max()) if is_share.any() else None
    return result


def mean_errors_over_groups(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Return the mean of each error in the groups' `fit`, weighted by the groups' row counts."""
    sums, rows = defaultdict[str, float](float), Counter[str]()
    for report in reports:
        for name, error in (report["fit"] or {}).items():
            sums[name] += report["rows"] * (error or 0)
            rows[name] += report["rows"] * (error is not None)
    return {name: sums[name] / rows[name] if rows[name] else None for name in sums} or None

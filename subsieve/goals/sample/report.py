"""Measures how well the picks match the whole table, for the key "fit" of the JSON report.

It compares the means of numeric columns, and the share of the rows in each category.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.goals.base import GoalMeasurements


def sampling_errors(measured: GoalMeasurements) -> dict[str, Any] | None:
    """Return how far the picks' column means are from those of all rows.

    "mean" is the average difference over the numeric features, in standard deviations. "share" is
    the largest difference over the 0-or-1 features, such as one-hot categories. "random_mean" and
    "random_share" are those figures for a random sample. Return None if either set is empty.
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
    """Average over several reports how far the picks' column means are from the data's.

    There is one report for each value of --group-by, and each counts by its number of rows. The
    result maps the name of each error measure to its average. It is None if no report has such
    measures.
    """
    # Each report holds the result of `sampling_errors` under the key "fit".
    sums, rows = defaultdict[str, float](float), Counter[str]()
    for report in reports:
        for name, error in (report["fit"] or {}).items():
            sums[name] += report["rows"] * (error or 0)
            rows[name] += report["rows"] * (error is not None)
    return {name: sums[name] / rows[name] if rows[name] else None for name in sums} or None

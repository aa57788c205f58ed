"""Measures how well the picks match the whole table, for the key "fit" of the JSON report.

It compares the means of numeric columns, and the share of the rows in each category.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.wording import number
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


def bias_warning(report: Mapping[str, Any]) -> str | None:
    """Return a warning if the picks are further from all rows than chance allows, or else None."""
    fit, size = report.get("fit"), report["size"] + report["initial_rows"]
    # Quotas change the shares on purpose.
    if not fit or not size or report["balance"]:
        return None
    # In a random sample, a share has a standard deviation of at most 0.5/√size, and a mean has one
    # of 1/√size standard deviations. The limits are twice those.
    if (fit["share"] or 0) > 1 / size**0.5:
        error = f"One of the picks' shares is {number(100 * fit['share'], 2)} points off"
    elif (fit["mean"] or 0) > 2 / size**0.5:
        error = f"The picks' means are {number(fit['mean'], 2)} standard deviations off"
    else:
        return None
    if report["initial_copies"]:
        cause = (
            "Every copy of an initial row was ruled out. To rule out only the initial rows "
            "themselves, identify them with --id-column."
        )
    elif (report["duplicates"] or {}).get("dropped"):
        cause = (
            "Alike rows could not be picked together. Leave out --match and --max-similarity to "
            "pick them as often as they occur."
        )
    elif report["initial_rows"]:
        cause = "The picks are too few to make up for the initial rows, so raise --k."
    elif report["parameters"]["weight_column"]:
        cause = "A row is picked only once, however much it weighs, so lower --k."
    else:
        cause = "Raise --effort, so that the picks are chosen from more rows."
    return f"{error}, so this sample is biased. {cause}"

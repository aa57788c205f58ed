"""Warns if the picks, used as a weighted sample, misstate how common some category is.

Each pick is weighted by the number of input rows that are nearest to it, so users may expect the
weights to reproduce the input's proportions. That can fail: a country that has 10% of the input
rows may get 20% of the total weight.
"""

import numpy as np

from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.features.table_scales import TableScales
from subsieve.geometry.feature_totals import FeatureTotals

# A share is reported if it is off by at least _FAR_SHARE, and also by at least _FAR_DEVIATIONS
# standard deviations of the share in a random sample of the same size. The values are guesses.
_FAR_SHARE, _FAR_DEVIATIONS = 0.03, 4


def about_shares(
    summary: InputSummary, scales: Scales, picks: FeatureTotals, size: int
) -> list[dict[str, str]]:
    """Return a warning if some category is much more or less common in the picks than in the input.

    Each pick counts with a weight, which is the number of input rows nearest to it. `picks` holds
    the weighted sum of the picks' feature vectors, and `size` is the number of picks. The returned
    list has one warning, about the largest difference, or is empty.
    """
    table, moments = scales.get("x"), summary.stats.get("moments")
    if not (isinstance(table, TableScales) and moments and picks.rows):
        return []
    names = [name for name, values in table.encoder.categories.items() for _ in values]
    start = len(table.encoder.numbers)
    true_shares, picked_shares = (
        (moments.standard.low + moments.standard.above)[start:],
        picks.total.value[start:] / picks.rows,
    )
    by_chance = np.sqrt((true_shares * (1 - true_shares)).clip(min=0) / size)
    errors = np.abs(picked_shares - true_shares)
    errors[(errors < _FAR_SHARE) | (errors < _FAR_DEVIATIONS * by_chance)] = 0
    if not errors.any():
        return []
    worst = int(errors.argmax())
    message = (
        f"A value of {names[worst]!r} is {true_shares[worst]:.1%} of the rows, but "
        f"{picked_shares[worst]:.1%} of the weighted picks. These picks cover the rows, and do not "
        "keep their shares: --goal sample does."
    )
    return [{"code": "biased_shares", "message": message}]

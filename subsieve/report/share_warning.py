"""Warns if the weighted picks get the share of some category badly wrong."""

import numpy as np

from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.features.table_scales import TableScales
from subsieve.geometry.feature_totals import FeatureTotals

_FAR_SHARE, _FAR_DEVIATIONS = 0.03, 4  # the latter of a random sample's share


def about_shares(
    summary: InputSummary, scales: Scales, picks: FeatureTotals, size: int
) -> list[dict[str, str]]:
    """A warning if some value's share among the weighted `picks` is far from that of all rows."""
    table, moments = scales.get("x"), summary.stats.get("moments")
    if not (isinstance(table, TableScales) and moments and picks.rows):
        return []
    names = [name for name, values in table.encoder.categories.items() for _ in values]
    start = len(table.encoder.numbers)
    true, own = (
        (moments.standard.low + moments.standard.above)[start:],
        picks.total.value[start:] / picks.rows,
    )
    by_chance = np.sqrt((true * (1 - true)).clip(min=0) / size)
    errors = np.abs(own - true)
    errors[(errors < _FAR_SHARE) | (errors < _FAR_DEVIATIONS * by_chance)] = 0
    if not errors.any():
        return []
    worst = int(errors.argmax())
    message = (
        f"A value of {names[worst]!r} is {true[worst]:.1%} of the rows, but {own[worst]:.1%} of "
        "the weighted picks. These picks cover the rows, and do not keep their shares: "
        "--goal sample does."
    )
    return [{"code": "biased_shares", "message": message}]

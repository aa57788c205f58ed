"""The report's `fit`: how far the picks' means and shares are from those of all rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, CompensatedSum, Matrix, column_sums
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.features.table_scales import TableScales
from subsieve.geometry.tree import as_dense

_FAR_SHARE, _FAR_DEVIATIONS = 0.03, 4  # the latter of a random sample's share


@dataclass(frozen=True)
class FeatureTotals:
    """Of some rows' features. Merging is associative and commutative."""

    rows: int = 0
    total: CompensatedSum = field(default_factory=lambda: CompensatedSum(np.zeros(0)))

    @staticmethod
    def of(*parts: Matrix | None) -> "FeatureTotals":
        sums = FeatureTotals()
        for x in (each for each in parts if each is not None):
            sums = sums.merge(FeatureTotals(x.shape[0], CompensatedSum(column_sums(as_dense(x)))))
        return sums

    @staticmethod
    def weighted(x: Matrix | None, weights: Array) -> "FeatureTotals":
        if not isinstance(x, np.ndarray):
            return FeatureTotals()
        some = np.flatnonzero(weights)
        return FeatureTotals(
            int(weights.sum()), CompensatedSum(column_sums(x[some], weights[some]))
        )

    def merge(self, other: "FeatureTotals") -> "FeatureTotals":
        return FeatureTotals(self.rows + other.rows, self.total + other.total)


def fit(
    stats: Mapping[str, Any], rows: float, picks: FeatureTotals, random: FeatureTotals
) -> dict[str, Any] | None:
    """`stats` are herding's. A column of 0 and 1 has a share, and any other a mean."""
    if not (picks.rows and random.rows):
        return None
    means, squares = (stats[name].value / rows for name in ("x", "squares"))
    spread, is_share = np.sqrt((squares - means**2).clip(min=0)), stats["fractions"] == 0
    numbers, found = ~is_share & (spread > 0), dict[str, Any]()
    for prefix, sums in (("", picks), ("random_", random)):
        errors: Array = np.abs(sums.total.value / sums.rows - means)
        found[f"{prefix}mean"] = (
            float(np.mean(errors[numbers] / spread[numbers])) if numbers.any() else None
        )
        found[f"{prefix}share"] = float(errors[is_share].max()) if is_share.any() else None
    return found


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

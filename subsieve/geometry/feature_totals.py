"""The sum of some rows' feature vectors, from which the report computes means and shares."""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, CompensatedSum, Matrix, column_sums
from subsieve.geometry.tree import as_dense


@dataclass(frozen=True)
class FeatureTotals:
    """A number of rows, and the sum of each feature over those rows. Totals merge in any order."""

    rows: int = 0
    total: CompensatedSum = field(default_factory=lambda: CompensatedSum(np.zeros(0)))

    @staticmethod
    def of(*matrices: Matrix) -> "FeatureTotals":
        """Return the number of rows and the sum of each column, over all the matrices together."""
        totals = FeatureTotals()
        for x in matrices:
            sums = CompensatedSum(column_sums(as_dense(x)))
            totals = totals.merge(FeatureTotals(x.shape[0], sums))
        return totals

    @staticmethod
    def weighted(x: Matrix | None, weights: Array) -> "FeatureTotals":
        """Return the row count and the column sums of `x`, counting row i `weights[i]` times.

        Only dense matrices are summed. If `x` is sparse or None, the result has no rows and no
        sums.
        """
        if not isinstance(x, np.ndarray):
            return FeatureTotals()
        counted = np.flatnonzero(weights)
        sums = CompensatedSum(column_sums(x[counted], weights[counted]))
        return FeatureTotals(int(weights.sum()), sums)

    def merge(self, other: "FeatureTotals") -> "FeatureTotals":
        return FeatureTotals(self.rows + other.rows, self.total + other.total)

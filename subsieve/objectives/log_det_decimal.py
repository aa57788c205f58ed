"""The gains of the objective `log-det` in high precision, for when float64 is not enough.

That happens when the differences between the picks' vectors are tiny compared with the vectors'
lengths. Decimal arithmetic is slow, so this works only for a small number of picks.
"""

import decimal
import math

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix
from subsieve.objectives.log_det_factors import PriorCovariance

# The most decimal multiplications that are attempted. So many take a few seconds.
_MOST_PRODUCTS = 2e7


def gains_in_decimals(prior: PriorCovariance, x: Matrix, max_variance: float) -> Array | None:
    """Return how much each row of `x` raises the log-determinant, using high-precision decimals.

    The rows are added in order. `prior` computes the entries of the matrix, which are scaled
    similarities between rows. `max_variance` is an upper bound on those entries, and sets the
    number of digits.

    The result is None if the work would take too long, or if the similarity is not cosine, dot or
    rbf.
    """
    if not (prior.kernel.linear or prior.kernel.radial):
        return None
    count, columns = x.shape[0], np.unique(x.indices) if sp.issparse(x) else np.arange(x.shape[1])
    if count**2 * (count / 3 + len(columns) + 50 * (not prior.kernel.linear)) > _MOST_PRODUCTS:
        return None
    dense = x[:, columns].toarray() if sp.issparse(x) else x
    with decimal.localcontext(prec=40 + round(2 * math.log10(1 + max_variance))) as context:
        to_decimal = context.create_decimal_from_float
        rows = np.frompyfunc(to_decimal, 1, 1)(dense.astype(np.float64))
        kernel, gains = prior.kernel, np.empty(count)
        if kernel.linear:
            matrix = rows @ rows.T * to_decimal(kernel.scale) + to_decimal(kernel.offset)
        else:
            squares = np.array([((rows - row) ** 2).sum(axis=1) for row in rows]) + to_decimal(0.0)
            matrix = np.exp(squares * -to_decimal(kernel.gamma))
        matrix = matrix / to_decimal(prior.noise)
        # Gaussian elimination: condition the covariance of the later rows on each row in turn.
        for i in range(count):
            gains[i] = math.log1p(matrix[0, 0])
            matrix = matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:] / (1 + matrix[0, 0]))
    return gains

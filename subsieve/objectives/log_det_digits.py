"""log-det's gains in decimal arithmetic, for a small set on which float64 fails."""

import decimal
import math

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix
from subsieve.objectives.log_det_factors import PriorCovariance

_MOST_PRODUCTS = 2e7  # a few seconds


def with_many_digits(prior: PriorCovariance, x: Matrix, largest: float) -> Array | None:
    """Each row's gain given those before it, if that is affordable. K is at most `largest`."""
    if not (prior.kernel.linear or prior.kernel.radial):
        return None
    count, columns = x.shape[0], np.unique(x.indices) if sp.issparse(x) else np.arange(x.shape[1])
    if count**2 * (count / 3 + len(columns) + 50 * (not prior.kernel.linear)) > _MOST_PRODUCTS:
        return None
    dense = x[:, columns].toarray() if sp.issparse(x) else x
    with decimal.localcontext(prec=40 + round(2 * math.log10(1 + largest))) as context:
        number = context.create_decimal_from_float
        rows = np.frompyfunc(number, 1, 1)(dense.astype(np.float64))
        kernel, gains = prior.kernel, np.empty(count)
        if kernel.linear:
            matrix = rows @ rows.T * number(kernel.scale) + number(kernel.offset)
        else:
            squares = np.array([((rows - row) ** 2).sum(axis=1) for row in rows]) + number(0.0)
            matrix = np.exp(squares * -number(kernel.gamma))
        matrix = matrix / number(prior.noise)
        for i in range(count):
            gains[i] = math.log1p(matrix[0, 0])
            matrix = matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:] / (1 + matrix[0, 0]))
    return gains

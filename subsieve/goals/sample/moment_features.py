"""Expands each row into *moment features*, such as the squares and products of its columns.

Two sets of rows with the same means of all moment features have about the same column means,
category frequencies, deciles and correlations. `--goal sample` therefore picks rows whose moment
features have the same means as those of all rows.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.geometry.products import products
from subsieve.geometry.tree import as_dense

# Up to this many numeric columns each get their own scale, quantiles and products. More columns are
# taken to be one vector, such as an embedding. The value is a guess.
_MAX_SEPARATE_COLUMNS = 64
# About how many quantile indicators to aim for, the most products of two columns, and the number of
# random Fourier features. More would match the distribution better and take longer. All three
# values are guesses.
_QUANTILES, _PRODUCTS, _FOURIER_FEATURES = 400, 256, 128
# In a product, each factor is clipped to this many standard deviations, so that outliers do not
# dominate. The value is a guess.
_CLIP = 6.0
# How much a 0-or-1 indicator, a product and a Fourier feature count, relative to a standardized
# column. All three values are guesses.
_SHARE_WEIGHT, _PRODUCT_WEIGHT, _FOURIER_WEIGHT = 2.0, 0.3, 1.0
# Rows are expanded this many at a time, so that the working arrays stay in the CPU's cache.
_ROWS_AT_ONCE = 512


@dataclass(frozen=True)
class MomentFeatures:
    """Expands a row into more features, such as the squares and products of its columns.

    Two sets of rows are distributed alike if these features have equal means in both. The features
    are the standardized columns, an indicator of whether a column is at most each of its quantiles,
    squares and products of columns, and random Fourier features (Rahimi and Recht, 2007), which
    capture the rest of the distribution.

    Attributes:
        numeric_columns: The indexes of the columns that get quantiles and products. These are the
            columns that hold more than just 0 and 1, or none if there are over 64 such columns.
        centre: The mean of each column.
        scale: What each column is divided by. All 0-or-1 columns share one scale. So do the numeric
            columns if there are over 64.
        quantiles: 9 to 39 quantiles of each of `numeric_columns`, with one row per quantile.
        pairs: Two rows of column indexes. The columns at each position are multiplied together.
        frequencies: The random direction of each Fourier feature, one per row.
        phases: The random phase of each Fourier feature.
    """

    numeric_columns: Array
    centre: Array
    scale: Array
    quantiles: Array
    pairs: Array
    frequencies: Array
    phases: Array

    @staticmethod
    def of(sample: Matrix, seed: int) -> "MomentFeatures":
        """Return a feature map that is fitted to `sample`, a matrix of random input rows.

        The map expands a row into more features, such as the squares of its standardized columns.
        Two sets of rows are distributed alike if these features have equal means in both. `sample`
        supplies each column's mean, standard deviation and quantiles.
        """
        x, rng = as_dense(sample).astype(np.float64), np.random.default_rng(seed % 2**64)
        numeric_columns = np.flatnonzero(((x != 0) & (x != 1)).any(axis=0))
        spread, scale = x[:, numeric_columns].std(axis=0), np.full(x.shape[1], 1 / _SHARE_WEIGHT)
        has_few_columns = len(numeric_columns) <= _MAX_SEPARATE_COLUMNS
        spread = (
            spread
            if has_few_columns
            else np.full(len(numeric_columns), np.sqrt(np.mean(spread**2)))
        )
        scale[numeric_columns] = np.where(spread > 0, spread, 1)
        numeric_columns = numeric_columns[: len(numeric_columns) * has_few_columns]
        steps = 10 * int(np.clip(_QUANTILES // max(10 * len(numeric_columns), 1), 1, 4))
        quantiles = np.quantile(
            x[:, numeric_columns], np.arange(1, steps) / steps, axis=0, method="lower"
        )
        pairs = numeric_columns[np.array(np.triu_indices(len(numeric_columns)))]
        # Keep the squares first, and then as many other products as fit, chosen at random.
        pairs = pairs[:, np.lexsort((rng.random(pairs.shape[1]), pairs[0] != pairs[1]))[:_PRODUCTS]]
        length = np.sqrt((x.var(axis=0) / scale**2).sum()) or 1.0
        frequencies = rng.standard_normal((_FOURIER_FEATURES, x.shape[1])) * (np.sqrt(2) / length)
        phases = rng.uniform(0, 2 * np.pi, _FOURIER_FEATURES)
        fourier_parameters = frequencies.astype(np.float32), phases.astype(np.float32)
        return MomentFeatures(
            numeric_columns, x.mean(axis=0), scale, quantiles, pairs, *fourier_parameters
        )

    def __call__(self, rows: Matrix) -> Array:
        """Expand each row into a longer feature vector, and return those as a dense matrix.

        A sample is distributed like the full data if these features have equal means in both. The
        features are the standardized columns, 0-or-1 flags such as "column 3 is at most its
        median", products of pairs of numeric columns, and random Fourier features.
        """
        x = as_dense(rows)
        width = x.shape[1] + self.quantiles.size + self.pairs.shape[1] + len(self.phases)
        expanded = np.empty((len(x), width), np.float32)
        for span in spans(len(x), _ROWS_AT_ONCE):
            np.concatenate(self._parts(x[span]), axis=1, out=expanded[span])
        return expanded

    def _parts(self, x: Array) -> list[Array]:
        """Return the four kinds of moment features of the dense rows `x`, as one matrix each."""
        z = ((x - self.centre) / self.scale).clip(-1e6, 1e6).astype(np.float32)
        below = (x[:, None, self.numeric_columns] <= self.quantiles).reshape(len(x), -1)
        left, right = (z[:, columns].clip(-_CLIP, _CLIP) for columns in self.pairs)
        fourier = np.cos(products(z, self.frequencies) + self.phases)
        parts = z, below * np.float32(_SHARE_WEIGHT), left * right * _PRODUCT_WEIGHT
        return [*parts, fourier * _FOURIER_WEIGHT]

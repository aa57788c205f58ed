"""Traits: numbers whose means, taken over some rows, say how those rows are distributed.

Rows with the same means of all traits have about the same means, shares, deciles and correlations.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.geometry.products import products
from subsieve.geometry.tree import as_dense

_FEW_NUMBERS = 64  # up to so many are each read for themselves; more are a vector's
_LEVELS, _PRODUCTS, _WAVES = 400, 256, 128
_CLIP = 6.0  # standard deviations, beyond which a number counts no further in a product
_SHARE_WEIGHT, _PRODUCT_WEIGHT, _WAVE_WEIGHT = 2.0, 0.3, 1.0


@dataclass(frozen=True)
class MomentFeatures:
    """They are fitted to a sample.

    Attributes:
        numbers: The columns that are no indicators.
        centre, scale: Standardize each column. Indicators and a vector's share one scale.
        levels: For each of few numbers, 9 to 39 quantiles. A trait says whether it is at most one.
        pairs: The columns whose products are traits.
        waves, phases: Of random Fourier features (Rahimi and Recht, 2007), for all else.
    """

    numbers: Array
    centre: Array
    scale: Array
    levels: Array
    pairs: Array
    waves: Array
    phases: Array

    @staticmethod
    def of(sample: Matrix, seed: int) -> "MomentFeatures":
        x, rng = as_dense(sample).astype(np.float64), np.random.default_rng(seed % 2**64)
        numbers = np.flatnonzero(((x != 0) & (x != 1)).any(axis=0))
        spread, scale = x[:, numbers].std(axis=0), np.full(x.shape[1], 1 / _SHARE_WEIGHT)
        few = len(numbers) <= _FEW_NUMBERS
        spread = spread if few else np.full(len(numbers), np.sqrt(np.mean(spread**2)))
        scale[numbers], numbers = np.where(spread > 0, spread, 1), numbers[: len(numbers) * few]
        steps = 10 * int(np.clip(_LEVELS // max(10 * len(numbers), 1), 1, 4))
        levels = np.quantile(x[:, numbers], np.arange(1, steps) / steps, axis=0, method="lower")
        pairs = numbers[np.array(np.triu_indices(len(numbers)))]
        # The squares come first, and then the products at random.
        pairs = pairs[:, np.lexsort((rng.random(pairs.shape[1]), pairs[0] != pairs[1]))[:_PRODUCTS]]
        length = np.sqrt((x.var(axis=0) / scale**2).sum()) or 1.0
        waves = rng.standard_normal((_WAVES, x.shape[1])) * (np.sqrt(2) / length)
        phases = rng.uniform(0, 2 * np.pi, _WAVES)
        single = waves.astype(np.float32), phases.astype(np.float32)
        return MomentFeatures(numbers, x.mean(axis=0), scale, levels, pairs, *single)

    def __call__(self, rows: Matrix) -> Array:
        x = as_dense(rows)
        z = ((x - self.centre) / self.scale).clip(-1e6, 1e6).astype(np.float32)
        below = (x[:, None, self.numbers] <= self.levels).reshape(len(x), -1)
        left, right = (z[:, own].clip(-_CLIP, _CLIP) for own in self.pairs)
        waves = np.cos(products(z, self.waves) + self.phases)
        parts = z, below * np.float32(_SHARE_WEIGHT), left * right * _PRODUCT_WEIGHT
        return np.concatenate([*parts, waves * _WAVE_WEIGHT], axis=1)

"""The 2-D projection behind the HTML page's map, which shows the picks among the other rows.

The axes are the first two principal components of a random sample of the rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows

# The most rows that the axes are fitted to and that the map draws. The value is a guess.
_SAMPLE_ROWS = 2000
# The axes are fitted to this share of the sample, those nearest its median. The value is a guess.
_USUAL_ROWS = 0.98
# Sparse vectors, sets of items and lists of neighbours are hashed into this many dense columns. The
# value is a guess.
_HASHED_WIDTH = 256


@dataclass(frozen=True)
class MapBasis:
    """A 2-D PCA projection of feature vectors, for the scatter plot in the HTML report.

    Attributes:
        column: The column of `Rows` that holds the feature vectors.
        centre: The point that the projection maps to the origin.
        axes: The two principal directions, with shape (features, 2).
        sample: The 2-D coordinates of the rows that the PCA was fitted to, with shape (rows, 2).
        skipped: How many features at the start of each vector the projection ignores.
    """

    column: str
    centre: Array
    axes: Array
    sample: Array
    # A goal may put features of its own before the user's. The plot leaves those out.
    skipped: int = 0

    def place(self, rows: Rows) -> Array:
        """Project the rows' feature vectors to 2-D for a scatter plot. The shape is (rows, 2)."""
        if not len(rows):
            return np.zeros((0, 2))
        return np.asarray((_dense(rows[self.column], self.skipped) - self.centre) @ self.axes)


def principal_plane(rows: Rows, skipped: int = 0) -> MapBasis | None:
    """Return the projection onto the first two principal components of a random sample.

    `rows` must be in random order, because only the first ones are used. The first `skipped`
    features are ignored. The result is None if there are no features to draw, or fewer than two
    rows.
    """
    names = [name for name in rows.columns if name.rpartition(".")[2] in ("x", "items", "out")]
    if not names or len(rows) < 2:
        return None
    points = _dense(rows.take(np.arange(min(len(rows), _SAMPLE_ROWS)))[names[0]], skipped)
    # A few outliers would turn the plane toward themselves.
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    usual = points[distances <= np.quantile(distances, _USUAL_ROWS, method="higher")]
    centre = usual.mean(axis=0)
    points, usual = points - centre, usual - centre
    axes = np.random.default_rng(0).normal(size=(points.shape[1], 8))
    for _ in range(8):  # subspace iteration: a full SVD would take seconds
        axes = np.linalg.qr(usual.T @ (usual @ axes))[0]
    axes = axes @ np.linalg.svd(usual @ axes, full_matrices=False)[2][:2].T
    axes = np.pad(axes, ((0, 0), (0, 2 - axes.shape[1])))
    return MapBasis(names[0], centre, axes, points @ axes, skipped)


def _dense(column: Any, skipped: int) -> Array:
    """Return a column of features as a dense float64 matrix, without its first `skipped` features.

    Sparse and ragged rows are hashed into a fixed number of columns, and scaled to unit length.
    """
    column = column[:, skipped:] if skipped else column
    if sp.issparse(column):
        column = Ragged.nonzeros(column)
    if not isinstance(column, Ragged):
        return np.asarray(column, np.float64)
    points = np.zeros((len(column), _HASHED_WIDTH))
    indexes = column.spread(np.arange(len(column))), mix(column.codes) % np.uint64(_HASHED_WIDTH)
    np.add.at(points, indexes, column.values)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True).clip(min=1e-300))

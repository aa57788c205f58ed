"""A 2-D map of rows, along the two main directions of a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows

_SAMPLE_ROWS = 2000
_USUAL_ROWS = 0.98
_HASHED_WIDTH = 256  # sparse rows, items and neighbours are hashed into this many columns


@dataclass(frozen=True)
class MapBasis:
    column: str
    centre: Array
    axes: Array  # (dimensions, 2)
    sample: Array  # (rows, 2)
    skipped: int = 0  # how many leading features the goal added, which the map leaves out

    def place(self, rows: Rows) -> Array:
        if not len(rows):
            return np.zeros((0, 2))
        return np.asarray((_dense(rows[self.column], self.skipped) - self.centre) @ self.axes)


def principal_plane(rows: Rows, skipped: int = 0) -> MapBasis | None:
    """The plane of a uniform sample in key order. None if its rows have no features to draw."""
    names = [name for name in rows.columns if name.rpartition(".")[2] in ("x", "items", "out")]
    if not names or len(rows) < 2:
        return None
    points = _dense(rows.take(np.arange(min(len(rows), _SAMPLE_ROWS)))[names[0]], skipped)
    # A few outliers would turn the plane toward themselves.
    away = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    usual = points[away <= np.quantile(away, _USUAL_ROWS, method="higher")]
    centre = usual.mean(axis=0)
    points, usual = points - centre, usual - centre
    axes = np.random.default_rng(0).normal(size=(points.shape[1], 8))
    for _ in range(8):  # subspace iteration: a full SVD would take seconds
        axes = np.linalg.qr(usual.T @ (usual @ axes))[0]
    axes = axes @ np.linalg.svd(usual @ axes, full_matrices=False)[2][:2].T
    axes = np.pad(axes, ((0, 0), (0, 2 - axes.shape[1])))
    return MapBasis(names[0], centre, axes, points @ axes, skipped)


def _dense(column: Any, skipped: int) -> Array:
    column = column[:, skipped:] if skipped else column
    if sp.issparse(column):
        column = Ragged.nonzeros(column)
    if not isinstance(column, Ragged):
        return np.asarray(column, np.float64)
    points = np.zeros((len(column), _HASHED_WIDTH))
    places = column.spread(np.arange(len(column))), mix(column.codes) % np.uint64(_HASHED_WIDTH)
    np.add.at(points, places, column.values)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True).clip(min=1e-300))

"""Local search for the dispersion objective, which moves each pick to the middle of its cluster.

A pick's cluster is the rows that are nearest to it. Farthest-first traversal tends to pick rows at
the edge of their cluster. Moving the picks inward lowers the largest distance from a row to a pick.
"""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array
from subsieve.geometry.distances import Anchors
from subsieve.geometry.offsets import median_row, paired_squared_distances

# The number of steps that approximate the centre of a cluster. The value is a guess.
_BALL_STEPS = 8


def recentred(x: Array, picks: Array, fixed: Array | None, limit: float, rounds: int) -> Array:
    """Move each pick toward the middle of the rows nearest to it, and return the new indexes.

    `x` holds the rows' vectors, and `fixed` the vectors of picks that cannot move. No move brings a
    pick within the squared distance `limit` of another pick or of a fixed vector.
    """
    for _ in progress.track(range(rounds), "Improving"):
        picks = _moved(x, picks, x[:0] if fixed is None else fixed, limit)
    return picks


def _moved(x: Array, picks: Array, others: Array, limit: float) -> Array:
    """Return the picks after moving each one once to the most central row of its cluster.

    A pick's cluster is the rows of `x` nearest to it. `others` holds the vectors of picks that
    cannot move. A move is made only if it shrinks the cluster's radius, and keeps the squared
    distance to every other pick at `limit` or more.
    """
    clusters, squares = Anchors(np.concatenate([x[picks], others])).nearest(x)
    clusters[picks] = np.arange(len(picks))
    members = np.flatnonzero(clusters < len(picks))
    members = members[np.argsort(clusters[members], kind="stable")]
    vectors, clusters, squares = x[members], clusters[members], squares[members]
    moved = members[_central_rows(vectors - median_row(vectors), clusters, squares)]
    after = paired_squared_distances(vectors, x[moved], clusters)
    moved = np.where(
        after[_highest(after, clusters)] < squares[_highest(squares, clusters)], moved, picks
    )
    while True:
        undo = _too_close(np.concatenate([x[moved], others]), limit)[: len(picks)] & (
            moved != picks
        )
        if not undo.any():
            return moved
        moved[undo] = picks[undo]


def _highest(values: Array, clusters: Array) -> Array:
    """Return the index of the highest of `values` within each cluster.

    `clusters` holds each value's cluster number. It must be sorted, and no number may be skipped.
    """
    starts = np.flatnonzero(np.diff(clusters, prepend=-1))
    tops = np.flatnonzero(values == np.maximum.reduceat(values, starts)[clusters])
    return tops[np.searchsorted(tops, starts)]


def _central_rows(x: Array, clusters: Array, squares: Array) -> Array:
    """Return for each cluster the index of the row nearest the centre of its enclosing ball.

    `clusters` holds each row's cluster number, in sorted order, and `squares` its squared distance
    to the cluster's pick. Centres are approximated by Bădoiu and Clarkson's method, which takes
    shrinking steps toward the farthest row.
    """
    centres = x[_highest(squares, clusters)].astype(np.float64)
    for step in range(2, _BALL_STEPS + 2):
        centres += (
            x[_highest(paired_squared_distances(x, centres, clusters), clusters)] - centres
        ) / step
    return _highest(-paired_squared_distances(x, centres, clusters), clusters)


def _too_close(x: Array, limit: float) -> Array:
    """Return a mask of the rows of `x` whose squared distance to another row is below `limit`."""
    close = np.zeros(len(x), bool)
    for rows, others, _ in Anchors(x).within(x, limit):
        close[rows[rows != others]] = True
    return close

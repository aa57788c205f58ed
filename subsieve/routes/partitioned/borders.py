"""Find near-duplicate rows that the clustering has put into different partitions.

Partitions are clusters of rows that are solved independently. So two of them could each pick one
row of a nearly identical pair. To discourage that, a row near the border of its partition is also
copied to the neighbouring partitions. Such a copy is called a *visitor*.

When a close pair is found, the row with the lower quality score records how close the other row is.
The objective `distinct-utility` then ranks that row lower.
"""

import math

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, indexes_by_label
from subsieve.base.rows import Rows
from subsieve.geometry.distances import Anchors
from subsieve.geometry.tree import ClusterTree
from subsieve.routes.partitioned.copies import CELL

# These limit the work for a row near many borders. A row may be in `_CELLS` cells, and in
# `_PARTITIONS` partitions of its own cell, counting its own in both cases. In a cell that it
# visits, it may be in `_VISITORS_PARTITIONS` partitions. The values are guesses.
_CELLS, _PARTITIONS, _VISITORS_PARTITIONS = 4, 4, 2


def visitors(tree: ClusterTree, rows: Rows, radius: float) -> Rows:
    """Return copies of the rows that may have a near-duplicate in a neighbouring cluster.

    The clusters are the leaves of `tree`, and near-duplicates are rows within `radius` of each
    other. A row gets one copy for each such cluster. The copy has the row's features and score, and
    the number of that cluster in the column `CELL`.
    """
    at, cells = tree.neighbours(rows["x"], _margin(rows["x"], radius), _CELLS)
    away = cells != rows[CELL][at]
    return rows.only("x", "score").take(at[away]).adding(**{CELL: cells[away]})


def closeness(tree: ClusterTree, rows: Rows, leaves: Array, others: Rows, radius: float) -> Array:
    """Return how close each row is to the nearest higher-scoring row in another partition.

    A partition is a cluster of rows that is solved separately. The closeness of two rows at the
    distance d is max(0, 1 − d²/radius²).

    Args:
        tree: The tree that cuts one region of the feature space into partitions.
        rows: The rows of that region.
        leaves: The partition of each of those rows.
        others: The rows of other regions that lie near this region's border.
    """
    margin, all_rows = _margin(rows["x"], radius), Rows.concat([rows.only("x", "score"), others])
    at, near = tree.neighbours(rows["x"], margin, _PARTITIONS)
    at, near = at[near != leaves[at]], near[near != leaves[at]]
    if len(others):
        more, places = tree.neighbours(others["x"], margin, _VISITORS_PARTITIONS)
        at, near = np.concatenate([at, len(rows) + more]), np.concatenate([near, places])
    ranks = np.argsort(np.lexsort((all_rows.position, all_rows.key, -all_rows["score"])))
    result, x = np.zeros(len(all_rows)), all_rows["x"]
    for hosts, guests in zip(
        *(indexes_by_label(n, tree.leaves) for n in (leaves, near)), strict=True
    ):
        if len(hosts) and len(guests):
            for i, j, squares in Anchors(x[hosts]).within(x[at[guests]], radius**2):
                a, b = at[guests][i], hosts[j]
                np.maximum.at(result, np.where(ranks[a] > ranks[b], a, b), 1 - squares / radius**2)
    return result[: len(rows)]


def _margin(x: Matrix, radius: float) -> float:
    """Return how near its cluster's border a row must be to be compared with rows across it.

    The comparison looks for near-duplicates, which are rows within the distance `radius`. The
    margin is at most `radius`, and is smaller the more dimensions `x` has. In many dimensions, only
    a small part of a pair's distance is perpendicular to any one border.
    """
    return radius * min(2 / math.sqrt(64 if sp.issparse(x) else x.shape[1]), 1)

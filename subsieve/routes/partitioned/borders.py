"""Near-duplicates on both sides of a border.

A row also visits the nearest partitions beside its own. Of a close pair that meets there, the row
of the lower score learns how close the other is.
"""

import math

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, indexes_by_label
from subsieve.base.rows import Rows
from subsieve.geometry.distances import Anchors
from subsieve.geometry.tree import ClusterTree
from subsieve.routes.partitioned.copies import CELL

_CELLS, _PARTITIONS, _VISITORS_PARTITIONS = 4, 4, 2  # that a row may be in, with its own


def visitors(tree: ClusterTree, rows: Rows, radius: float) -> Rows:
    """The rows once for each other cell that they are near, with that as their CELL."""
    at, cells = tree.neighbours(rows["x"], _margin(rows["x"], radius), _CELLS)
    away = cells != rows[CELL][at]
    return rows.only("x", "score").take(at[away]).adding(**{CELL: cells[away]})


def closeness(tree: ClusterTree, rows: Rows, leaves: Array, others: Rows, radius: float) -> Array:
    """For a cell's rows, which are in these `leaves`: c to the closest better row in another."""
    margin, all_rows = _margin(rows["x"], radius), Rows.concat([rows.only("x", "score"), others])
    at, near = tree.neighbours(rows["x"], margin, _PARTITIONS)
    at, near = at[near != leaves[at]], near[near != leaves[at]]
    if len(others):
        more, places = tree.neighbours(others["x"], margin, _VISITORS_PARTITIONS)
        at, near = np.concatenate([at, len(rows) + more]), np.concatenate([near, places])
    ranks = np.argsort(np.lexsort((all_rows.position, all_rows.key, -all_rows["score"])))
    found, x = np.zeros(len(all_rows)), all_rows["x"]
    for hosts, guests in zip(
        *(indexes_by_label(n, tree.leaves) for n in (leaves, near)), strict=True
    ):
        if len(hosts) and len(guests):
            for i, j, squares in Anchors(x[hosts]).within(x[at[guests]], radius**2):
                a, b = at[guests][i], hosts[j]
                np.maximum.at(found, np.where(ranks[a] > ranks[b], a, b), 1 - squares / radius**2)
    return found[: len(rows)]


def _margin(x: Matrix, radius: float) -> float:
    """With many features, only a small part of a pair's distance lies across any one border."""
    return radius * min(2 / math.sqrt(64 if sp.issparse(x) else x.shape[1]), 1)

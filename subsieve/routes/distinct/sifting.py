"""Within a cell: each row in turn is kept, unless it is above the limit to one that was."""

from collections.abc import Iterable

import numpy as np

from subsieve.base.arrays import Array, Matrix, firsts, spans
from subsieve.base.rows import Rows
from subsieve.routes.distinct.cells import CELL, RANK, Hunt, Routes
from subsieve.solve.constraints.likeness import Likeness

_STEP_ROWS = 1024


def sift_batch(hunt: Hunt, routes: Routes, parts: Iterable[Rows]) -> tuple[Array, Array]:
    """The ranks that are dropped in one batch, and for each that of a kept row."""
    rows = Rows.concat(parts)
    given = np.flatnonzero(np.isin(routes.initial, rows[CELL]))
    initial = hunt.initial.take(given).adding(**{RANK: given, CELL: routes.initial[given]})
    rows = Rows.concat([initial, rows])
    order = firsts(rows[RANK])
    rows = rows.take(order[np.lexsort((rows[RANK][order], rows[CELL][order]))])
    x, ranks, keepers = hunt.likeness.features(rows), rows[RANK], np.full(len(rows), -1)
    edges = [0, *(1 + np.flatnonzero(np.diff(rows[CELL]))).tolist(), len(rows)]
    for cell in map(slice, edges, edges[1:]):
        own = sift(hunt.likeness, x[cell], int(np.count_nonzero(ranks[cell] < len(hunt.initial))))
        keepers[cell] = np.where(own >= 0, ranks[cell][own], -1)
    return ranks[keepers >= 0], keepers[keepers >= 0]


def sift(likeness: Likeness, x: Matrix, given: int) -> Array:
    """For each row the kept one that it is dropped for, or −1. The first `given` are all kept."""
    keepers, kept = np.full(x.shape[0], -1), np.arange(given)
    for span in spans(x.shape[0] - given, _STEP_ROWS * (1 + 3 * (x.shape[0] > 8 * _STEP_ROWS))):
        rows = given + np.arange(span.start, span.stop)
        if len(kept):
            found = likeness.first_above(x[rows], x[kept])
            keepers[rows[found >= 0]], rows = kept[found[found >= 0]], rows[found < 0]
        if len(rows) > _STEP_ROWS:
            own = sift(likeness, x[rows], 0)
        else:
            own = _among(likeness.above(x[rows], x[rows])) if len(rows) else rows
        keepers[rows[own >= 0]] = rows[own[own >= 0]]
        kept = np.concatenate([kept, rows[own < 0]])
    return keepers


def _among(above: Array) -> Array:
    """In rounds: a row is kept once all earlier rows that it is above are known to be dropped."""
    later, earlier = np.divmod(np.flatnonzero(above), len(above))
    later, earlier = later[later > earlier], earlier[later > earlier]
    keepers = np.full(len(above), -1)
    while len(later):
        waiting = np.zeros(len(above), bool)
        waiting[later] = True
        sure = ~waiting[earlier]
        keepers[later[sure][::-1]] = earlier[sure][::-1]
        undecided = (keepers[later] < 0) & (keepers[earlier] < 0)
        later, earlier = later[undecided], earlier[undecided]
    return keepers

"""Within a cluster, each row in turn is kept unless it is too similar to a kept one."""

from collections.abc import Iterable

import numpy as np

from subsieve.base.arrays import Array, Matrix, firsts, spans
from subsieve.base.rows import Rows
from subsieve.routes.distinct.assignment import CLUSTER, RANK, Assignment
from subsieve.routes.distinct.matcher import Matcher
from subsieve.solve.constraints.likeness import Likeness

_STEP_ROWS = 1024


def filter_batch(
    matcher: Matcher, assignment: Assignment, parts: Iterable[Rows]
) -> tuple[Array, Array]:
    """The ranks that are dropped in one batch, and for each the rank of its kept duplicate."""
    rows = Rows.concat(parts)
    given = np.flatnonzero(np.isin(assignment.initial, rows[CLUSTER]))
    initial = matcher.initial.take(given).adding(
        **{RANK: given, CLUSTER: assignment.initial[given]}
    )
    rows = Rows.concat([initial, rows])
    order = firsts(rows[RANK])
    rows = rows.take(order[np.lexsort((rows[RANK][order], rows[CLUSTER][order]))])
    x, ranks, keepers = matcher.likeness.features(rows), rows[RANK], np.full(len(rows), -1)
    bounds = [0, *(1 + np.flatnonzero(np.diff(rows[CLUSTER]))).tolist(), len(rows)]
    for cluster in map(slice, bounds, bounds[1:]):
        own = filter_rows(
            matcher.likeness,
            x[cluster],
            int(np.count_nonzero(ranks[cluster] < len(matcher.initial))),
        )
        keepers[cluster] = np.where(own >= 0, ranks[cluster][own], -1)
    return ranks[keepers >= 0], keepers[keepers >= 0]


def filter_rows(likeness: Likeness, x: Matrix, given: int) -> Array:
    """For each row the kept one that it is dropped for, or −1. The first `given` are all kept."""
    keepers, kept = np.full(x.shape[0], -1), np.arange(given)
    step = 4 * _STEP_ROWS if x.shape[0] > 8 * _STEP_ROWS else _STEP_ROWS  # so that threads serve
    for span in spans(x.shape[0] - given, step):
        rows = given + np.arange(span.start, span.stop)
        if len(kept):
            found = likeness.first_above(x[rows], x[kept])
            keepers[rows[found >= 0]], rows = kept[found[found >= 0]], rows[found < 0]
        if len(rows) > _STEP_ROWS:
            own = filter_rows(likeness, x[rows], 0)
        else:
            own = _keep_in_order(likeness.above(x[rows], x[rows])) if len(rows) else rows
        keepers[rows[own >= 0]] = rows[own[own >= 0]]
        kept = np.concatenate([kept, rows[own < 0]])
    return keepers


def _keep_in_order(above: Array) -> Array:
    """For each row, the first earlier row that is kept and that it is `above`, or −1.

    It is not compiled, since loading numba would take longer than all the rest of a small run.
    """
    keepers, later = np.full(len(above), -1), np.tril(above, -1).T
    for row in np.flatnonzero(later.any(axis=1)).tolist():
        if keepers[row] < 0:
            keepers[later[row] & (keepers < 0)] = row
    return keepers

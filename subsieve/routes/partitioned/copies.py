"""Copies of a row would swell a partition without limit, so only the first few take part.

The others are *spare*: each counts as a partition of its own, and is picked only to fill up.
"""

import numpy as np

from subsieve.base.arrays import firsts, ranks_by_label
from subsieve.base.hashing import hash_column
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import MARK
from subsieve.columns.limiting import COST, KIND
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.routes.sample import COPIES, distinct
from subsieve.solve.constraints.terms import BARRED

GAIN = "gain"  # the column that is all a spare row keeps of its features
FIRST = "first"  # where a copy of it stands among the rows that were kept with it

_KEPT = 4  # where a further copy can add something


def thin(job: Job, function: Function, rows: Rows) -> tuple[Rows, Rows]:
    """The rows that take part, in key order, and the spare ones.

    The first of some copies counts them all as its COPIES. Thinning blocks, and then all that
    they keep, gives what thinning all rows at once does.
    """
    rows = distinct(rows if COPIES in rows.columns else rows.adding(**{COPIES: np.ones(len(rows))}))
    _, kinds = np.unique(hash_column(rows["x"]), return_inverse=True)
    if kinds.max() + 1 == len(rows):
        return rows, Rows()
    signs = ((BARRED, 1), ("score", -1), (COST, 1))
    ranks = ranks_by_label(kinds, *(sign * rows[n] for n, sign in signs if n in rows.columns))
    kept = ranks < (1 if job.objective.needs_population else _KEPT)
    rows = rows.adding(**{COPIES: np.bincount(kinds, rows[COPIES])[kinds] * (ranks == 0)})
    spare = rows.take(np.flatnonzero(~kept))
    places = np.empty(kinds.max() + 1, np.int64)
    places[kinds[kept]] = np.arange(np.count_nonzero(kept))
    alone = function.gains(function.chosen(), function.ready(spare))
    return rows.where(kept), spare.only(PAYLOAD, MARK, BARRED, COST, KIND).adding(
        **{GAIN: alone, FIRST: places[kinds[~kept]]}
    )


def without_copies(rows: Rows) -> Rows:
    """The first row of each value of the features."""
    once = firsts(hash_column(rows["x"]))
    return rows if len(once) == len(rows) else rows.take(once)

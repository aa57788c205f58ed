"""Rows that a scan sends to the polish, each competing for a place on some list."""

from collections.abc import Iterable

import numpy as np

from subsieve.blocks.arrays import Array, firsts, ranks_by_label
from subsieve.blocks.rows import Rows

LIST, PLACES, STANDING = "list", "places", "standing"


def listed(
    rows: Rows, index: Array, lists: Array | int, places: Array | int, standing: Array
) -> Rows:
    """The rows at `index`, for `lists` of so many `places`. The arrays cover all the rows."""
    columns = {
        LIST: np.broadcast_to(lists, len(rows))[index].astype(np.int64),
        PLACES: np.broadcast_to(places, len(rows))[index].astype(np.int64),
        STANDING: standing[index].astype(np.float64),
    }
    return rows.take(index).adding(**columns)


def winners(parts: Iterable[Rows]) -> Rows:
    """Those that get a place, list by list and best first."""
    rows = Rows.concat(parts)
    if not len(rows):
        return rows
    index = _placed(rows)
    return rows.take(
        index[np.lexsort((rows.key[index], -rows[STANDING][index], rows[LIST][index]))]
    )


class TopRows:
    """Thins out the standouts of some blocks, keeping all that may get a place in the end."""

    def __init__(self) -> None:
        self.leaders = Rows()

    def admit(self, rows: Rows) -> Rows:
        known, both = (
            len(self.leaders),
            Rows.concat([self.leaders, rows.only(LIST, PLACES, STANDING)]),
        )
        index = _placed(both)
        self.leaders = both.take(index)
        return rows.take(index[index >= known] - known)


def _placed(rows: Rows) -> Array:
    """Rows that are equal in everything take one place on a list."""
    once = firsts(rows.uid + rows[LIST].astype(np.uint64))
    ranks = ranks_by_label(rows[LIST][once], -rows[STANDING][once], rows.key[once], rows.tie[once])
    return np.asarray(once[ranks < rows[PLACES][once]])

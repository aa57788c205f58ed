"""Rows that a scan sends to the polish, each competing for a place on some list."""

from collections.abc import Iterable

import numpy as np

from subsieve.base.arrays import Array, firsts, places_in, ranks_by_label
from subsieve.base.rows import Rows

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
    index, ranks = _placed(rows)
    return rows.take(index[np.lexsort((ranks, rows[LIST][index]))])


class TopRows:
    """Thins out the standouts of some blocks, keeping all that may get a place in the end."""

    def __init__(self) -> None:
        self.leaders, self.waiting = Rows(), list[Rows]()
        self.full, self.floors = np.arange(0), np.array([-np.inf])

    def admit(self, rows: Rows) -> Rows:
        """The lists are sorted anew only once a fair number of rows wait, as they may be long."""
        rows = rows.where(~(rows[STANDING] < self.floors[places_in(self.full, rows[LIST])]))
        self.waiting.append(rows.only(LIST, PLACES, STANDING))
        if 2 * sum(map(len, self.waiting)) <= len(self.leaders):
            return rows
        both = Rows.concat([self.leaders, *self.waiting])
        index, ranks = _placed(both)
        self.leaders, self.waiting = both.take(index), []
        last = self.leaders.where(ranks == self.leaders[PLACES] - 1)
        order = np.argsort(last[LIST])
        self.full, self.floors = last[LIST][order], np.append(last[STANDING][order], -np.inf)
        known = len(both) - len(rows)
        return rows.take(index[index >= known] - known)


def _placed(rows: Rows) -> tuple[Array, Array]:
    """Their indexes and ranks. Rows that are equal in everything take one place on a list."""
    once = firsts(rows.uid + rows[LIST].astype(np.uint64))
    ranks = ranks_by_label(rows[LIST][once], -rows[STANDING][once], rows.key[once], rows.tie[once])
    placed = ranks < rows[PLACES][once]
    return once[placed], ranks[placed]

"""Top-n lists of rows, filled block by block during a scan.

Each row names its LIST, how many PLACES that list has, and its STANDING: the higher, the better.
"""

from collections.abc import Iterable

import numpy as np

from subsieve.base.arrays import Array, firsts, places_in, ranks_by_label
from subsieve.base.rows import Rows

LIST, PLACES, STANDING = "list", "places", "standing"


def listed(
    rows: Rows, index: Array, lists: Array | int, places: Array | int, standing: Array
) -> Rows:
    """The rows at `index`, as entries for the lists. The arrays have a value for every row."""
    columns = {
        LIST: np.broadcast_to(lists, len(rows))[index].astype(np.int64),
        PLACES: np.broadcast_to(places, len(rows))[index].astype(np.int64),
        STANDING: standing[index].astype(np.float64),
    }
    return rows.take(index).adding(**columns)


def winners(parts: Iterable[Rows]) -> Rows:
    """The rows that get a place, list by list and best first."""
    rows = Rows.concat(parts)
    if not len(rows):
        return rows
    index, ranks = _placed(rows)
    return rows.take(index[np.lexsort((ranks, rows[LIST][index]))])


class TopRows:
    """Filters blocks of entries, passing on only those that may still get a place."""

    def __init__(self) -> None:
        self.leaders, self.waiting = Rows(), list[Rows]()
        self.full, self.floors = np.arange(0), np.array([-np.inf])

    def admit(self, rows: Rows) -> Rows:
        """The rows to pass on. Lists may be long, so they are sorted only once many rows wait."""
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
    """The indexes and ranks of the rows that get a place. Identical rows share one."""
    once = firsts(rows.uid + rows[LIST].astype(np.uint64))
    ranks = ranks_by_label(
        rows[LIST][once], -rows[STANDING][once], rows.key[once], rows.position[once]
    )
    placed = ranks < rows[PLACES][once]
    return once[placed], ranks[placed]

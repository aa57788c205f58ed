"""Lists of the n best rows, collected block by block during a scan of the input.

One scan can fill many lists at once, such as the most central rows of each cluster. A candidate for
a list is called an entry. It is a row with the three extra columns named below.

- `as_list_entries` turns rows into entries.
- `TopRows` discards hopeless entries early, on each worker.
- `best_entries` makes the final choice.
"""

from collections.abc import Iterable

import numpy as np

from subsieve.base.arrays import Array, first_occurrences, indexes_in, ranks_by_label
from subsieve.base.rows import Rows

LIST = "list"  # the number of the list that the entry competes for
LIST_SIZE = "places"  # how many rows that list keeps
PRIORITY = "standing"  # the entry's priority: the higher, the better


def as_list_entries(
    rows: Rows, index: Array, lists: Array | int, list_sizes: Array | int, priorities: Array
) -> Rows:
    """Return the rows at `index` as entries that compete for a place in top-n lists.

    `lists` is the number of the list that a row competes for, `list_sizes` is how many rows that
    list keeps, and `priorities` ranks the rows, highest first. Each of these arrays has a value for
    every row of `rows`, not only for those at `index`.
    """
    columns = {
        LIST: np.broadcast_to(lists, len(rows))[index].astype(np.int64),
        LIST_SIZE: np.broadcast_to(list_sizes, len(rows))[index].astype(np.int64),
        PRIORITY: priorities[index].astype(np.float64),
    }
    return rows.take(index).adding(**columns)


def best_entries(parts: Iterable[Rows]) -> Rows:
    """Merge blocks of entries for top-n lists, and return the n best entries of each list.

    The result is sorted by list, with the best entry of each list first.
    """
    rows = Rows.concat(parts)
    if not len(rows):
        return rows
    index, ranks = _rank_entries(rows)
    return rows.take(index[np.lexsort((ranks, rows[LIST][index]))])


class TopRows:
    """A filter that discards entries which can no longer reach their top-n list.

    A worker passes each block of entries through `admit`, so that fewer rows go to the final merge.

    Attributes:
        best: The best entries of each list, as of the last time that the entries were ranked.
        waiting: The blocks of entries that were admitted since then.
        full_lists: The numbers of the lists that are full, in increasing order.
        thresholds: The lowest priority in each full list, followed by −∞ for all other lists.
    """

    def __init__(self) -> None:
        self.best, self.waiting = Rows(), list[Rows]()
        self.full_lists, self.thresholds = np.arange(0), np.array([-np.inf])

    def admit(self, rows: Rows) -> Rows:
        """Record a block of entries, and return those that may still reach their top-n list.

        Lists may be long, so they are ranked again only once many new entries are waiting.
        """
        rows = rows.where(
            ~(rows[PRIORITY] < self.thresholds[indexes_in(self.full_lists, rows[LIST])])
        )
        self.waiting.append(rows.only(LIST, LIST_SIZE, PRIORITY))
        if 2 * sum(map(len, self.waiting)) <= len(self.best):
            return rows
        both = Rows.concat([self.best, *self.waiting])
        index, ranks = _rank_entries(both)
        self.best, self.waiting = both.take(index), []
        last = self.best.where(ranks == self.best[LIST_SIZE] - 1)
        order = np.argsort(last[LIST])
        self.full_lists, self.thresholds = (
            last[LIST][order],
            np.append(last[PRIORITY][order], -np.inf),
        )
        earlier = len(both) - len(rows)
        return rows.take(index[index >= earlier] - earlier)


def _rank_entries(rows: Rows) -> tuple[Array, Array]:
    """Return (indexes, ranks) of the entries that are among the n best of their top-n list.

    Ranks count from 0 within each list. A row that was entered twice for one list counts once.
    """
    distinct = first_occurrences(rows.uid + rows[LIST].astype(np.uint64))
    ranks = ranks_by_label(
        rows[LIST][distinct], -rows[PRIORITY][distinct], rows.key[distinct], rows.position[distinct]
    )
    placed = ranks < rows[LIST_SIZE][distinct]
    return distinct[placed], ranks[placed]

"""Keeps the n highest-scoring rows while the input is read block by block.

Many such top-n lists can be filled at once, such as the most central rows of each cluster. A row
that competes for a list is called an entry. It has three extra columns: the list's number (`LIST`),
the list's n (`LIST_SIZE`) and the row's score (`PRIORITY`).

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
    """Return the rows at `index`, each tagged with the top-n list that it competes for.

    A later step keeps the n best rows of each list. `lists` holds the id of each row's list, and
    `list_sizes` that list's n. `priorities` holds each row's score, where higher is better. These
    three arrays are aligned with `rows`, and become columns of the result.
    """
    columns = {
        LIST: np.broadcast_to(lists, len(rows))[index].astype(np.int64),
        LIST_SIZE: np.broadcast_to(list_sizes, len(rows))[index].astype(np.int64),
        PRIORITY: priorities[index].astype(np.float64),
    }
    return rows.take(index).adding(**columns)


def best_entries(parts: Iterable[Rows]) -> Rows:
    """Merge blocks of scored rows, and return the n highest-scoring rows of each top-n list.

    Each row's columns give the list that it competes for (`LIST`), that list's n (`LIST_SIZE`) and
    its score (`PRIORITY`). The result is sorted by list, with the best row of each list first.
    """
    rows = Rows.concat(parts)
    if not len(rows):
        return rows
    index, ranks = _rank_entries(rows)
    return rows.take(index[np.lexsort((ranks, rows[LIST][index]))])


class TopRows:
    """A streaming filter that drops the rows which score too low to be among the n best.

    It tracks several top-n lists at once, such as one for each cluster. Each row names the list
    that it competes for, and has a score. A worker passes each block of rows through `admit`, so
    that fewer rows go to the final merge.

    Attributes:
        best: The best rows of each list, as of the last time that the rows were ranked.
        waiting: The blocks of rows that were admitted since then.
        full_lists: The numbers of the lists that are full, in increasing order.
        thresholds: The lowest score in each full list, followed by −∞ for all other lists.
    """

    def __init__(self) -> None:
        self.best, self.waiting = Rows(), list[Rows]()
        self.full_lists, self.thresholds = np.arange(0), np.array([-np.inf])

    def admit(self, rows: Rows) -> Rows:
        """Return the rows of a block that may still be among the n highest-scoring rows.

        Each row competes in one of several top-n lists, such as one for each cluster. It is
        compared with the rows that this and earlier calls have seen for that list.
        """
        rows = rows.where(
            ~(rows[PRIORITY] < self.thresholds[indexes_in(self.full_lists, rows[LIST])])
        )
        self.waiting.append(rows.only(LIST, LIST_SIZE, PRIORITY))
        # Lists may be long, so they are ranked again only once many new rows are waiting.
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
    """Rank rows by score within their lists, and return (indexes, ranks) of each list's top n.

    Each row's columns give the list that it competes for (`LIST`), that list's n (`LIST_SIZE`) and
    its score (`PRIORITY`). The highest score in a list has rank 0. A row that occurs twice in one
    list counts once.
    """
    distinct = first_occurrences(rows.uid + rows[LIST].astype(np.uint64))
    ranks = ranks_by_label(
        rows[LIST][distinct], -rows[PRIORITY][distinct], rows.key[distinct], rows.position[distinct]
    )
    placed = ranks < rows[LIST_SIZE][distinct]
    return distinct[placed], ranks[placed]

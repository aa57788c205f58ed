"""Greedy and local search on a pool of rows, within a memory budget."""

import numpy as np

from subsieve.base.arrays import Array, largest
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.greedy import greedy
from subsieve.solve.local_search import improve

_BUDGET_BYTES = 512 << 20  # for a pool's prepared columns, at an effort of 1
_CONDENSE_ABOVE_BYTES = 32 << 20


class Pool:
    """A pool that is ready for many passes: condensed if it is large, and thinned if it must be.

    Attributes:
        function: f, or a stand-in for it that agrees on good sets.
        rows: The prepared rows.
        places: Where each of them stands in the pool.
    """

    def __init__(
        self,
        function: Function,
        pool: Rows,
        k: int,
        effort: float,
        needed: Array | None = None,
        draft: Array | None = None,
    ) -> None:
        """Take a pool of which the rows `needed` are sure to stay, and `draft` are a good set."""
        if draft is not None and function.row_bytes * len(pool) > _CONDENSE_ABOVE_BYTES:
            function = function.condensed(pool.take(draft))
        row_bytes = function.row_bytes * function.kept_share
        capacity = max(int(_BUDGET_BYTES * effort / max(row_bytes, 1)), 2 * k)
        self.places = np.arange(len(pool))
        if capacity < len(pool):
            lots = mix(pool.key) >> np.uint64(1)
            if needed is not None:
                lots[needed] = 1 << 63
            self.places = largest(lots, capacity)
            pool = pool.take(self.places)
        self.function, self.rows = function, function.ready(pool)

    def extend(self, picks: Array, k: int, floor: float = 0.0) -> Array:
        """Greedy from `picks`. Both count rows as the pool does."""
        start = np.searchsorted(self.places, picks)
        return self.places[greedy(self.function, self.rows, k, start, floor)]

    def polish(self, rival: Array, k: int, effort: float, rng: np.random.Generator) -> Array:
        """The better of greedy's set and the `rival`, filled up and locally improved."""
        f, rows = self.function, self.rows
        own, other = greedy(f, rows, k), np.searchsorted(self.places, rival)
        start = max(own, other, key=lambda picks: f.value(rows.take(picks)))
        better = improve(f, rows, k, greedy(f, rows, k, start), effort, rng)
        return self.places[greedy(f, rows, k, better)]


def best_first(function: Function, rows: Rows, effort: float) -> Array:
    """The order in which greedy would take all of these rows."""
    if function.row_bytes * len(rows) > _BUDGET_BYTES * effort:
        function = function.condensed(rows)
    return greedy(function, function.ready(rows), len(rows), floor=-np.inf)

"""The rows given with `--against`, such as a test set, and the search for matches among them.

A row of the input that matches one of these rows must not be picked, so `routes.leaks` drops it.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.geometry.containment.index import ItemIndex
from subsieve.geometry.match_rules import MatchRule, NearestMatches

T = TypeVar("T")


class Items(NamedTuple):
    """The cells of text of a test set, such as its questions, as arrays with an entry for each.

    Attributes:
        texts: The item's text.
        positions: The `Rows.position` of the test row that the item is from.
        sources: A number that is the same for the items from one column of one file.
    """

    texts: pa.Array
    positions: Array
    sources: Array

    @staticmethod
    def of(files: Sequence[Rows]) -> "Items":
        """Collect the items of some files, each of which has a table of them in MATCH_VALUES."""
        columns = [(rows.position, cells) for rows in files for cells in rows[MATCH_VALUES].columns]
        return Items(
            pa.concat_arrays([chunk for _, cells in columns for chunk in cells.chunks]),
            np.concatenate([positions for positions, _ in columns]),
            np.repeat(np.arange(len(columns)), [len(cells) for _, cells in columns]),
        )


class AgainstRows:
    """The rows that the picks must not duplicate (`--against`), usually a test set.

    Each process builds a search index over the rows when it first needs one. Pickling leaves the
    index behind.

    Attributes:
        rows: The test rows. If whole rows are compared, the values are in the column MATCH_VALUES.
        items: The cells of text to search for inside the input's rows, or None if there are none.
        files: The name of each file of the test set, by the file number in `Rows.position`.
    """

    _lock = threading.Lock()

    def __init__(self, rows: Rows, items: Items | None, files: Sequence[str]) -> None:
        self.rows, self.items, self.files = rows, items, files
        self._indexes: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return AgainstRows, (self.rows, self.items, self.files)

    def nearest(self, match_rule: MatchRule, x: Any) -> NearestMatches:
        """Return the most similar test row for each input row, and whether the two are duplicates.

        The test rows are the ones given with `--against`, which the picks must not duplicate. `x`
        holds the features of the input rows, as `match_rule.features` returns them.
        """
        return self._index(match_rule, lambda: match_rule.finder(match_rule.features(self.rows)))(x)

    def item_index(self, least_share: float, short_items: bool = True) -> ItemIndex:
        """Return an index for finding `items` inside texts. The arguments are `ItemIndex`'s."""
        items, settings = self.items, (least_share, short_items)
        assert items is not None
        return self._index(settings, lambda: ItemIndex(items.texts, items.sources, *settings))

    def _index(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._indexes:
                self._indexes[key] = build()
        index: T = self._indexes[key]
        return index

"""The rows given with `--against`, such as a test set, and the search for matches among them.

A row of the input that matches one of these rows must not be picked, so `routes.leaks` drops it.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.geometry.containment.index import ItemIndex
from subsieve.geometry.match_rules import MatchRule, NearestMatches

T = TypeVar("T")


class AgainstItems(NamedTuple):
    """The cells of text of a test set, such as its questions, as arrays with an entry for each.

    Attributes:
        texts: The item's text.
        positions: The `Rows.position` of the test row that the item is from.
        sources: The number of the group within which the item may share a prompt with others. Each
            column of each file has two groups: its whole cells, and the parts of its cells.
        is_cell: Whether the item is a whole cell, and not one turn of a chat or element of a list.
    """

    texts: pa.Array
    positions: Array
    sources: Array
    is_cell: Array

    @staticmethod
    def of(files: Sequence[Rows]) -> "AgainstItems":
        """Collect the items of some files, each of which has a table of them in MATCH_VALUES.

        A cell of that table is a list: the text of a whole cell, and then that of each of its
        parts.
        """
        texts, positions, sources, is_cell = [], [], [], []
        columns = ((rows.position, cells) for rows in files for cells in rows[MATCH_VALUES].columns)
        for number, (position, cells) in enumerate(columns):
            lists = single_array(cells)
            row = np.asarray(lists.value_parent_indices())
            texts.append(lists.flatten())
            positions.append(position[row])
            is_cell.append(np.diff(row, prepend=-1) > 0)
            sources.append(2 * number + is_cell[-1])
        return AgainstItems(
            pa.concat_arrays(texts), *map(np.concatenate, (positions, sources, is_cell))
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

    def __init__(self, rows: Rows, items: AgainstItems | None, files: Sequence[str]) -> None:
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
        """Return an index for finding `items` inside texts.

        `least_share` is the lowest share of an item's words that the index must find. `short_items`
        says whether to also search for the items that can only match whole lines.
        """
        items = self.items
        assert items is not None
        # Short items are searched for only if they are whole cells. One turn of a chat, such as
        # "Thank you", would match unrelated rows.
        return self._index(
            (least_share, short_items),
            lambda: ItemIndex(items.texts, items.sources, least_share, items.is_cell & short_items),
        )

    def _index(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._indexes:
                self._indexes[key] = build()
        index: T = self._indexes[key]
        return index

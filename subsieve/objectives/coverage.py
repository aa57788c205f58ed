"""The objective `coverage`: pick rows that together hold as many different items as possible.

An item is, for example, a word or a tag. The streaming algorithm gives rows a probability of being
picked. So for each item, this module tracks the probability that no pick holds the item. The
expected coverage follows exactly from those probabilities.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, Ragged
from subsieve.base.code_table import CodeTable
from subsieve.base.hashing import label_codes
from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.items import SPLITS, Items
from subsieve.errors import InputError, check_number, option, suggest
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Objective, Population
from subsieve.objectives.coded_point import CodedPoint
from subsieve.solve.covering import ItemSolver


@dataclass(frozen=True, kw_only=True)
class Coverage(Objective):
    """Pick rows that together hold as many different items, such as tags or words, as possible.

    The value of a set of picks is the total weight of the items that at least one pick holds.

    Args:
        items: The column with each row's items: a list column, a text column, or a sparse column.
            It may be left out if only one column fits. For a plain matrix, a row's items are the
            numbers of the columns in which the row is not zero. The same holds for lists of 0 and
            1, and for several numeric columns, named as in "a,b" or "tag_*".
        split: How text is cut into items: into lower-case "words", which is the default, into
            "characters", or into "pairs" of adjacent characters.
        item_weights: A mapping from items to their weights, which must be at least 0. An item that
            is not listed weighs 1.

    Example:
        >>> from subsieve import Coverage, select
        >>> data = {"tags": [["a", "b", "c"], ["a", "b"], ["d"]]}
        >>> select(data, k=2, objective=Coverage(items="tags")).indices
        array([0, 2])
    """

    items: str | None = None
    split: str | None = None
    item_weights: Mapping[Any, float] | None = field(default=None, repr=False)
    name = "coverage"

    def __post_init__(self) -> None:
        if self.split not in (None, *SPLITS):
            advice = suggest(str(self.split), SPLITS)
            raise InputError(f"unknown {option('split', self.split)}: {advice}")
        for item, weight in (self.item_weights or {}).items():
            check_number(f"the weight of item {item!r}", weight)

    @cached_property
    def _weights(self) -> CodeTable:
        """Return a table of what it is worth to cover each word or tag, keyed by its hash.

        The weights come from the user's `item_weights`. Anything not listed there has the weight 1.
        """
        known = self.item_weights or {}
        table = CodeTable(1.0)
        slots = table.open(label_codes(pa.array([str(item) for item in known])))
        table.values[slots] = list(known.values())
        return table

    def fields(self) -> Mapping[str, Field]:
        return {"items": Items(self.items, split=self.split)}

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        if not self.item_weights:
            return raw
        items = raw["items"]
        return {"items": Ragged(items.offsets, items.codes, self._weights.get(items.codes))}

    def bind(self, population: Population) -> Function:
        return _CoverageFunction()


class _CoverageFunction(Function):
    """The set function of `Coverage`: the total weight of the items that the picks hold."""

    monotone = nonnegative = cheap = True
    solver = ItemSolver

    def chosen(self) -> Point:
        return _CoveragePoint()


class _CoveragePoint(CodedPoint):
    """Tracks which words or tags the picks cover, to compute the coverage objective and its gains.

    A row may count as picked only with some probability. So for each word or tag, this class stores
    the probability that it is still uncovered.
    """

    def __init__(self) -> None:
        super().__init__(1.0)

    def derivatives(self, rows: Rows) -> Array:
        items: Ragged = rows["items"]
        return items.row_sums(items.values * self.table.get(items.codes))

    def add(self, rows: Rows, weights: Array) -> None:
        items: Ragged = rows["items"]
        slots = self.table.open(items.codes)
        touched, first = np.unique(slots, return_index=True)
        before = self.table.values[touched]
        np.multiply.at(self.table.values, slots, items.spread(1 - weights))
        self.total += float((before - self.table.values[touched]) @ items.values[first])

"""coverage: rows that together hold as many different items as they can."""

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
from subsieve.objectives.coded import CodedPoint
from subsieve.solve.covering import ItemSolver


@dataclass(frozen=True, kw_only=True)
class Coverage(Objective):
    """f(S) = the weight of the items that some row of S holds.

    Args:
        items: A list column, a text column (its lower-case words), or a sparse column. For a
            plain matrix, a row's items are the numbers of its columns that are not zero. So
            it is for lists of 0 and 1, and for numeric columns named as in "a,b" or "tag_*".
        split: What the items of text are: "words", "characters", or "pairs" of characters.
        item_weights: The weight of each item. Items that it leaves out weigh 1.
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
        return _Coverage()


class _Coverage(Function):
    monotone = nonnegative = cheap = True
    solver = ItemSolver

    def chosen(self) -> Point:
        return _Missed()


class _Missed(CodedPoint):
    """x, as the chance that each item is still missing."""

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

"""The state that the objectives `coverage`, `max-cut` and `revenue` keep for a selection.

These objectives work on items or on the nodes of a graph, each identified by a 64-bit code. They
keep a table by code. For example, `coverage` stores the probability that an item is not yet
covered.
"""

from typing import Self

from subsieve.base.arrays import Array
from subsieve.base.code_table import CodeTable
from subsieve.functions.function import Point


class CodedPoint(Point):
    """A growing selection of rows, summarized in a table with an entry per item or graph node.

    The subclass decides what an entry means. For coverage, it is the probability that no selected
    row holds the item.

    Attributes:
        table: The entries, by the 64-bit id of the item or node. An entry starts as `default`.
        total: The objective's value for the selection, which a subclass's `add` must keep current.
    """

    def __init__(self, default: float | Array) -> None:
        self.table = CodeTable(default)
        self.total = 0.0

    def copy(self) -> Self:
        duplicate = super().copy()
        duplicate.table = self.table.copy()
        return duplicate

    def value(self) -> float:
        return self.total

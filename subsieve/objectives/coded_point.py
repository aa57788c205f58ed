"""The base class of the points of `coverage`, `max-cut` and `revenue`.

These objectives identify each item or node by a 64-bit code, and keep a number or two per code.
"""

from typing import Self

from subsieve.base.arrays import Array
from subsieve.base.code_table import CodeTable
from subsieve.functions.function import Point


class CodedPoint(Point):
    """A fractional solution x that is stored as a table with an entry for each item or node.

    Attributes:
        table: The entries, by the item's or node's code. A code that was never written has the
            entry `default`.
        total: The value F(x) of the solution, which a subclass's `add` must keep up to date.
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

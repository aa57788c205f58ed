"""The point that the objectives on items and nodes have in common."""

from typing import Self

from subsieve.base.arrays import Array
from subsieve.base.code_table import CodeTable
from subsieve.functions.function import Point


class CodedPoint(Point):
    """x, as an entry in `table` for each item or node. `add` keeps `total` at F(x)."""

    def __init__(self, default: float | Array) -> None:
        self.table = CodeTable(default)
        self.total = 0.0

    def copy(self) -> Self:
        twin = super().copy()
        twin.table = self.table.copy()
        return twin

    def value(self) -> float:
        return self.total

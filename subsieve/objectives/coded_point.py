"""The base class with which `coverage`, `max-cut` and `revenue` track the rows picked so far.

All three compute marginal gains from a hash table with 64-bit keys. For `coverage`, a key is the
hash of a word or tag, and the table says whether the picks cover it. For the other two, a key
identifies a node of a graph.
"""

from typing import Self

from subsieve.base.arrays import Array
from subsieve.base.code_table import CodeTable
from subsieve.functions.function import Point


class CodedPoint(Point):
    """The rows picked so far, summarized in a hash table from which marginal gains are computed.

    The subclass decides what the table holds. For example, the coverage objective has an entry for
    each word or tag, which records whether the picks cover it.

    Attributes:
        table: The hash table, with 64-bit keys. A missing key has the value `default`.
        total: The objective's value for the picks. A subclass must update it when it adds rows.
    """

    # If rows are picked with some probability, coverage's entry is the probability that the word or
    # tag is still uncovered.

    def __init__(self, default: float | Array) -> None:
        self.table = CodeTable(default)
        self.total = 0.0

    def copy(self) -> Self:
        duplicate = super().copy()
        duplicate.table = self.table.copy()
        return duplicate

    def value(self) -> float:
        return self.total

"""Counts the values in the columns of --keep-together and --stratify, over the whole input."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from subsieve.base.rows import Rows
from subsieve.columns.cell_values import CLASS_VALUES, UNIT_VALUES, values_in

# The most classes in a column of --stratify. Every worker holds a count for each part and class.
MAX_CLASSES = 50_000


@dataclass(frozen=True)
class ValueCounts:
    """Counts over some rows, which can be merged in any order.

    Attributes:
        empty: For each column of --keep-together, how many rows have no value in it.
        classes: For each column of --stratify, how many rows have each value, with "" for the rows
            that have none. A column with more than `MAX_CLASSES` values has None.
    """

    empty: Counter[str]
    classes: Mapping[str, Counter[str] | None]

    @staticmethod
    def of(rows: Rows) -> "ValueCounts":
        empty, classes = Counter[str](), dict[str, Counter[str] | None]()
        for name in rows[UNIT_VALUES].column_names if UNIT_VALUES in rows.columns else ():
            empty[name] = _count_empty(rows[UNIT_VALUES][name])
        for name in rows[CLASS_VALUES].column_names if CLASS_VALUES in rows.columns else ():
            column = rows[CLASS_VALUES][name]
            values, counts = (
                a.to_pylist() for a in pc.value_counts(values_in(column)[1]).flatten()
            )
            counted = Counter(dict(zip(values, counts, strict=True)))
            classes[name] = _unless_too_many(counted + Counter({"": _count_empty(column)}))
        return ValueCounts(empty, classes)

    def merge(self, other: "ValueCounts") -> "ValueCounts":
        classes = {}
        for name, counts in self.classes.items():
            more = other.classes[name]
            classes[name] = _unless_too_many(counts + more) if counts and more else None
        return ValueCounts(self.empty + other.empty, classes)


def _count_empty(lists: object) -> int:
    return int(np.count_nonzero(np.asarray(pc.list_value_length(lists)) == 0))


def _unless_too_many(counts: Counter[str]) -> Counter[str] | None:
    return counts if len(counts) <= MAX_CLASSES else None

"""What the workers of a split measure, and hand over to the code that builds the report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.goals.base import merge_optional
from subsieve.report.split.copies import CopyCounts
from subsieve.report.split.totals import PartTotals

LISTED_PAIRS = 10  # how many of the most similar pairs that cross parts the report lists


class NamedRow(NamedTuple):
    """A row that the report points to.

    Attributes:
        part: The index of the row's part.
        number: The row's number in the order in which the split sorted the rows.
        position: The row's place in the input.
        text: The start of the text by which the row was compared, if there is one.
    """

    part: int
    number: int
    position: int
    text: str | None = None


class CrossingPair(NamedTuple):
    """Two similar rows that are in different parts."""

    similarity: float
    first: NamedRow
    second: NamedRow

    @staticmethod
    def most_similar(pairs: Iterable["CrossingPair"]) -> list["CrossingPair"]:
        """Return the few pairs that the report lists, each once, with the most similar first."""
        return sorted(set(pairs), key=lambda pair: (-pair.similarity, pair[1:]))[:LISTED_PAIRS]


class LargeUnit(NamedTuple):
    """One of the largest units, with its first row and that row's values for --keep-together."""

    rows: int
    first: NamedRow
    values: Mapping[str, str]


@dataclass(frozen=True)
class RangeMeasurements:
    """What was measured on the rows of some ranges. It can be merged in any order.

    Attributes:
        totals: The sums of the columns and the classes, by part.
        copies: The rows' hashes, if the split did not match rows.
        listed: The first row of each of the largest units, with its values for --keep-together.
    """

    totals: PartTotals | None = None
    copies: CopyCounts | None = None
    listed: tuple[tuple[NamedRow, Mapping[str, str]], ...] = ()

    def merge(self, other: "RangeMeasurements") -> "RangeMeasurements":
        return RangeMeasurements(
            merge_optional(self.totals, other.totals),
            merge_optional(self.copies, other.copies),
            self.listed + other.listed,
        )


class StratifiedColumn(NamedTuple):
    """One column of --stratify: its classes' names, and whether they are ranges of numbers."""

    column: str
    names: Sequence[str]
    is_binned: bool


@dataclass(frozen=True)
class SplitFindings:
    """Everything that the report of a split is built from.

    Attributes:
        summary, scales: The statistics of the input's rows and columns.
        totals: The sums of the columns and the classes, by part.
        stratified: The columns of --stratify, in the order of `totals.classes`.
        part_units: The number of units in each part.
        largest: The largest units, largest first.
        randomly_cut: How many units would be cut, on average, if single rows were split at random.
        crossing_copies: How many rows have an exact copy in another part, if rows were not matched.
        search: The report's fields on how alike rows were searched for, if they were.
        pairs: The most similar pairs that cross parts.
    """

    summary: InputSummary
    scales: Scales
    totals: PartTotals
    stratified: Sequence[StratifiedColumn]
    part_units: Array
    largest: Sequence[LargeUnit]
    randomly_cut: float
    crossing_copies: int | None
    search: Mapping[str, Any] | None
    pairs: Sequence[CrossingPair] = field(default=())

    @property
    def shown_positions(self) -> Array:
        """The sorted positions of the input rows that the report points to."""
        rows = [row for pair in self.pairs for row in (pair.first, pair.second)]
        rows += [unit.first for unit in self.largest]
        return np.unique(np.array([row.position for row in rows], np.uint64))

"""What `select` and `Stream` return."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from subsieve.base.arrays import Array


@dataclass(frozen=True)
class Selection:
    """The picks, best first.

    Attributes:
        indices: Their row numbers, from 0. For an edge list, the nodes themselves.
        gains: What each adds to those before it.
        rows: The picked rows: in the form of the input from `select`, and as an Arrow table from
            `Stream` or for an edge list.
        report: The same fields as the JSON report.
        weights: How many rows are nearest to each, with `weights=True` or a goal that gives them.
        assignments: With `assignments=True`, what became of each row: an Arrow table in the
            input's order, of `_status`, `_match_file`, `_match_row`, `_match_rank` and `_distance`.
    """

    indices: Array
    gains: Array
    rows: Any = dataclasses.field(repr=False)
    report: dict[str, Any] = dataclasses.field(repr=False)
    weights: Array | None = dataclasses.field(default=None, repr=False)
    assignments: pa.Table | None = dataclasses.field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def value(self) -> float:
        """The objective of the picks: exact, unless the report has `value_is_estimate`."""
        return float(self.report["value"])

    @property
    def upper_bound(self) -> float | None:
        """A number that no k rows can exceed."""
        bound: float | None = self.report["upper_bound"]
        return bound

    @property
    def guarantee(self) -> float | None:
        """The share of the optimum that is proved in expectation, if the proof covers this run."""
        share: float | None = self.report["guarantee"]
        return share

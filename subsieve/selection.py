"""What `select` and `Stream` return."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.logs import root_logger_kept
from subsieve.report.audit import DropAudit
from subsieve.report.result import PageExamples


class PageData(NamedTuple):
    """What the summary and the page show beside the report.

    Attributes:
        picks: The best picks of each group, with `_rank`, `_gain`, `_file` and `_row`.
        listed: How many of those each group has.
        gallery, pairs: The fields of the page's `ExampleGallery` and `MatchedPairs`.
    """

    picks: pa.Table
    listed: Sequence[int]
    planes: Sequence[tuple[Array, Array] | None] = ()
    gallery: tuple[PageExamples, pa.Table] | None = None
    pairs: tuple[DropAudit | None, DropAudit | None, Mapping[tuple[int, int], Any]] | None = None


@dataclass(frozen=True)
class Selection:
    """The picks, best first, and group after group if there are groups.

    Printed, it gives the command's summary and warnings. A notebook shows the top of its page.

    Attributes:
        indices: Their row numbers, from 0; of files, each in its own. For an edge list, the nodes.
        gains: What each adds to those before it.
        rows: The picked rows, in the form of the input. They are an Arrow table from `Stream`, for
            an edge list, and for files, where they have the command's added columns.
        report: The same fields as the JSON report.
        weights: How many rows are nearest to each, with `weights=True` or a goal that gives them.
        assignments: With `assignments=True`, what became of each row: an Arrow table in the
            input's order, of `_status`, `_match_file`, `_match_row`, `_match_rank` and `_distance`.
    """

    indices: Array
    gains: Array
    rows: Any
    report: dict[str, Any]
    weights: Array | None = None
    assignments: pa.Table | None = None
    _page: PageData | None = dataclasses.field(default=None, compare=False)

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

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page if the name ends in .html, and else JSON.

        The page has its map, charts and example rows if `select` ran in a notebook, or was given
        an .html `report`.
        """
        with root_logger_kept():
            from subsieve.command.output.publishing import Outputs
            from subsieve.command.output.reports import encode_any_report

        with Outputs() as outputs:
            name = os.fspath(path)
            outputs.write(name, encode_any_report(name, self.report, self._html))

    def __repr__(self) -> str:
        from subsieve.present.summary import summarize

        picks = self._shown().picks
        noun = "node" if "node" in picks.column_names and picks["_row"].null_count else "row"
        return "\n".join(summarize(self.report, picks, noun))

    def _repr_html_(self) -> str:
        return self._html(top=True)

    def _html(self, top: bool = False) -> str:
        with root_logger_kept():
            from subsieve.present.html import page
            from subsieve.present.html.examples import ExampleGallery
            from subsieve.present.html.pairs import MatchedPairs, SourceRow

        own = self._shown()
        gallery, pairs = own.gallery and ExampleGallery(*own.gallery), None
        if top:
            return page.render_top(self.report, own.planes, self.gains, gallery)
        if own.pairs:
            cells = {key: SourceRow(*each) for key, each in own.pairs[2].items()}
            pairs = MatchedPairs(*own.pairs[:2], cells)
        parts = own.picks, own.planes, self.gains, own.listed, gallery, pairs
        return page.render_html(self.report, *parts)

    def _shown(self) -> PageData:
        if self._page is not None:
            return self._page
        nodes = isinstance(self.rows, pa.Table) and self.rows.column_names == ["node"]
        table = self.rows if isinstance(self.rows, pa.Table) else pa.table({})
        numbers = None if nodes else self.indices
        return PageData(as_picks(table, numbers, 1 + np.arange(len(self)), self.gains), [len(self)])


def as_picks(
    table: pa.Table, numbers: Array | None, ranks: Array, gains: Array, weights: Array | None = None
) -> pa.Table:
    """Rows in memory with the columns that the command adds to picks."""
    from subsieve.command.output.columns import with_added

    index = pa.table(
        {"rank": ranks, "gain": gains, "weight": ranks if weights is None else weights}
    )
    rows = pa.nulls(len(ranks), pa.int64()) if numbers is None else pa.array(numbers)
    return with_added(table, index, pa.nulls(len(ranks), pa.string()), rows, weights is not None)

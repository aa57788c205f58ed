"""Defines `Selection`, the result of `select` and `Stream`: the picked rows and a report on them.

A `Selection` can also display itself in a notebook or as an HTML page.
"""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array

if TYPE_CHECKING:
    from subsieve.present.page_data import PageData, PageResult, RowFetcher


@dataclass(frozen=True)
class ListedPicks:
    """A copy of a run's top-ranked picks, kept for a later printed summary or HTML report.

    A run makes one selection, or with `group_by` one for each value of that column.

    Attributes:
        table: The input's rows for these picks, one selection after another.
        numbers: The input row number of each pick, or None for the nodes of a graph.
        counts: How many of the picks belong to each selection.
        gains: How much each pick adds to the objective.
        weights: How many input rows are nearest to each pick, if the run counted them.
        planes: For each selection, the 2-D coordinates of some input rows and of the picks, for a
            scatter plot.
    """

    table: pa.Table
    numbers: Array | None
    counts: Sequence[int]
    gains: Array
    weights: Array | None = None
    planes: Sequence[tuple[Array, Array] | None] = ()

    def page_data(
        self, result: "PageResult | None" = None, fetcher: "RowFetcher | None" = None
    ) -> "PageData":
        """Return what the summary and the HTML report show: the picks with their ranks and gains.

        Pass both arguments to include example rows too, such as pairs of duplicates. `result` says
        which rows are the examples, and `fetcher` looks up their cells.
        """
        from subsieve.present.page_data import assemble_page

        ranks = np.concatenate([np.zeros(0, np.int64), *(1 + np.arange(n) for n in self.counts)])
        picks = as_picks(self.table, self.numbers, ranks, self.gains, self.weights)
        return assemble_page(picks, self.counts, self.planes, result, fetcher)


@dataclass(frozen=True)
class Selection:
    """The rows that `select` or a `Stream` picked, with a report on how good they are.

    The picks are ordered best first, and group after group if there are groups. Printing a
    selection gives the same summary and warnings as the command. A notebook shows the top of the
    report's HTML page.

    Attributes:
        indices: The row number of each pick, from 0. If the input is files, a row is numbered
            within its file. For an edge list, these are the picked nodes.
        gains: How much each pick adds to the objective, given the picks before it.
        rows: The picked rows, in the same form as the input. They are an Arrow table for a
            `Stream`, an edge list or files. For files, they have the columns that the command adds.
        report: A dict with the same fields as the command's JSON report.
        weights: For each pick, how many rows have it as their nearest pick. It is None unless
            `weights=True` was passed, or the goal gives weights.
        assignments: With `assignments=True`, what became of each input row. It is an Arrow table
            in the input's order, with the columns `_status`, `_match_file`, `_match_row`,
            `_match_rank` and `_distance`.

    Example:
        >>> from subsieve import FeatureBased, select
        >>> picked = select([[9, 0], [8, 0], [0, 4]], k=2, objective=FeatureBased())
        >>> picked.rows, picked.value
        ([[9, 0], [0, 4]], 5.0)
    """

    indices: Array
    gains: Array
    rows: Any
    report: dict[str, Any]
    weights: Array | None = None
    assignments: pa.Table | None = None
    _page: "ListedPicks | PageData | None" = dataclasses.field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def value(self) -> float:
        """The objective's value for the picks. It is exact unless `report["value_is_estimate"]`."""
        return float(self.report["value"])

    @property
    def upper_bound(self) -> float | None:
        """A proven limit on the objective's value for any k rows, or None if no bound applies."""
        bound: float | None = self.report["upper_bound"]
        return bound

    @property
    def guarantee(self) -> float | None:
        """The share of the best possible value that the algorithm is proven to reach on average.

        It is None if the proof does not cover this run.
        """
        share: float | None = self.report["guarantee"]
        return share

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report to `path`: as a web page if the name ends in .html, and else as JSON.

        The page has its map, charts and example rows only if `select` ran in a notebook, or was
        given a `report` path that ends in .html.
        """
        from subsieve.command.output.publishing import Outputs
        from subsieve.command.output.reports import encode_any_report

        with Outputs() as outputs:
            name = os.fspath(path)
            outputs.write(name, encode_any_report(name, self.report, self._html))

    def __repr__(self) -> str:
        from subsieve.present.summary import summarize

        picks = self._page_data().picks
        noun = "node" if "node" in picks.column_names and picks["_row"].null_count else "row"
        return "\n".join(summarize(self.report, picks, noun))

    def _repr_html_(self) -> str:
        return self._page_data().render_top(self.report, self.gains)

    def _html(self) -> str:
        return self._page_data().render(self.report, self.gains)

    def _page_data(self) -> "PageData":
        """Return the picked rows and plot coordinates that the summary and the HTML report show."""
        # Of many picks, it may hold only the top-ranked ones.
        # Any data that the run did not prepare is put together here, only when it is needed.
        page = self._page
        if page is None:
            nodes = isinstance(self.rows, pa.Table) and self.rows.column_names == ["node"]
            table = self.rows if isinstance(self.rows, pa.Table) else pa.table({})
            page = ListedPicks(table, None if nodes else self.indices, [len(self)], self.gains)
        return page.page_data() if isinstance(page, ListedPicks) else page


def as_picks(
    table: pa.Table, numbers: Array | None, ranks: Array, gains: Array, weights: Array | None = None
) -> pa.Table:
    """Return rows picked in memory with the columns that the command adds to its picks.

    Those are `_rank`, `_gain`, `_file` (all null), `_row`, and `_weight` if there are `weights`.
    `numbers` holds the input row numbers for `_row`, and is None for the nodes of a graph.
    """
    from subsieve.command.output.columns import with_result_columns

    index = pa.table(
        {"rank": ranks, "gain": gains, "weight": ranks if weights is None else weights}
    )
    rows = pa.nulls(len(ranks), pa.int64()) if numbers is None else pa.array(numbers)
    return with_result_columns(
        table, index, pa.nulls(len(ranks), pa.string()), rows, weights is not None
    )

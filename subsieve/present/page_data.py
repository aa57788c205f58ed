"""Assembles the data that the HTML page shows besides the report.

A run names the rows to show only by their positions. `assemble_page` looks them up through a
`RowFetcher`, so it serves both `select` on data in memory and the command on files.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.present.html import page
from subsieve.present.html.examples import ExampleGallery
from subsieve.present.html.pairs import MatchedPairs, SourceRow
from subsieve.report.assignments import MatchSource
from subsieve.report.audit import DropAudit
from subsieve.report.result import PageExamples


class PageData(NamedTuple):
    """The rows and coordinates that a run's printed summary and HTML report show.

    With --group-by, a run makes one selection for each value of that column. Otherwise it makes
    one.

    Attributes:
        picks: The top-ranked picks of each selection, with `_rank`, `_gain`, `_file` and `_row`.
        listed: How many rows of `picks` belong to each selection.
        planes: For each selection, the 2-D coordinates of some input rows and of the picks, for a
            scatter plot.
        gallery: Example rows to show beside their nearest picks.
        pairs: Rows that were dropped as duplicates, to show beside the rows that they resemble.
    """

    picks: pa.Table
    listed: Sequence[int]
    planes: page.MapCoordinates
    gallery: ExampleGallery | None = None
    pairs: MatchedPairs | None = None

    def render(self, report: Mapping[str, Any], gains: Array) -> str:
        """Return the whole HTML page, given the run's report and the gains of all its picks."""
        return page.render_html(
            report, self.picks, self.planes, gains, self.listed, self.gallery, self.pairs
        )

    def render_top(self, report: Mapping[str, Any], gains: Array) -> str:
        """Return the headline and the first charts of the page, as HTML for a notebook."""
        return page.render_top(report, self.planes, gains, self.gallery)


class PageResult(Protocol):
    """The part of a run's result that lists the example rows for the HTML report.

    The examples are rows near to or far from the picks, and pairs of duplicates.
    """

    @property
    def examples(self) -> PageExamples | None:
        """Example rows for the HTML report: some near the picks, and some far from every pick.

        This is None if the run gathered no examples.
        """

    @property
    def audit(self) -> DropAudit | None:
        """Counts and example pairs of the rows dropped as duplicates, for the HTML report.

        It is None if the run gathered none, for example because it did not look for duplicates.
        """

    @property
    def leaks(self) -> DropAudit | None:
        """Counts and examples of input rows that nearly duplicate a row of the user's test set.

        They are for the HTML report, and are None if the run had no test set or gathered none.
        """


class RowFetcher(Protocol):
    """Looks up the cells of the rows that the HTML report shows, in memory or in files.

    A row is identified by its position: its file and row number, packed into one integer.
    """

    def like_picks(self, positions: Array) -> pa.Table | None:
        """Return the input rows at `positions`, in that order, with the same columns as the picks.

        The result is None if the rows are not available, as after a single pass over a pipe.
        """

    def source_rows(self, source: MatchSource, positions: Array) -> Mapping[int, SourceRow]:
        """Return a dict from each of `positions` to that row's file, row number and cells.

        A position is a file and row number packed into one integer. `source` says which data set
        the rows are in: the input, the rows chosen before this run, or the user's test set.
        """


def assemble_page(
    picks: pa.Table,
    listed: Sequence[int],
    planes: page.MapCoordinates,
    result: PageResult | None = None,
    fetcher: RowFetcher | None = None,
) -> PageData:
    """Return the data of a run's HTML report, with the cells of every row that it shows.

    A run makes one selection, or with --group-by one for each value of that column.

    Args:
        picks: The top-ranked picks of each selection, one selection after another.
        listed: How many rows of `picks` belong to each selection.
        planes: For each selection, the 2-D coordinates of some input rows and of the picks, for a
            scatter plot.
        result: Lists example rows to show, such as pairs of duplicates. None shows no examples.
        fetcher: Looks up the cells of the rows that `result` lists.
    """
    # `result` is None if the run has groups, or was not asked for an HTML report.
    if result is None or fetcher is None:
        return PageData(picks, listed, planes)
    gallery = None if result.examples is None else _gallery(result.examples, fetcher)
    return PageData(picks, listed, planes, gallery, _pairs(result, fetcher))


def _gallery(examples: PageExamples, fetcher: RowFetcher) -> ExampleGallery:
    """Return `examples` together with the cells of the input rows that it lists for display.

    If the input cannot be read again, as with --one-pass, the list of rows is emptied.
    """
    # Even then the result keeps the rest of `examples`, which holds the data for the report's
    # charts.
    rows = fetcher.like_picks(np.array([row.position for row in examples.shown], np.uint64))
    if rows is None:
        return ExampleGallery(examples._replace(shown=[]), pa.table({}))
    return ExampleGallery(examples, rows)


def _pairs(result: PageResult, fetcher: RowFetcher) -> MatchedPairs:
    """Return the pairs of alike rows that the HTML report shows, with the cells of each row.

    In some pairs an input row duplicates a kept row. In the others it matches a row of the test
    set.
    """
    audits = [audit for audit in (result.audit, result.leaks) if audit is not None]
    rows: dict[tuple[int, int], SourceRow] = {}
    for source in (MatchSource.INPUT, MatchSource.INITIAL, MatchSource.AGAINST):
        if wanted := {int(position) for audit in audits for position in audit.positions(source)}:
            found = fetcher.source_rows(source, np.array(sorted(wanted), np.uint64))
            rows |= {(int(source), position): row for position, row in found.items()}
    return MatchedPairs(result.audit, result.leaks, rows)

"""The Beam elements in which a pipeline's results travel to the code that outputs them.

A result may be too large for one element. So `as_elements` splits it into three kinds:

    ReportedResult: The report.
    PickedRows: A block of picked rows.
    AssignedRows: A block of input rows, each with its nearest pick, if the user asked for that.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.report.assignments import MatchSource
from subsieve.report.audit import DropAudit
from subsieve.report.fields import Report
from subsieve.report.result import GroupResult, PageExamples


@dataclass(frozen=True)
class PickedRows:
    """A block of picked rows, small enough to be a Beam element.

    Attributes:
        group: The value of --group-by that the rows were picked for.
        ranks: Each pick's place in the output for that value, counted from 1.
        rows: The picked rows.
        gains: How much each pick adds to the objective, given the picks before it.
        weights: How many input rows are nearest to each pick, if the job asks for weights.
    """

    group: str
    ranks: Array
    rows: Rows
    gains: Array
    weights: Array | None = None


@dataclass(frozen=True)
class ReportedResult:
    """The report of one finished selection, with the data for its HTML page, as a Beam element.

    Attributes:
        group: The value of --group-by that the selection is for.
        report: The report.
        found: Which of the user's earlier picks (`--initial`) occur in the input, as hashes.
        plane: The 2-D coordinates of some random rows and of the picks for a scatter plot, or None.
        examples: The example rows and charts that the page shows.
        audit: Examples of the rows that were dropped as duplicates.
        leaks: Examples of the rows that were dropped because they match a row of the test set.
    """

    # The picks travel separately, as `PickedRows`.

    group: str
    report: Report
    found: Array
    plane: tuple[Array, Array] | None
    examples: PageExamples | None = None
    audit: DropAudit | None = None
    leaks: DropAudit | None = None

    def shown(self, source: MatchSource) -> Array:
        """Return the sorted positions of the rows that appear as examples in the HTML report.

        Only rows from the data set `source`, such as the input or the test set, are included. A
        position is a row's file number and row number, packed into one integer.
        """
        examples = self.examples.shown if self.examples and source == MatchSource.INPUT else ()
        positions = [audit.positions(source) for audit in (self.audit, self.leaks) if audit]
        return np.unique(
            np.concatenate([np.array([row.position for row in examples], np.uint64), *positions])
        )


@dataclass(frozen=True)
class AssignedRows:
    """A block of input rows, with columns that say what became of each row.

    For example, a row may have been picked, be represented by a pick, or be dropped as a duplicate.
    """

    group: str
    rows: Rows


def as_assigned(group: str, rows: Rows) -> Iterator[AssignedRows]:
    """Split rows of the `--assignments` output into Beam elements of bounded size.

    Each row has columns that say whether it was picked or dropped, and which pick is nearest to it.
    """
    return (AssignedRows(group, block) for block in rows.blocks())


def as_elements(
    group: str, result: GroupResult
) -> Iterator[PickedRows | ReportedResult | AssignedRows]:
    """Split the result of one selection into Beam elements of bounded size.

    They hold the report, any rows for `--assignments` (each input row with its nearest pick), and
    the picks. Each is labelled with `group`, the selection's value of --group-by.
    """
    yield ReportedResult(
        group, result.report, result.found, result.plane, result.examples, result.audit
    )
    yield from as_assigned(group, Rows.concat(result.assigned))
    yield from as_picked(
        group, np.arange(1, len(result.picks) + 1), result.picks, result.gains, result.weights
    )


def as_picked(
    group: str, ranks: Array, picks: Rows, gains: Array, weights: Array | None
) -> Iterator[PickedRows]:
    """Split picked rows into Beam elements of bounded size, labelled with the name `group`.

    `ranks`, `gains` and `weights` each hold one number for each pick, and are split with the rows.
    """
    span = slice(0, 0)
    for rows in picks.blocks():
        span = slice(span.stop, span.stop + len(rows))
        yield PickedRows(
            group, ranks[span], rows, gains[span], None if weights is None else weights[span]
        )

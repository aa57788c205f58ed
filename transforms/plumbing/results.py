"""A group's result as elements of bounded size."""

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
    """Some picks of a group, with their ranks from 1."""

    group: str
    ranks: Array
    rows: Rows
    gains: Array
    weights: Array | None = None


@dataclass(frozen=True)
class ReportedResult:
    """The rest of a group's Result."""

    group: str
    report: Report
    found: Array
    plane: tuple[Array, Array] | None
    examples: PageExamples | None = None
    audit: DropAudit | None = None
    leaks: DropAudit | None = None

    def shown(self, source: MatchSource) -> Array:
        """The ties of the rows from this source that a page shows beside others."""
        own = self.examples.shown if self.examples and source == MatchSource.INPUT else ()
        positions = [audit.positions(source) for audit in (self.audit, self.leaks) if audit]
        return np.unique(
            np.concatenate([np.array([each.position for each in own], np.uint64), *positions])
        )


@dataclass(frozen=True)
class AssignedRows:
    """Some rows of a group, with their assignments."""

    group: str
    rows: Rows


def as_assigned(group: str, rows: Rows) -> Iterator[AssignedRows]:
    return (AssignedRows(group, block) for block in rows.blocks())


def as_elements(
    group: str, result: GroupResult
) -> Iterator[PickedRows | ReportedResult | AssignedRows]:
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
    span = slice(0, 0)
    for rows in picks.blocks():
        span = slice(span.stop, span.stop + len(rows))
        yield PickedRows(
            group, ranks[span], rows, gains[span], None if weights is None else weights[span]
        )

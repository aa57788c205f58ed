"""A group's result as elements of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.report.assignments import Source
from subsieve.report.audit import Audit
from subsieve.report.result import Exhibits, Result


@dataclass(frozen=True)
class Picked:
    """Some picks of a group, with their ranks from 1."""

    group: str
    ranks: Array
    rows: Rows
    gains: Array
    weights: Array | None = None


@dataclass(frozen=True)
class Reported:
    """The rest of a group's Result."""

    group: str
    report: dict[str, Any]
    found: Array
    plane: tuple[Array, Array] | None
    exhibits: Exhibits | None = None
    audit: Audit | None = None
    leaks: Audit | None = None

    def shown(self, source: Source) -> Array:
        """The ties of the rows from this source that a page shows beside others."""
        own = self.exhibits.shown if self.exhibits and source == Source.INPUT else ()
        ties = [audit.ties(source) for audit in (self.audit, self.leaks) if audit]
        return np.unique(np.concatenate([np.array([each.tie for each in own], np.uint64), *ties]))


@dataclass(frozen=True)
class Assigned:
    """Some rows of a group, with their assignments."""

    group: str
    rows: Rows


def as_assigned(group: str, rows: Rows) -> Iterator[Assigned]:
    return (Assigned(group, block) for block in rows.blocks())


def as_elements(group: str, result: Result) -> Iterator[Picked | Reported | Assigned]:
    yield Reported(group, result.report, result.found, result.plane, result.exhibits, result.audit)
    yield from as_assigned(group, Rows.concat(result.assigned))
    yield from as_picked(
        group, np.arange(1, len(result.picks) + 1), result.picks, result.gains, result.weights
    )


def as_picked(
    group: str, ranks: Array, picks: Rows, gains: Array, weights: Array | None
) -> Iterator[Picked]:
    span = slice(0, 0)
    for rows in picks.blocks():
        span = slice(span.stop, span.stop + len(rows))
        yield Picked(
            group, ranks[span], rows, gains[span], None if weights is None else weights[span]
        )

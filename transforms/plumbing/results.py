"""A group's result as elements of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows
from subsieve.steps.result import Result


@dataclass(frozen=True)
class Picked:
    """Consecutive picks of a group, of which the first has this `rank`, from 1."""

    group: str
    rank: int
    rows: Rows
    gains: Array


@dataclass(frozen=True)
class Reported:
    """The rest of a group's Result."""

    group: str
    report: dict[str, Any]
    found: Array
    plane: tuple[Array, Array] | None


def as_elements(group: str, result: Result) -> Iterator[Picked | Reported]:
    yield Reported(group, result.report, result.found, result.plane)
    done = 0
    for rows in result.picks.blocks():
        yield Picked(group, done + 1, rows, result.gains[done : done + len(rows)])
        done += len(rows)

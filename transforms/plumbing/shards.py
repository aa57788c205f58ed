"""Shards: the elements that every scan takes. One holds rows, or knows how to read them again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import apache_beam as beam

from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.errors import BadRow, InputError
from subsieve.features.usage import ColumnUsage
from subsieve.plan.parts import ReadingPlan

UNGROUPED = ""  # the one group of a job that has no groups
REJECTED = "rejected"  # the tag of outputs whose elements are lists of (group, BadRow)

Flow = dict[str, beam.PCollection]  # the named PCollections that stages take and give


@dataclass(frozen=True)
class ExtractedShard:
    """Checked rows by group, and the bad rows that were among them. It is its own shard.

    Attributes:
        shape: Rows of different shapes, such as vector lengths, cannot be compared.
        bucket: For nodes, the bucket that they were grouped in.
    """

    blocks: GroupedRows = field(default_factory=GroupedRows)
    bad: Sequence[tuple[str, BadRow]] = ()
    shape: str = ""
    usage: ColumnUsage = field(default_factory=ColumnUsage)
    bucket: int = 0

    def extracted(self, with_content: bool = False) -> Iterator["ExtractedShard"]:
        yield self


@runtime_checkable
class Shard(Protocol):
    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        """The rows, in order. `with_content` asks that bad rows come with their content."""


def require_good(reading: ReadingPlan, bad: Sequence[tuple[str, BadRow]]) -> None:
    if bad and not reading.skip_bad_rows:
        row = bad[0][1]
        if row.file is not None:
            raise InputError(f"{row} (--bad-rows FILE sets bad rows aside and goes on)")
        raise InputError(
            f"{row}, in {repr(row.content)[:200]} (skip_bad_rows=True sets bad rows aside)"
        )


def reject(
    reading: ReadingPlan, bad: Sequence[tuple[str, BadRow]], late: bool = False
) -> Iterator[Any]:
    """Stop the run at a bad row, or count and emit it, as the job says. Late ones never stop it."""
    if bad:
        if not late:
            require_good(reading, bad)
        metrics.REJECTED.inc(len(bad))
        yield beam.pvalue.TaggedOutput(REJECTED, list(bad))

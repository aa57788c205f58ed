"""Shards, the Beam elements in which the input travels, and the handling of bad rows.

A shard either holds a batch of rows, or knows how to read them, for example from a piece of a file.
Every scan of the input is a ParDo over the shards. The modules in `sources/` create them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import apache_beam as beam

from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.errors import BadRow, InputError
from subsieve.features.usage import ColumnUsage
from subsieve.plan.parts import ReadingPlan

UNGROUPED = ""  # the name of the only group of a job that does not group its rows
REJECTED = "rejected"  # the tag of outputs whose elements are lists of (group, BadRow)

Flow = dict[str, beam.PCollection]  # the named PCollections that stages take and give


@dataclass(frozen=True)
class ExtractedShard:
    """A batch of input rows whose features have been read, with the unusable rows set apart.

    Attributes:
        blocks: The usable rows, split by their value of --group-by.
        bad: A (--group-by value, `BadRow`) pair for each unusable row, such as one that holds NaN.
        shape: Describes the features, such as "128 values in 'embedding'".
        usage: Which input columns were used for the features, for the report.
        bucket: If the rows are a graph's nodes, the number that their ids were hashed to.
    """

    # Rows of different shapes cannot be compared. This class implements the `Shard` protocol too,
    # by yielding itself.

    blocks: GroupedRows = field(default_factory=GroupedRows)
    bad: Sequence[tuple[str, BadRow]] = ()
    shape: str = ""
    usage: ColumnUsage = field(default_factory=ColumnUsage)
    bucket: int = 0

    def extracted(self, with_content: bool = False) -> Iterator["ExtractedShard"]:
        yield self


@runtime_checkable
class Shard(Protocol):
    """A piece of the input, as a Beam element that can produce its rows any number of times."""

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        """Read this piece of the input in order, and yield batches of rows with their features.

        Each batch lists its unusable rows separately, such as those that hold NaN. If
        `with_content` is true, these keep all their columns, so that they can be shown to the user.
        """


def require_good(reading: ReadingPlan, bad: Sequence[tuple[str, BadRow]]) -> None:
    """Raise an `InputError` for the first of the `bad` rows, unless the job skips bad rows."""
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
    """Count bad rows, and yield them as one element of the output that is tagged "rejected".

    If the job does not skip bad rows, raise an `InputError` instead. Rows that are rejected for
    arriving `late` in a stream never raise an error.
    """
    if bad:
        if not late:
            require_good(reading, bad)
        metrics.REJECTED.inc(len(bad))
        yield beam.pvalue.TaggedOutput(REJECTED, list(bad))

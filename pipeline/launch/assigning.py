"""Writes the output of --assignments, which says what became of every input row.

The selection knows a row only by its position. So each worker reads its shard of the input again,
joins the rows to their assignments, and writes them as Parquet parts. `finish_assignments` then
checks the parts, and merges them if the output is a single file.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.results import AssignedRows
from subsieve.beam.plumbing.steps import in_global_window
from subsieve.beam.sources.file_shards import FileShard, file_and_row
from subsieve.command.launch.fetching import FetchDestination, by_shard, shard_starts, whole_rows
from subsieve.command.launch.handover import Handover
from subsieve.command.options.file_job import FileJob
from subsieve.command.output.columns import append_columns
from subsieve.command.output.folders import part_name
from subsieve.command.output.parts import give_one_schema, read_part, write_part
from subsieve.command.output.publishing import Outputs
from subsieve.present.encoding import encode_parts, picks_format
from subsieve.report.assignments import Files, assignment_table

# How many assignments a worker buffers before it sorts them by shard. The value is a guess.
_WAITING_ROWS = 1 << 18


@dataclass(frozen=True)
class _AssignmentsPart:
    """A worker's record of one Parquet part that it wrote: its name, row count and schema."""

    name: str
    size: int
    schema: pa.Schema


class WriteAssignments(Composite):
    """A Beam transform that writes every input row, with its assignment, to Parquet parts.

    Its input is the PCollection of file shards, followed by each PCollection of results. It has no
    output elements: a record of each part goes to the handover folder `out`.
    """

    def __init__(self, file_job: FileJob, destination: FetchDestination, out: Handover) -> None:
        super().__init__()
        self.starts, self.scratch = shard_starts(file_job.shards), file_job.job.scratch
        self.destination, self.out, self.files = destination, out, file_job.files

    def expand(self, inputs: Sequence[beam.PCollection]) -> beam.PCollection:
        shards, *results = inputs
        sides = [
            slices.by_key(
                result | f"Places{i}" >> beam.ParDo(_AssignmentsByShard(self.starts, self.scratch))
            )
            for i, result in enumerate(results)
        ]
        return shards | "Rows" >> beam.Map(
            _write_shard, self.destination, self.files, self.out, *sides
        )


class _AssignmentsByShard(beam.DoFn):
    """A DoFn that keys the rows' assignments by the input shard that holds those rows.

    `starts` holds the position of each shard's first row.
    """

    def __init__(self, starts: Array, scratch: str | None) -> None:
        super().__init__()
        self.starts, self.scratch = starts, scratch

    def start_bundle(self) -> None:
        self.waiting: list[Rows] = []
        self.count = 0

    def process(self, element: Any) -> Iterator[Any]:
        if isinstance(element, AssignedRows):
            self.waiting.append(element.rows)
            self.count += len(element.rows) + 32  # an element has some overhead of its own
        if self.count >= _WAITING_ROWS:
            yield from self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        return in_global_window(self._flush())

    def _flush(self) -> Iterator[Any]:
        rows, self.waiting, self.count = Rows.concat(self.waiting), [], 0
        for shard, members in by_shard(self.starts, rows.position):
            yield from slices.pack(shard, rows.take(members), self.scratch)


def _write_shard(
    shard: FileShard, destination: FetchDestination, files: Files, out: Handover, *sides: Any
) -> None:
    """Read one shard of the input again, and write its rows with their assignments as parts.

    `sides` are side inputs that hold the assignments by shard number. `files` holds the paths by
    which a row's match is named.
    """
    rows = Rows.concat(block for side in sides for block in slices.unpack(side[str(shard.number)]))
    order = np.argsort(rows.position)
    wanted = file_and_row(rows.position[order])[1]
    for number, (found, table) in enumerate(whole_rows(shard, wanted, destination)):
        assigned = rows.take(order[np.searchsorted(wanted, found)])
        part = _with_assignments(table, shard.piece.path, found, assigned, files)
        name = part_name(shard.number, number)
        write_part(
            FileSystems.join(destination.folder or out.folder, name), part, destination.features
        )
        out.put("assigned", name, _AssignmentsPart(name, len(part), part.schema))


def _with_assignments(
    table: pa.Table, path: str, numbers: Array, assigned: Rows, files: Files
) -> pa.Table:
    """Return input rows with the columns `_file` and `_row` and those of their assignments.

    The rows of `table` have the row numbers `numbers` in the file `path`, and `assigned` holds
    their assignments in the same order.
    """
    added = assignment_table(assigned, files)
    place = {
        "_file": pa.repeat(pa.scalar(path, pa.string()), len(added)),
        "_row": pa.array(numbers),
    }
    return append_columns(table, place | dict(zip(added.column_names, added.columns, strict=True)))


def finish_assignments(
    file_job: FileJob,
    destination: FetchDestination,
    out: Handover,
    rows: int,
    outputs: Outputs,
    path: str,
) -> None:
    """Complete the output of --assignments from the Parquet parts that the workers wrote.

    The parts must hold `rows` rows in all, and are given one schema. If `path` names a single file,
    they are copied into it one at a time.
    """
    parts: list[_AssignmentsPart] = list(out.get("assigned"))
    if sum(part.size for part in parts) != rows:
        raise RuntimeError("some assigned rows are gone: the input changed while the job ran")
    names = [part.name for part in parts] or [part_name(0, 0)]
    paths = [FileSystems.join(destination.folder or out.folder, name) for name in names]
    if not parts:
        nothing = pa.table({column.name: pa.nulls(0) for column in file_job.source.columns})
        empty = _with_assignments(nothing, "", np.arange(0), Rows(), {})
        write_part(paths[0], empty, destination.features)
    elif any(part.schema != parts[0].schema for part in parts):
        give_one_schema(paths, destination.features)
    if destination.folder is None:
        outputs.write(path, encode_parts(map(read_part, paths), picks_format(path)))

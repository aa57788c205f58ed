"""Writes the output of --assignments, which says what became of every input row.

A row's assignment says whether it was picked, which pick is nearest to it, or why it was dropped.
The search knows a row only by its file and row number. So each worker reads its piece of the input
again, adds the assignments as columns, and writes Parquet files, called parts. `finish_assignments`
then checks the parts, and merges them if the output is a single file.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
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
from subsieve.report.assignments import assignment_table

# How many assignments a worker buffers before it sorts them by shard. The value is a guess.
_WAITING_ROWS = 1 << 18

_Tabulator = Callable[[Rows], pa.Table]


@dataclass(frozen=True)
class WrittenFile:
    """The name, row count and schema of one Parquet file that a worker wrote."""

    name: str
    size: int
    schema: pa.Schema


class WriteAssignments(Composite):
    """A Beam transform that copies every input row to Parquet files, adding what became of it.

    The added columns say whether the row was picked, which pick is nearest to it, or why it was
    dropped. The first input PCollection holds the pieces of the input files to read again. The
    other inputs hold the output of the search, which includes those facts for each row.

    The transform emits no elements. It lists the files that it wrote in `out`, a temporary folder
    that the process that submitted the job reads afterwards.
    """

    def __init__(self, file_job: FileJob, destination: FetchDestination, out: Handover) -> None:
        super().__init__()
        self.shards, self.scratch = file_job.shards, file_job.job.scratch
        self.destination, self.out, self.tabulate = destination, out, _tabulator(file_job)

    def expand(self, inputs: Sequence[beam.PCollection]) -> beam.PCollection:
        shards, *results = inputs
        sides = [
            by_input_shard(result, self.shards, self.scratch, f"Places{i}")
            for i, result in enumerate(results)
        ]
        return shards | "Rows" >> beam.Map(
            _write_shard, self.destination, self.tabulate, self.out, *sides
        )


def by_input_shard(
    results: beam.PCollection, shards: Sequence[FileShard], scratch: str | None, label: str
) -> Any:
    """Return a side input from which `assigned_rows` reads the `AssignedRows` of one shard."""
    keyed = results | label >> beam.ParDo(_AssignmentsByShard(shard_starts(shards), scratch))
    return slices.by_key(keyed)


def assigned_rows(
    shard: FileShard, destination: FetchDestination, sides: Sequence[Any]
) -> Iterator[tuple[Array, pa.Table, Rows]]:
    """Read a shard's good rows, and yield batches of (row numbers, all columns, their outcomes).

    `sides` are side inputs from `by_input_shard`.
    """
    rows = Rows.concat(block for side in sides for block in slices.unpack(side[str(shard.number)]))
    order = np.argsort(rows.position)
    wanted = file_and_row(rows.position[order])[1]
    for found, table in whole_rows(shard, wanted, destination):
        yield found, table, rows.take(order[np.searchsorted(wanted, found)])


class _AssignmentsByShard(beam.DoFn):
    """A DoFn that sends each row's outcome to the worker that will copy that row to the output.

    The outcome (assignment) says whether the row was picked, which pick is nearest, or why it was
    dropped. The DoFn keys it by the number of the shard, or piece of an input file, that holds the
    row. `starts` holds the file and row number at which each shard starts, packed into one integer.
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
    shard: FileShard,
    destination: FetchDestination,
    tabulate: _Tabulator,
    out: Handover,
    *sides: Any,
) -> None:
    """Copy one piece of the input to Parquet files, with columns that say what became of each row.

    `sides` are Beam side inputs that say whether each row was picked, or dropped as a copy of
    another row. `tabulate` turns those facts into columns. The names of the new Parquet files are
    saved in the temporary folder `out`.
    """
    for number, (found, table, assigned) in enumerate(assigned_rows(shard, destination, sides)):
        part = _with_assignments(table, shard.piece.path, found, tabulate(assigned))
        name = part_name(shard.number, number)
        write_part(
            FileSystems.join(destination.folder or out.folder, name), part, destination.features
        )
        out.put("assigned", name, WrittenFile(name, len(part), part.schema))


def _tabulator(file_job: FileJob) -> _Tabulator:
    """Return a function that makes the columns from `_status` on, given the rows' outcomes."""
    with_stretches = file_job.job.reading.finds_contained_items
    return functools.partial(assignment_table, files=file_job.files, with_stretches=with_stretches)


def _with_assignments(table: pa.Table, path: str, numbers: Array, added: pa.Table) -> pa.Table:
    """Return `table` with added columns that say where each row is from and what became of it.

    `_file` is `path`, and `_row` is the row's entry in `numbers`. The columns from `_status` on say
    whether the row was picked or dropped, and which row is its nearest pick or its duplicate. They
    come from `added`, which has one entry for each row of `table`.
    """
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
    """Complete the output of --assignments, which says what became of every input row.

    The workers wrote that output as many Parquet files. This checks that they hold `rows` rows in
    all, and gives them one schema. If `path` names a single file, they are copied into it one at a
    time.
    """
    parts: list[WrittenFile] = list(out.get("assigned"))
    if sum(part.size for part in parts) != rows:
        raise RuntimeError("some assigned rows are gone: the input changed while the job ran")
    names = [part.name for part in parts] or [part_name(0, 0)]
    paths = [FileSystems.join(destination.folder or out.folder, name) for name in names]
    if not parts:
        nothing = pa.table({column.name: pa.nulls(0) for column in file_job.source.all_columns})
        empty = _with_assignments(nothing, "", np.arange(0), _tabulator(file_job)(Rows()))
        write_part(paths[0], empty, destination.features)
    elif any(part.schema != parts[0].schema for part in parts):
        give_one_schema(paths, destination.features)
    if destination.folder is None:
        outputs.write(path, encode_parts(map(read_part, paths), picks_format(path)))

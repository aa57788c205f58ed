"""--assignments: the workers join each row's assignment to the whole row, and write parts."""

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
from subsieve.command.launch.fetching import FetchDestination, by_shard, starts_of, whole_rows
from subsieve.command.launch.handover import Handover
from subsieve.command.options.request import FileJob
from subsieve.command.output.columns import append_columns
from subsieve.command.output.folders import part_name
from subsieve.command.output.parts import give_one_schema, read_part, write_part
from subsieve.command.output.publishing import Outputs
from subsieve.present.encoding import encode_parts, picks_format
from subsieve.report.assignments import Files, assignment_table

_WAITING_ROWS = 1 << 18


@dataclass(frozen=True)
class _AssignmentsPart:
    name: str
    size: int
    schema: pa.Schema


class WriteAssignments(Composite):
    """The file shards in, and then each collection of results. Nothing out."""

    def __init__(self, request: FileJob, destination: FetchDestination, out: Handover) -> None:
        super().__init__()
        self.starts, self.scratch = starts_of(request.shards), request.job.scratch
        self.destination, self.out, self.files = destination, out, request.files

    def expand(self, given: Sequence[beam.PCollection]) -> beam.PCollection:
        shards, *results = given
        sides = [
            slices.by_key(
                each | f"Places{i}" >> beam.ParDo(_AssignmentsByShard(self.starts, self.scratch))
            )
            for i, each in enumerate(results)
        ]
        return shards | "Rows" >> beam.Map(_write, self.destination, self.files, self.out, *sides)


class _AssignmentsByShard(beam.DoFn):
    def __init__(self, starts: Array, scratch: str | None) -> None:
        super().__init__()
        self.starts, self.scratch = starts, scratch

    def start_bundle(self) -> None:
        self.waiting: list[Rows] = []
        self.count = 0

    def process(self, element: Any) -> Iterator[Any]:
        if isinstance(element, AssignedRows):
            self.waiting.append(element.rows)
            self.count += len(element.rows) + 32
        if self.count >= _WAITING_ROWS:
            yield from self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        return in_global_window(self._flush())

    def _flush(self) -> Iterator[Any]:
        rows, self.waiting, self.count = Rows.concat(self.waiting), [], 0
        for shard, own in by_shard(self.starts, rows.position):
            yield from slices.pack(shard, rows.take(own), self.scratch)


def _write(
    shard: FileShard, destination: FetchDestination, files: Files, out: Handover, *sides: Any
) -> None:
    rows = Rows.concat(each for side in sides for each in slices.unpack(side[str(shard.number)]))
    order = np.argsort(rows.position)
    wanted = file_and_row(rows.position[order])[1]
    for number, (found, table) in enumerate(whole_rows(shard, wanted, destination)):
        own = rows.take(order[np.searchsorted(wanted, found)])
        part = _with_assignments(table, shard.piece.path, found, own, files)
        name = part_name(shard.number, number)
        write_part(
            FileSystems.join(destination.folder or out.folder, name), part, destination.features
        )
        out.put("assigned", name, _AssignmentsPart(name, len(part), part.schema))


def _with_assignments(
    table: pa.Table, path: str, numbers: Array, assigned: Rows, files: Files
) -> pa.Table:
    own = assignment_table(assigned, files)
    place = {"_file": pa.repeat(pa.scalar(path, pa.string()), len(own)), "_row": pa.array(numbers)}
    return append_columns(table, place | dict(zip(own.column_names, own.columns, strict=True)))


def finish_assignments(
    request: FileJob,
    destination: FetchDestination,
    out: Handover,
    rows: int,
    outputs: Outputs,
    path: str,
) -> None:
    """Check that all `rows` are there, and if `path` is one file, stage it a part at a time."""
    parts: list[_AssignmentsPart] = list(out.get("assigned"))
    if sum(part.size for part in parts) != rows:
        raise RuntimeError("some assigned rows are gone: the input changed while the job ran")
    names = [part.name for part in parts] or [part_name(0, 0)]
    paths = [FileSystems.join(destination.folder or out.folder, name) for name in names]
    if not parts:
        nothing = pa.table({column.name: pa.nulls(0) for column in request.source.columns})
        empty = _with_assignments(nothing, "", np.arange(0), Rows(), {})
        write_part(paths[0], empty, destination.features)
    elif any(part.schema != parts[0].schema for part in parts):
        give_one_schema(paths, destination.features)
    if destination.folder is None:
        outputs.write(path, encode_parts(map(read_part, paths), picks_format(path)))

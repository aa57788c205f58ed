"""From the positions of the picks to their whole rows, on the workers that read the files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from subsieve.base import progress
from subsieve.base.arrays import Array, indexes_by_label
from subsieve.base.rows import Rows
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.results import PickedRows, ReportedResult
from subsieve.beam.plumbing.steps import in_global_window
from subsieve.beam.sources.file_shards import FileShard, file_and_row, position
from subsieve.command.launch.handover import Handover
from subsieve.command.output.columns import as_integers, as_numbers, with_result_columns
from subsieve.command.output.folders import part_name
from subsieve.command.output.parts import write_part
from subsieve.readers import concat_rows
from subsieve.readers.folders.features import DatasetFeatures
from subsieve.report.assignments import MatchSource

_PART_BYTES, _PART_ROWS = 16 << 20, 1 << 15  # writing a part takes several times its size
INDEX = ["group", "rank", "gain"]  # what the submitter needs beside the rows
_WAITING_PICKS = 1 << 16
_BEST_ROWS = 1000  # that a summary or a page shows at most


@dataclass(frozen=True)
class FetchDestination:
    """Where whole rows go: into the parts of a staged `folder`, or else to the submitter.

    Attributes:
        parsed: The columns that come as numbers, where the others come as they are stored.
        all_gains: Whether the submitter needs every gain of a folder's picks.
        weighted: Whether the picks get `_weight`.
        numeric: Further columns that come as numbers if all their picked cells are.
        assignments: The same for every row with its assignment, if that is wanted.
        integers: Whether whole numbers from a text table come without a point, as suits JSON.
        features: What Parquet keeps of the input's schema.
    """

    parsed: Mapping[str, str]
    folder: str | None = None
    all_gains: bool = False
    weighted: bool = False
    numeric: frozenset[str] = frozenset()
    assignments: "FetchDestination | None" = None
    integers: bool = False
    features: DatasetFeatures = field(default_factory=DatasetFeatures)


class FetchedRows(NamedTuple):
    """What a worker hands over of some picks. Of a part, that is its few best rows.

    Attributes:
        index: The group, rank and gain of the `rows`, and perhaps of the others after them.
    """

    size: int
    index: pa.Table
    rows: pa.Table
    part: str | None = None


class FetchPicks(Composite):
    """The file shards in, and then each collection of results. Nothing out."""

    def __init__(
        self,
        shards: Sequence[FileShard],
        destination: FetchDestination,
        out: Handover,
        scratch: str | None,
    ) -> None:
        super().__init__()
        self.starts = starts_of(shards)
        self.destination, self.out, self.scratch = destination, out, scratch

    def expand(self, given: Sequence[beam.PCollection]) -> beam.PCollection:
        shards, *results = given
        sides = [
            slices.by_key(
                each | f"Places{i}" >> beam.ParDo(_PicksByShard(self.starts, self.scratch))
            )
            for i, each in enumerate(results)
        ]
        return shards | "Rows" >> beam.Map(_fetch, self.destination, self.out, *sides)


def starts_of(shards: Sequence[FileShard]) -> Array:
    """The position of each one's first row."""
    pieces = (shard.piece for shard in shards)
    return np.array([position(p.file, np.array(p.span.start)) for p in pieces], np.uint64)


def by_shard(starts: Array, positions: Array) -> Iterator[tuple[str, Array]]:
    """The number of each shard that has some of these rows, as text, and which those are."""
    shards = np.searchsorted(starts, positions, side="right") - 1
    return ((str(n), own) for n, own in enumerate(indexes_by_label(shards, 0)) if len(own))


def index_of(picked: Sequence[PickedRows]) -> pa.Table:
    sizes = [len(each.ranks) for each in picked]
    groups = pa.array([each.group for each in picked], pa.string())
    weights = (each.ranks * 0 if each.weights is None else each.weights for each in picked)
    return pa.table(
        {
            "group": groups.take(np.repeat(np.arange(len(picked)), sizes)),
            "rank": np.concatenate([np.zeros(0, np.int64), *(each.ranks for each in picked)]),
            "gain": np.concatenate([np.zeros(0), *(each.gains for each in picked)]),
            "weight": np.concatenate([np.zeros(0, np.int64), *weights]),
            "position": np.concatenate(
                [np.zeros(0, np.uint64), *(each.rows.position for each in picked)]
            ),
        }
    )


class _PicksByShard(beam.DoFn):
    def __init__(self, starts: Array, scratch: str | None) -> None:
        super().__init__()
        self.starts, self.scratch = starts, scratch

    def start_bundle(self) -> None:
        self.waiting: list[PickedRows] = []
        self.count = 0

    def process(self, element: Any) -> Iterator[Any]:
        if isinstance(element, PickedRows):
            self.waiting.append(element)
            self.count += len(element.ranks) + 32
        elif isinstance(element, ReportedResult) and len(
            positions := element.shown(MatchSource.INPUT)
        ):
            ranks = np.zeros(
                len(positions), np.int64
            )  # they are fetched like picks, under the rank 0
            self.waiting.append(
                PickedRows(element.group, ranks, Rows(positions, positions), ranks * 0.0)
            )
        if self.count >= _WAITING_PICKS:
            yield from self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        return in_global_window(self._flush())

    def _flush(self) -> Iterator[Any]:
        index, self.waiting, self.count = index_of(self.waiting), [], 0
        for shard, own in by_shard(self.starts, np.asarray(index["position"])):
            yield from slices.pack(shard, index.take(own), self.scratch)


def _fetch(shard: FileShard, destination: FetchDestination, out: Handover, *sides: Any) -> None:
    places = [t for s in sides for t in slices.unpack(s[str(shard.number)])]
    if places:
        index = pa.concat_tables(places).sort_by(
            [("position", "ascending"), ("rank", "descending")]
        )
        positions = np.asarray(index["position"])
        wanted, shown = file_and_row(positions)[1], positions[np.asarray(index["rank"]) == 0]
        for number, (found, table) in enumerate(whole_rows(shard, wanted, destination)):
            own = index.take(np.searchsorted(wanted, found))
            files = pa.repeat(pa.scalar(shard.piece.path, pa.string()), len(found))
            rows = with_result_columns(
                table, own, files, pa.array(found, pa.int64()), destination.weighted
            )
            name, picked = part_name(shard.number, number), np.asarray(own["rank"]) > 0
            if (beside := np.isin(own["position"], shown)).any():
                out.put("shown", name, (np.asarray(own["position"])[beside], rows.filter(beside)))
                own, rows = own.filter(picked), rows.filter(picked)
            if picked.any():
                out.put("rows", name, _delivered(own.select(INDEX), rows, name, destination))


def whole_rows(
    shard: FileShard, wanted: Array, destination: FetchDestination
) -> Iterator[tuple[Array, pa.Table]]:
    """The rows of these numbers, with their numbers, in the size of parts."""
    waiting: list[tuple[Array, pa.Table]] = []

    def joined() -> Iterator[tuple[Array, pa.Table]]:
        found, tables = zip(*waiting, strict=True)
        waiting.clear()
        table = as_numbers(concat_rows(tables), destination.numeric, shard.piece.decimal)
        if destination.integers and shard.piece.delimited:
            table = as_integers(table)
        yield np.concatenate(found), table

    size, reached = 0, shard.piece.span.start
    for found, table in shard.fetch(wanted, destination.parsed) if len(wanted) else ():
        if len(found):
            progress.report("Fetching the picks", int(found[-1]) + 1 - reached)
            reached = int(found[-1]) + 1
            waiting.append((found, table))
        size += table.nbytes
        if size >= _PART_BYTES or sum(len(each) for each, _ in waiting) >= _PART_ROWS:
            size = 0
            yield from joined()
    yield from joined() if waiting else ()


def _delivered(
    index: pa.Table, rows: pa.Table, name: str, destination: FetchDestination
) -> FetchedRows:
    if destination.folder is None:
        return FetchedRows(len(rows), index, rows)
    order = np.argsort(np.asarray(index["rank"]), kind="stable")
    write_part(FileSystems.join(destination.folder, name), rows.take(order), destination.features)
    best = order[
        : np.clip(np.count_nonzero(np.asarray(index["rank"]) <= _BEST_ROWS), 1, _BEST_ROWS)
    ]
    listed = index.take(order if destination.all_gains else best)
    return FetchedRows(len(rows), listed, rows.take(best), name)

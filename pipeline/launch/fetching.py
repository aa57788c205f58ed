"""From the positions of the picks to their whole rows, on the workers that read the files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from subsieve.base import progress
from subsieve.base.arrays import Array, places_by_label
from subsieve.base.rows import Rows
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.results import Picked, Reported
from subsieve.beam.plumbing.steps import at_the_end
from subsieve.beam.readers import concat_rows
from subsieve.beam.sources.file_shards import FileShard, file_and_row, position
from subsieve.command.launch.handover import Handover
from subsieve.command.output.columns import as_numbers, with_added
from subsieve.command.output.folders import part_name
from subsieve.command.output.parts import write_part

_PART_BYTES, _PART_ROWS = 16 << 20, 1 << 15  # writing a part takes several times its size
INDEX = ["group", "rank", "gain"]  # what the submitter needs beside the rows
_WAITING_PICKS = 1 << 16
_BEST_ROWS = 1000  # that a summary or a page shows at most


@dataclass(frozen=True)
class Destination:
    """Where whole rows go: into the parts of a staged `folder`, or else to the submitter.

    Attributes:
        parsed: The columns that come as numbers, where the others come as they are stored.
        all_gains: Whether the submitter needs every gain of a folder's picks.
        weighted: Whether the picks get `_weight`.
        numeric: Further columns that come as numbers if all their picked cells are.
    """

    parsed: Mapping[str, str]
    folder: str | None = None
    all_gains: bool = False
    weighted: bool = False
    numeric: frozenset[str] = frozenset()


class Fetched(NamedTuple):
    """What a worker hands over of some picks. Of a part, that is its few best rows.

    Attributes:
        index: The group, rank and gain of the `rows`, and perhaps of the others after them.
    """

    size: int
    index: pa.Table
    rows: pa.Table
    part: str | None = None


class Fetch(Composite):
    """The file shards in, and then each collection of results. Nothing out."""

    def __init__(
        self,
        shards: Sequence[FileShard],
        destination: Destination,
        out: Handover,
        scratch: str | None,
    ) -> None:
        super().__init__()
        pieces = [shard.piece for shard in shards]
        self.starts = np.array(
            [position(p.file, np.array(p.span.start)) for p in pieces], np.uint64
        )
        self.destination, self.out, self.scratch = destination, out, scratch

    def expand(self, given: Sequence[beam.PCollection]) -> beam.PCollection:
        shards, *results = given
        sides = [
            slices.by_key(each | f"Places{i}" >> beam.ParDo(_ByShard(self.starts, self.scratch)))
            for i, each in enumerate(results)
        ]
        return shards | "Rows" >> beam.Map(_fetch, self.destination, self.out, *sides)


def index_of(picked: Sequence[Picked]) -> pa.Table:
    sizes = [len(each.ranks) for each in picked]
    groups = pa.array([each.group for each in picked], pa.string())
    weights = (each.ranks * 0 if each.weights is None else each.weights for each in picked)
    return pa.table(
        {
            "group": groups.take(np.repeat(np.arange(len(picked)), sizes)),
            "rank": np.concatenate([np.zeros(0, np.int64), *(each.ranks for each in picked)]),
            "gain": np.concatenate([np.zeros(0), *(each.gains for each in picked)]),
            "weight": np.concatenate([np.zeros(0, np.int64), *weights]),
            "tie": np.concatenate([np.zeros(0, np.uint64), *(each.rows.tie for each in picked)]),
        }
    )


class _ByShard(beam.DoFn):
    def __init__(self, starts: Array, scratch: str | None) -> None:
        super().__init__()
        self.starts, self.scratch = starts, scratch

    def start_bundle(self) -> None:
        self.waiting: list[Picked] = []
        self.count = 0

    def process(self, element: Picked | Reported) -> Iterator[Any]:
        if isinstance(element, Picked):
            self.waiting.append(element)
            self.count += len(element.ranks) + 32
        elif element.exhibits is not None:  # fetched like picks, under the rank 0
            ties = np.unique(np.array([each.tie for each in element.exhibits.shown], np.uint64))
            ranks = np.zeros(len(ties), np.int64)
            self.waiting.append(Picked(element.group, ranks, Rows(ties, ties), ranks * 0.0))
        if self.count >= _WAITING_PICKS:
            yield from self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        return at_the_end(self._flush())

    def _flush(self) -> Iterator[Any]:
        index, self.waiting, self.count = index_of(self.waiting), [], 0
        shards = np.searchsorted(self.starts, np.asarray(index["tie"]), side="right") - 1
        for number, own in enumerate(places_by_label(shards, len(self.starts))):
            yield from slices.pack(str(number), index.take(own), self.scratch) if len(own) else ()


def _fetch(shard: FileShard, destination: Destination, out: Handover, *sides: Any) -> None:
    places = [t for s in sides for t in slices.unpack(s[str(shard.number)])]
    if places:
        index = pa.concat_tables(places).sort_by("tie")
        wanted = file_and_row(np.asarray(index["tie"]))[1]
        for number, (found, table) in enumerate(_in_parts(shard, wanted, destination.parsed)):
            own = index.take(np.searchsorted(wanted, found))
            files = pa.repeat(pa.scalar(shard.piece.path, pa.string()), len(found))
            table = as_numbers(table, destination.numeric)
            rows = with_added(table, own, files, pa.array(found, pa.int64()), destination.weighted)
            name, picked = part_name(shard.number, number), np.asarray(own["rank"]) > 0
            if not picked.all():
                out.put("shown", name, (np.asarray(own["tie"])[~picked], rows.filter(~picked)))
                own, rows = own.filter(picked), rows.filter(picked)
            if picked.any():
                out.put("rows", name, _delivered(own.select(INDEX), rows, name, destination))


def _in_parts(
    shard: FileShard, wanted: Array, parsed: Mapping[str, str]
) -> Iterator[tuple[Array, pa.Table]]:
    waiting: list[tuple[Array, pa.Table]] = []

    def joined() -> Iterator[tuple[Array, pa.Table]]:
        found, tables = zip(*waiting, strict=True)
        waiting.clear()
        yield np.concatenate(found), concat_rows(tables)

    size, reached = 0, shard.piece.span.start
    for found, table in shard.fetch(wanted, parsed):
        if len(found):
            progress.report("Fetching the picks", int(found[-1]) + 1 - reached)
            reached = int(found[-1]) + 1
            waiting.append((found, table))
        size += table.nbytes
        if size >= _PART_BYTES or sum(len(each) for each, _ in waiting) >= _PART_ROWS:
            size = 0
            yield from joined()
    yield from joined() if waiting else ()


def _delivered(index: pa.Table, rows: pa.Table, name: str, destination: Destination) -> Fetched:
    if destination.folder is None:
        return Fetched(len(rows), index, rows)
    order = np.argsort(np.asarray(index["rank"]), kind="stable")
    write_part(FileSystems.join(destination.folder, name), rows.take(order))
    best = order[
        : np.clip(np.count_nonzero(np.asarray(index["rank"]) <= _BEST_ROWS), 1, _BEST_ROWS)
    ]
    listed = index.take(order if destination.all_gains else best)
    return Fetched(len(rows), listed, rows.take(best), name)

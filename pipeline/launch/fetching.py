"""Reads all columns of the picked rows from the input files, once the search is over.

The search works on feature vectors, and knows a pick only by its file and row number. `FetchPicks`
sends those numbers to the worker that reads that piece (shard) of the input. The rows then go
either to the process that submitted the job, or straight to Parquet files in an output folder.
"""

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

# The size at which a part of the output is complete. It is small because writing a part takes
# several times its size in memory. The values are guesses.
_PART_BYTES, _PART_ROWS = 16 << 20, 1 << 15
# The columns that the submitting process needs, besides the rows, to put the picks in order.
INDEX_COLUMNS = ["group", "rank", "gain"]
# How many picks a worker buffers before it sorts them by shard. The value is a guess.
_WAITING_PICKS = 1 << 16
BEST_ROWS = 1000  # the most picks that the summary or the HTML page shows


@dataclass(frozen=True)
class FetchDestination:
    """The settings with which workers copy the picked rows from the input files to the output.

    The attributes `parsed`, `numeric` and `integers` convert column types, in that order.

    Attributes:
        parsed: Maps a column's name to how its text is read: as a "number", as a "vector", or "raw"
            (unchanged, like any column that is not listed).
        folder: The temporary folder that workers write Parquet files to, if the output is a folder.
            If it is None, they send the rows to the process that submitted the job.
        file: The path of the output, if it is a single file that the run may write by itself.
        all_gains: Whether workers send back every pick's gain, even when they write to `folder`.
        weighted: Whether to add the column `_weight`, which counts the rows nearest to each pick.
        numeric: Columns to convert to floats after reading. One with a cell such as "5 kg" stays
            text.
        assignments: A second `FetchDestination`, for the optional output that lists every input row
            with its nearest pick (--assignments).
        integers: Whether a CSV file's float columns become integers if all their values are whole.
        features: The input's Hugging Face column metadata, which Parquet output keeps.
    """

    parsed: Mapping[str, str]
    folder: str | None = None
    all_gains: bool = False
    weighted: bool = False
    numeric: frozenset[str] = frozenset()
    assignments: "FetchDestination | None" = None
    integers: bool = False
    features: DatasetFeatures = field(default_factory=DatasetFeatures)
    file: str | None = None


class FetchedRows(NamedTuple):
    """A batch of picked rows that a worker sends back to the process that submitted the job.

    Attributes:
        size: The number of picks in the batch.
        index: The rank and gain of each of the `rows`, and which value of --group-by it has.
        rows: The picked rows. If `part` is set, only the top-ranked ones are here, for display.
        part: The name of the Parquet file with the whole batch, if the worker wrote one itself.
    """

    size: int
    # With `FetchDestination.all_gains`, the picks that `rows` leaves out follow at the end.
    index: pa.Table
    rows: pa.Table
    part: str | None = None


class FetchPicks(Composite):
    """A Beam transform that reads the picked rows, with all their columns, from the input files.

    The first input PCollection holds the pieces of the input files. The others hold each pick's
    file and row number.

    The transform emits no elements. It writes the rows to the output folder if `destination` names
    one. Otherwise it saves them in the temporary folder `out`, to be read after the job.
    """

    # Even with an output folder, `out` gets the top-ranked picks, for the summary and the HTML
    # report.

    def __init__(
        self,
        shards: Sequence[FileShard],
        destination: FetchDestination,
        out: Handover,
        scratch: str | None,
    ) -> None:
        super().__init__()
        self.starts = shard_starts(shards)
        self.destination, self.out, self.scratch = destination, out, scratch

    def expand(self, inputs: Sequence[beam.PCollection]) -> beam.PCollection:
        shards, *results = inputs
        sides = [
            slices.by_key(
                result | f"Places{i}" >> beam.ParDo(_PicksByShard(self.starts, self.scratch))
            )
            for i, result in enumerate(results)
        ]
        return shards | "Rows" >> beam.Map(_fetch_shard, self.destination, self.out, *sides)


def shard_starts(shards: Sequence[FileShard]) -> Array:
    """Return a uint64 for each of `shards` (pieces of input files) that says where it starts.

    Each integer packs the index of the shard's file and the number of the shard's first row.
    """
    pieces = (shard.piece for shard in shards)
    return np.array([position(p.file, np.array(p.span.start)) for p in pieces], np.uint64)


def by_shard(starts: Array, positions: Array) -> Iterator[tuple[str, Array]]:
    """Group rows by the shard (piece of an input file) that holds them.

    `positions` holds each row's file and row number, packed into one integer. `starts` holds that
    integer for the first row of each shard. Each item is (a shard's number as text, the indices
    into `positions` of that shard's rows).
    """
    shards = np.searchsorted(starts, positions, side="right") - 1
    return ((str(n), rows) for n, rows in enumerate(indexes_by_label(shards, 0)) if len(rows))


def pick_index(picked: Sequence[PickedRows]) -> pa.Table:
    """Return a table with a row for each pick: its group, rank, gain, weight and position.

    The group is the pick's value of --group-by. The weight counts the input rows nearest to the
    pick, and is 0 if the run did not count them. The position is the pick's file index and row
    number, packed into one integer.
    """
    sizes = [len(batch.ranks) for batch in picked]
    groups = pa.array([batch.group for batch in picked], pa.string())
    weights = (batch.ranks * 0 if batch.weights is None else batch.weights for batch in picked)
    return pa.table(
        {
            "group": groups.take(np.repeat(np.arange(len(picked)), sizes)),
            "rank": np.concatenate([np.zeros(0, np.int64), *(batch.ranks for batch in picked)]),
            "gain": np.concatenate([np.zeros(0), *(batch.gains for batch in picked)]),
            "weight": np.concatenate([np.zeros(0, np.int64), *weights]),
            "position": np.concatenate(
                [np.zeros(0, np.uint64), *(batch.rows.position for batch in picked)]
            ),
        }
    )


class _PicksByShard(beam.DoFn):
    """A DoFn that keys each picked row by the shard (piece of an input file) to read it from.

    It does the same for the rows that the HTML report shows as examples. `starts` holds the file
    and row number at which each shard starts, packed into one integer.
    """

    def __init__(self, starts: Array, scratch: str | None) -> None:
        super().__init__()
        self.starts, self.scratch = starts, scratch

    def start_bundle(self) -> None:
        self.waiting: list[PickedRows] = []
        self.count = 0

    def process(self, element: Any) -> Iterator[Any]:
        if isinstance(element, PickedRows):
            self.waiting.append(element)
            self.count += len(element.ranks) + 32  # an element has some overhead of its own
        elif isinstance(element, ReportedResult) and len(
            positions := element.shown(MatchSource.INPUT)
        ):
            # The rows that the HTML page shows as examples are fetched like picks of rank 0.
            ranks = np.zeros(len(positions), np.int64)
            self.waiting.append(
                PickedRows(element.group, ranks, Rows(positions, positions), ranks * 0.0)
            )
        if self.count >= _WAITING_PICKS:
            yield from self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        return in_global_window(self._flush())

    def _flush(self) -> Iterator[Any]:
        index, self.waiting, self.count = pick_index(self.waiting), [], 0
        for shard, members in by_shard(self.starts, np.asarray(index["position"])):
            yield from slices.pack(shard, index.take(members), self.scratch)


def _fetch_shard(
    shard: FileShard, destination: FetchDestination, out: Handover, *sides: Any
) -> None:
    """Read the picked rows from one piece of an input file (`shard`), and save them.

    They go to the output folder if `destination` names one, and otherwise to the temporary folder
    `out`. `sides` are Beam side inputs that list the rows to read from each shard.
    """
    # Even with an output folder, `out` gets the top-ranked picks, for the summary and the HTML
    # report. The rows that the report shows as examples are read here and saved in `out` too.
    places = [t for s in sides for t in slices.unpack(s[str(shard.number)])]
    if places:
        index = pa.concat_tables(places).sort_by(
            [("position", "ascending"), ("rank", "descending")]
        )
        positions = np.asarray(index["position"])
        wanted, shown = file_and_row(positions)[1], positions[np.asarray(index["rank"]) == 0]
        for number, (found, table) in enumerate(whole_rows(shard, wanted, destination)):
            entries = index.take(np.searchsorted(wanted, found))
            files = pa.repeat(pa.scalar(shard.piece.path, pa.string()), len(found))
            rows = with_result_columns(
                table, entries, files, pa.array(found, pa.int64()), destination.weighted
            )
            name, picked = part_name(shard.number, number), np.asarray(entries["rank"]) > 0
            if (is_example := np.isin(entries["position"], shown)).any():
                out.put(
                    "shown",
                    name,
                    (np.asarray(entries["position"])[is_example], rows.filter(is_example)),
                )
                entries, rows = entries.filter(picked), rows.filter(picked)
            if picked.any():
                out.put(
                    "rows", name, _delivered(entries.select(INDEX_COLUMNS), rows, name, destination)
                )


def whole_rows(
    shard: FileShard, wanted: Array, destination: FetchDestination
) -> Iterator[tuple[Array, pa.Table]]:
    """Read all columns of the rows with the row numbers `wanted` from one piece of an input file.

    The rows are yielded in batches, each as (row numbers, a table of those rows).
    """
    # A batch is about as large as one Parquet file of an output folder.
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
        if size >= _PART_BYTES or sum(len(numbers) for numbers, _ in waiting) >= _PART_ROWS:
            size = 0
            yield from joined()
    yield from joined() if waiting else ()


def _delivered(
    index: pa.Table, rows: pa.Table, name: str, destination: FetchDestination
) -> FetchedRows:
    """Return a batch of picked rows, packed for sending to the process that submitted the job.

    `index` holds the rank and gain of each of the `rows`. If the output is a folder, the batch is
    written there as the Parquet file `name`. Only the picks ranked in the top 1,000 are then sent,
    for display in the report.
    """
    if destination.folder is None:
        return FetchedRows(len(rows), index, rows)
    order = np.argsort(np.asarray(index["rank"]), kind="stable")
    write_part(FileSystems.join(destination.folder, name), rows.take(order), destination.features)
    # At least one row is sent, even if the batch has none of the top ranks.
    best = order[: np.clip(np.count_nonzero(np.asarray(index["rank"]) <= BEST_ROWS), 1, BEST_ROWS)]
    listed = index.take(order if destination.all_gains else best)
    return FetchedRows(len(rows), listed, rows.take(best), name)

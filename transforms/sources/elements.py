"""Reads the features of the rows in a user's PCollection, and packs the rows into batches.

The transform `ToShards` does this. Each batch also keeps the original rows, so that the picked ones
can be given back unchanged.
"""

import pickle
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
import cloudpickle
import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, spans
from subsieve.base.hashing import hash_column, hash_value
from subsieve.base.rows import BLOCK_BYTES, PAYLOAD
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.shards import UNGROUPED, ExtractedShard
from subsieve.beam.plumbing.windows import in_window, is_windowed
from subsieve.beam.sources.copies import NumberCopies
from subsieve.columns import in_memory
from subsieve.columns.base import ColumnError
from subsieve.columns.vectors import WRONG_LENGTH
from subsieve.errors import BadRow, InputError
from subsieve.features.extractor import Extractor
from subsieve.features.loading import with_words
from subsieve.features.repeats import is_a_sample
from subsieve.plan.job import Job
from subsieve.routes.reservoir import may_need_reservoir

# Rows are extracted in batches of this size, to spread the cost of each call. The value is a guess.
_BATCH_ROWS = 2048
# Once this many rows wait in the unfinished batches of all windows, all those batches are sent on.
# That bounds the memory. The value is a guess.
_WAITING_ROWS = 32768

# A payload is an Arrow table. This key of its metadata says whether the user's rows were Python
# objects, which are stored as pickles, or Arrow record batches, or Arrow tables.
_FORM = b"subsieve.form"
_PICKLES, _BATCHES, _TABLES = b"pickles", b"batches", b"tables"


def is_arrow(element: Any) -> bool:
    return isinstance(element, pa.RecordBatch | pa.Table)


def restore(payload: pa.Table) -> list[Any]:
    """Unpack the user's original rows from `payload`, the Arrow table that stores them.

    The result has the form that the rows came in: single Python objects, Arrow record batches, or
    one Arrow table.
    """
    metadata = dict(payload.schema.metadata)
    form = metadata.pop(_FORM)
    if form == _PICKLES:
        return [pickle.loads(row) for row in payload.column(0).to_pylist()]
    table = payload.replace_schema_metadata(metadata or None).combine_chunks()
    return [table] if form == _TABLES else list(table.to_batches())


def single_rows(payload: pa.Table) -> list[Any]:
    """Unpack the user's original rows from `payload`, the Arrow table that stores them.

    The result has one item for each row. Rows that the user gave as Python objects are unpickled,
    and rows that were given as Arrow data become dicts.
    """
    pickled = (payload.schema.metadata or {}).get(_FORM) == _PICKLES
    return restore(payload) if pickled else list(payload.to_pylist())


class ToShards(Composite):
    """A transform that reads the features of a PCollection's rows, and batches the rows.

    An element is a dict, a `beam.Row`, a NamedTuple, or an Arrow batch or table. If the job picks
    separately for each group of rows, each element is a (group name, row) pair instead. The output
    elements are batches of checked rows, called shards, which the stages of a selection take as
    their input.
    """

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        if not self.job.search.grouped:
            rows = rows | "OneGroup" >> beam.Map(lambda row: (UNGROUPED, row))
        batch = beam.BatchElements(_BATCH_ROWS, _BATCH_ROWS, element_size_fn=_row_count)
        if is_windowed(rows):
            batch = "BatchByWindow" >> beam.ParDo(_BatchByWindow()).with_output_types(Any)
        extract = beam.FlatMap(_extract_batch, self.job).with_output_types(Any)
        shards = rows | batch | "Extract" >> extract
        # A one-pass job cannot wait for a shuffle, so `OnePass` numbers the copies itself.
        if is_a_sample(self.job) and not self.job.search.one_pass:
            shards |= NumberCopies(self.job)
        return shards


class _BatchByWindow(beam.DoFn):
    """A DoFn that collects elements into batches, with a separate batch for each window.

    Beam's `BatchElements` keeps only ten windows open, so it gives batches of single rows when more
    windows than that are mixed.
    """

    def start_bundle(self) -> None:
        self.batches: dict[Any, list[Any]] = defaultdict(list)
        self.sizes, self.total = Counter[Any](), 0

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Iterator[Any]:
        self.batches[window].append(element)
        self.sizes[window] += (size := _row_count(element))
        self.total += size
        if self.sizes[window] >= _BATCH_ROWS:
            yield from self._flush(window)
        elif self.total >= _WAITING_ROWS:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        for window in list(self.batches):
            yield from self._flush(window)

    def _flush(self, window: Any) -> Iterator[Any]:
        self.total -= self.sizes.pop(window)
        return in_window(window, [self.batches.pop(window)])


def _position_from_content(job: Job) -> bool:
    """Return whether each row is identified by a hash of its content, and not by a row number.

    That is the usual case, because the elements of a PCollection have no order.
    """
    # A one-pass job numbers the rows as they arrive instead, unless it may have to run the batch
    # algorithm on a sample of its stream.
    return not job.search.one_pass or may_need_reservoir(job)


def _row_count(element: tuple[str, Any]) -> int:
    """Return how many rows `element` counts as when batches are formed, which is at least 1.

    `element` is a pair (key, data), where the data is a single row or an Arrow batch of rows.
    """
    return max(len(element[1]), 1) if is_arrow(element[1]) else 1


def _extract_batch(batch: Sequence[tuple[str, Any]], job: Job) -> Iterator[ExtractedShard]:
    """Read the features of the user's input rows, and yield blocks of rows with their features.

    Each item of `batch` is a pair (key, row) or (key, Arrow batch of rows). The key plays the role
    of a --group-by value.
    """
    # The key is "" if the user gave none. Each block lists its unusable rows separately.
    records = [(group, row) for group, row in batch if not is_arrow(row)]
    if records:
        yield from _from_records(job, records)
    for group, rows in batch:
        if is_arrow(rows):
            form = _TABLES if isinstance(rows, pa.Table) else _BATCHES
            whole = in_memory.as_table(pa.table(rows))
            whole = whole.replace_schema_metadata({**(whole.schema.metadata or {}), _FORM: form})
            for span in spans(len(whole), BLOCK_BYTES * len(whole) // max(whole.nbytes, 1)):
                table = whole[span]
                position = (
                    hash_column(table)
                    if _position_from_content(job)
                    else np.zeros(len(table), np.uint64)
                )
                yield from _from_table(
                    job, table, position, table, np.full(len(table), group, object)
                )


def _from_records(job: Job, records: Sequence[tuple[str, Any]]) -> Iterator[ExtractedShard]:
    """Read the features of input rows that are Python objects, such as dicts.

    Each record is a pair (key, row), where the key plays the role of a --group-by value. Yield
    blocks of the rows with their features.
    """
    # The key is "" if the user gave none. Each block lists its unusable rows separately.
    rows = [in_memory.as_record(row) for _, row in records]
    position = np.zeros(len(rows), np.uint64)
    if _position_from_content(job):
        position = np.frombuffer(b"".join(hash_value(row)[:8] for row in rows), np.uint64)
    pickles = pa.array([_pickled(row) for _, row in records], pa.large_binary())
    payload = pa.table({"row": pickles}, metadata={_FORM: _PICKLES})
    groups = np.array([group for group, _ in records], object)

    def convert(span: slice) -> list[ExtractedShard]:
        """Read the features of a slice of the user's rows, and return those rows in batches.

        A row that cannot be read, for example because it lacks a column, is returned as a `BadRow`
        in a batch of its own.
        """
        # One row that lacks a column makes its whole table fail. So a failing span is halved until
        # each bad row stands alone.
        try:
            table = in_memory.as_table(rows[span])
            return list(
                _from_table(job, table, position[span], payload[span], groups[span], rows[span])
            )
        except ColumnError:
            raise
        except InputError as error:
            if span.stop - span.start == 1:
                group, row = records[span.start]
                return [ExtractedShard(bad=[(group, BadRow(str(error), content=row))])]
        middle = (span.start + span.stop) // 2
        return convert(slice(span.start, middle)) + convert(slice(middle, span.stop))

    for span in spans(len(rows), BLOCK_BYTES * len(rows) // max(payload.nbytes, 1)):
        yield from convert(span)


def _from_table(
    job: Job,
    table: pa.Table,
    position: Array,
    payload: pa.Table,
    groups: Array,
    records: Any = None,
) -> Iterator[ExtractedShard]:
    """Read the features of `table`'s rows, and yield blocks of the rows with their features.

    For each row, `position` holds an identifier, `payload` the user's original data, and `groups`
    the --group-by value. `records` holds the Python objects that the table was built from, if any.
    """
    # Vectors of a different length get a separate shard, because only the whole input can tell
    # which length is the wrong one.
    extractor = Extractor.of(job, in_memory.describe(table), "a row", partial=True)
    table = with_words(extractor, records, table)
    rows, faults = extractor.rows(table, position, payload)
    wrong_length = np.array(
        [i for i, (_, reason) in faults.items() if WRONG_LENGTH in reason], np.int64
    )
    bad = [
        (groups[i], BadRow(reason, column, content=single_rows(payload[i : i + 1])[0]))
        for i, (column, reason) in faults.items()
        if WRONG_LENGTH not in reason
    ]
    names, numbers = np.unique(np.delete(groups, list(faults)), return_inverse=True)
    rows = rows.without(PAYLOAD) if job.edge_list_objective else rows
    blocks = GroupedRows.of(rows, names.tolist(), numbers)
    yield ExtractedShard(blocks, bad, extractor.shape(), extractor.usage())
    if len(wrong_length):
        rest = (
            table.take(wrong_length),
            position[wrong_length],
            payload.take(wrong_length),
            groups[wrong_length],
        )
        yield from _from_table(job, *rest)


def misshapen(part: ExtractedShard, shape: str) -> list[tuple[str, BadRow]]:
    """Reject a batch of rows whose vector length or columns differ from those of the other rows.

    Return a (--group-by value, bad row) pair for each row. `shape` describes what the other rows
    have.
    """
    return as_bad(part, f"has {part.shape}, but the other rows have {shape}")


def as_bad(part: ExtractedShard, reason: str) -> list[tuple[str, BadRow]]:
    """Reject all rows of the batch `part`, and return a (--group-by value, `BadRow`) pair for each.

    A `BadRow` holds the original row and the `reason`, to tell the user why the row was not used.
    """
    return [
        (group, BadRow(reason, content=row))
        for group, rows in part.blocks
        for row in single_rows(rows[PAYLOAD])
    ]


def _pickled(row: Any) -> bytes:
    try:
        return pickle.dumps(row)
    except (pickle.PicklingError, AttributeError):  # The row's class cannot be imported.
        return bytes(cloudpickle.dumps(row))

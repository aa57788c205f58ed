"""The stage that selects in one pass over a PCollection, which may be unbounded.

All rows with one --group-by value and window go to one key of a stateful DoFn. The key's state
holds a `OnePass`, the progress of the search so far, which the code here calls the *stream*.
Loading and saving the stream is costly, so rows wait in state and are fed to it in batches. A timer
at the end of the window emits the result.
"""

import functools
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)

from subsieve.base.rows import Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics, slices, state_bags
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.shards import REJECTED, ExtractedShard, Flow, reject
from subsieve.beam.plumbing.steps import Stage
from subsieve.beam.sources.elements import as_bad, misshapen
from subsieve.beam.stages.sieve_workers import SieveWorkers, WorkerSender, is_due, results_of
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.routes.one_pass import OnePass

LATE = "arrived after its window had closed"  # the reason that a late row is rejected with


class SieveStream(Stage):
    """Picks k rows for each window and --group-by value, in one pass over the rows as they arrive.

    It takes a dict whose "shards" is a PCollection of batches of rows, in global, fixed or sliding
    windows. It gives "results", the picks and reports, and "rejected", lists of the unusable and
    late rows. It uses no side input, so the input may be unbounded.
    """

    # One Beam key receives all rows of a group and window. Its DoFn runs the algorithm itself, or
    # forwards the rows to further keys if the job has several `sieve_workers`.

    def expand(self, flow: Flow) -> Flow:
        keyed = flow["shards"] | "ByGroup" >> beam.FlatMap(_by_group).with_output_types(
            tuple[str, bytes]
        )
        outputs = keyed | "Sieve" >> beam.ParDo(_StreamSieveFn(self.job)).with_outputs(
            REJECTED, main="main"
        )
        results = (
            outputs.main
            if self.job.search.sieve_workers == 1
            else outputs.main | SieveWorkers(self.job)
        )
        return {"results": results, "rejected": outputs[REJECTED]}


def _by_group(part: ExtractedShard) -> Iterator[tuple[str, bytes]]:
    """Split the batch of rows `part` into (--group-by value, pickled smaller batch) pairs.

    The usable rows with one value stay together. Each unusable row gets a batch of its own.
    """
    for block in part.blocks:
        yield (
            block[0],
            pickle.dumps(ExtractedShard(GroupedRows.one(*block), (), part.shape, part.usage)),
        )
    for row in part.bad:
        yield row[0], pickle.dumps(ExtractedShard(bad=[row]))


@dataclass
class _Counts(state_bags.Versioned):
    """Counters that are kept in Beam state while rows are picked from a stream.

    Attributes:
        shape: The shape, such as the vector length, of the first rows. Later rows must match it.
        waiting: The number of batches of rows that wait to be processed.
        waiting_bytes: The size of those batches.
        stored_bytes: The size of the search's pickled progress, which is stored separately.
        rejected: The number of bad rows so far.
        sender: Forwards the rows to parallel workers, if those do the picking. Otherwise None.
        closed: Whether the window's result has been emitted, so that further rows are late.
    """

    # This record is rewritten for every element, so it must stay small.
    shape: str | None = None
    waiting: int = 0
    waiting_bytes: int = 0
    stored_bytes: int = 0
    rejected: int = 0
    sender: WorkerSender | None = None
    closed: bool = False


class _StreamSieveFn(beam.DoFn):
    """The stateful DoFn that runs the one-pass algorithm for each --group-by value and window.

    Arriving rows are buffered in Beam state. When enough have gathered, the algorithm's own state
    is loaded, updated with those rows, and saved again. A timer at the end of the window emits the
    picks and the report.
    """

    COUNTS = ReadModifyWriteStateSpec("counts", beam.coders.PickleCoder())
    WAITING = BagStateSpec("waiting", beam.coders.PickleCoder())
    END = TimerSpec("end", beam.TimeDomain.WATERMARK)

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    @state_bags.with_bags
    def process(
        self,
        element: tuple[str, bytes],
        window: Any = beam.DoFn.WindowParam,
        end: Any = beam.DoFn.TimerParam(END),
        cell: Any = beam.DoFn.StateParam(COUNTS),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        *bags: Any,
    ) -> Iterator[Any]:
        group, data = element
        part, counts = pickle.loads(data), _Counts.read(cell)
        if counts.closed:
            yield from reject(self.job.reading, [*part.bad, *as_bad(part, LATE)], late=True)
            return
        end.set(window.max_timestamp())
        if counts.sender is None and self.job.search.sieve_workers > 1:
            counts.sender = WorkerSender(group, [0] * self.job.search.sieve_workers)
        if counts.shape is None and part.blocks:
            counts.shape = part.shape
        fits = part.shape == counts.shape or not part.blocks
        bad = part.bad if fits else misshapen(part, counts.shape or "")
        yield from reject(self.job.reading, bad)
        counts.rejected += len(bad)
        if not bad:
            metrics.READ.inc(len(part.blocks.rows))
            waiting.add((counts.waiting, data))
            counts.waiting += 1
            counts.waiting_bytes += len(data)
        if is_due(counts.waiting_bytes, counts.stored_bytes):
            stream, messages = self._catch_up(group, counts, waiting, bags)
            yield from messages
            pieces = (piece for _, piece in slices.pack(group, stream))
            counts.stored_bytes = state_bags.store(bags, pieces)
        cell.write(counts)

    @on_timer(END)
    @state_bags.with_bags
    def close(
        self,
        group: Any = beam.DoFn.KeyParam,
        cell: Any = beam.DoFn.StateParam(COUNTS),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        **bags: Any,
    ) -> Iterator[Any]:
        """Finish picking from a stream when its window ends, and yield the picks and the report.

        The rows that are still buffered in the Beam state `waiting` are processed first.
        """
        # With --sieve-workers this yields the last messages to the workers instead.
        counts = _Counts.read(cell)
        if counts.closed or (counts.shape is None and not counts.rejected):
            return
        stream, messages = self._catch_up(group, counts, waiting, state_bags.in_order(bags))
        yield from messages
        # Only this mark stays in state, to reject late rows. The runner drops it with the window.
        cell.write(_Counts(closed=True))
        yield from finish(self.job, group, stream, counts.rejected, counts.sender)

    def _catch_up(
        self, group: str, counts: _Counts, waiting: Any, bags: Sequence[Any]
    ) -> tuple[OnePass, Iterator[Any]]:
        """Resume the search for picks, and process the rows that are buffered in `waiting`.

        The search's saved state is loaded from the Beam state `bags`. `counts` tracks the buffer's
        size, which is reset. Return (the updated state, any Beam elements that forward the rows to
        parallel workers).
        """
        saved: list[OnePass] = state_bags.drain(bags, counts.stored_bytes)
        stream = saved[0] if saved else OnePass(self.job, group)
        parts = [pickle.loads(data) for _, data in sorted(waiting.read())]
        waiting.clear()
        counts.waiting = counts.waiting_bytes = 0
        rows = Rows.concat(part.blocks.rows for part in parts)
        usage = functools.reduce(ColumnUsage.merge, (part.usage for part in parts), ColumnUsage())
        return stream, feed(self.job, stream, rows, usage, counts.sender)


def feed(
    job: Job, stream: OnePass, rows: Rows, usage: ColumnUsage, sender: WorkerSender | None
) -> Iterator[Any]:
    """Pass `rows` to `stream`, a running one-pass selection, and return any Beam elements to emit.

    If there is a `sender`, parallel workers do the picking, and the elements carry the rows to
    them. Otherwise the rows are processed right here, and there are no elements.
    """
    with single_blas():
        if sender is not None:
            return sender.rows(stream, stream.admit(job, rows, usage))
        stream.feed(job, rows, usage)
    return iter(())


def finish(
    job: Job, group: str, stream: OnePass, rejected: int, sender: WorkerSender | None = None
) -> Iterator[Any]:
    """End the one-pass selection `stream`, and return its picks and report as Beam elements.

    `rejected` is the number of unusable rows, for the report. If `sender` is given, parallel
    workers do the picking. In that case the returned elements only tell them that the input has
    ended, and a later transform emits the picks and report.
    """
    stream.reject(rejected)
    return results_of(job, group, stream) if sender is None else sender.end(stream)

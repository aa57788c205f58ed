"""One pass over a PCollection: the rows of a group and window meet in the state of one key."""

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

LATE = "arrived after its window had closed"


class SieveStream(Stage):
    """In: "shards", in global, fixed or sliding windows. Out: "results" and "rejected".

    It has no side input and no barrier. Rows count in the order in which they arrive. That one key
    runs all guesses, or sends the rows on to the job's `sieve_workers`.
    """

    def expand(self, flow: Flow) -> Flow:
        keyed = flow["shards"] | "ByGroup" >> beam.FlatMap(_by_group).with_output_types(
            tuple[str, bytes]
        )
        taken = keyed | "Sieve" >> beam.ParDo(_StreamSieveFn(self.job)).with_outputs(
            REJECTED, main="main"
        )
        results = (
            taken.main
            if self.job.search.sieve_workers == 1
            else taken.main | SieveWorkers(self.job)
        )
        return {"results": results, "rejected": taken[REJECTED]}


def _by_group(part: ExtractedShard) -> Iterator[tuple[str, bytes]]:
    for block in part.blocks:
        yield (
            block[0],
            pickle.dumps(ExtractedShard(GroupedRows.one(*block), (), part.shape, part.usage)),
        )
    for row in part.bad:
        yield row[0], pickle.dumps(ExtractedShard(bad=[row]))


@dataclass
class _Counts(state_bags.Versioned):
    """What is small and changes with every element."""

    shape: str | None = None  # of the first rows, which all later ones must share
    waiting: int = 0  # shards that the stream has not taken yet
    waiting_bytes: int = 0
    stored_bytes: int = 0  # of the stream, in the bags
    rejected: int = 0
    sender: WorkerSender | None = None  # if the workers have keys of their own
    closed: bool = False


class _StreamSieveFn(beam.DoFn):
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
        counts = _Counts.read(cell)
        if counts.closed or (counts.shape is None and not counts.rejected):
            return
        stream, messages = self._catch_up(group, counts, waiting, state_bags.in_order(bags))
        yield from messages
        # All that stays is this mark, which the engine drops when the window expires.
        cell.write(_Counts(closed=True))
        yield from finish(self.job, group, stream, counts.rejected, counts.sender)

    def _catch_up(
        self, group: str, counts: _Counts, waiting: Any, bags: Sequence[Any]
    ) -> tuple[OnePass, Iterator[Any]]:
        """Take the stream and the waiting shards out of state, and feed the one to the other."""
        held: list[OnePass] = state_bags.drain(bags, counts.stored_bytes)
        stream = held[0] if held else OnePass(self.job, group)
        parts = [pickle.loads(data) for _, data in sorted(waiting.read())]
        waiting.clear()
        counts.waiting = counts.waiting_bytes = 0
        rows = Rows.concat(part.blocks.rows for part in parts)
        usage = functools.reduce(ColumnUsage.merge, (part.usage for part in parts), ColumnUsage())
        return stream, feed(self.job, stream, rows, usage, counts.sender)


def feed(
    job: Job, stream: OnePass, rows: Rows, usage: ColumnUsage, sender: WorkerSender | None
) -> Iterator[Any]:
    """Give rows to the stream. With a `sender`, return the messages for its workers."""
    with single_blas():
        if sender is not None:
            return sender.rows(stream, stream.admit(job, rows, usage))
        stream.feed(job, rows, usage)
    return iter(())


def finish(
    job: Job, group: str, stream: OnePass, rejected: int, sender: WorkerSender | None = None
) -> Iterator[Any]:
    """The results, or with a `sender` the last messages."""
    stream.reject(rejected)
    return results_of(job, group, stream) if sender is None else sender.end(stream)

"""Algorithm 2 on several keys: each runs its share of the guesses, and a combine joins them.

One sender for each group and window numbers its messages. So a key knows when it has them all,
however the runner orders them, and needs no timer of its own.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from subsieve.base.rows import BLOCK_BYTES, Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics, slices, state_bags
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.results import as_elements
from subsieve.beam.plumbing.steps import Stage
from subsieve.plan.job import Job
from subsieve.routes.one_pass import OnePass
from subsieve.routes.sieve_worker import SieveWorker

_MOST_WAITING = 24 << 20


def is_due(waiting: int, stored: int) -> bool:
    """Taking rows rewrites the state, so they wait until they have about as many bytes."""
    return waiting >= max(BLOCK_BYTES, min(stored, _MOST_WAITING))


class WorkerMessage(NamedTuple):
    """A slice of something for one key.

    Attributes:
        number: Of the slices for that key, from 0.
        whole: Whether it is the last slice of its object.
        final: Whether none follows.
    """

    number: int
    whole: bool
    final: bool
    piece: bytes


@dataclass
class WorkerSender:
    """Gives ((group, worker), Message): for each key its worker, then rows, then the end."""

    group: str
    sent: list[int]

    def rows(self, stream: OnePass, rows: Rows) -> Iterator[Any]:
        """Rows that the stream has admitted, after its workers if those have just started."""
        workers, stream.workers = stream.workers, []
        for number, worker in enumerate(workers):
            yield from self._send([number], worker)
        if len(rows):
            yield from self._send(range(len(self.sent)), rows)

    def end(self, stream: OnePass) -> Iterator[Any]:
        """The stream itself goes to the combine by way of the first key."""
        yield from self._send([0], stream, final=True)
        yield from self._send(range(1, len(self.sent)), None, final=True)

    def _send(self, workers: Iterable[int], value: Any, final: bool = False) -> Iterator[Any]:
        # The count of all slices so far puts the objects in order.
        pieces = [piece for _, piece in slices.pack("", (sum(self.sent), value))]
        for worker, (i, piece) in itertools.product(workers, enumerate(pieces, 1)):
            whole = i == len(pieces)
            message = WorkerMessage(self.sent[worker], whole, whole and final, piece)
            yield (self.group, worker), tuple(message)
            self.sent[worker] += 1


class SieveWorkers(Stage):
    """What a `WorkerSender` gives in; results out."""

    def expand(self, messages: beam.PCollection) -> beam.PCollection:
        declare(tuple[tuple[str, int], tuple[int, bool, bool, bytes]], messages)
        ended = messages | "Sieve" >> beam.ParDo(_WorkerSieveFn(self.job))
        declare(tuple[str, tuple[int, int, bytes]], ended)
        results = ended | "Combine" >> beam.ParDo(_Combine(self.job))
        declare(Any, results)
        return results


@dataclass
class _Inbox(state_bags.Versioned):
    received: int = 0
    latest: WorkerMessage = field(default_factory=lambda: WorkerMessage(-1, False, False, b""))
    stored: int = 0  # bytes in the bags
    taken: int = 0  # of those, the worker's


class _WorkerSieveFn(beam.DoFn):
    """The bags hold the key's worker, and the rows that it has not taken yet."""

    INBOX = ReadModifyWriteStateSpec("inbox", beam.coders.PickleCoder())

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    @state_bags.with_bags
    def process(
        self,
        element: tuple[tuple[str, int], tuple[int, bool, bool, bytes]],
        cell: Any = beam.DoFn.StateParam(INBOX),
        *bags: Any,
    ) -> Iterator[tuple[str, tuple[int, int, bytes]]]:
        (group, number), message, inbox = element[0], WorkerMessage(*element[1]), _Inbox.read(cell)
        inbox.received += 1
        inbox.stored = state_bags.store(bags, [message.piece], inbox.stored)
        inbox.latest = latest = max(inbox.latest, message._replace(piece=b""))
        complete = latest.whole and inbox.received == latest.number + 1
        if complete and (latest.final or is_due(inbox.stored - inbox.taken, inbox.taken)):
            held = sorted(state_bags.drain(bags, inbox.stored), key=lambda each: each[0])
            with single_blas():
                for _, rows in (each for each in held if isinstance(each[1], Rows)):
                    held[0][1].take(self.job, rows)
            if latest.final:
                cell.clear()
                ends = [each for _, each in held if isinstance(each, SieveWorker | OnePass)]
                pieces = [piece for _, piece in slices.pack(group, ends)]
                yield from ((group, (number, len(pieces), piece)) for piece in pieces)
                return
            pieces = [piece for _, piece in slices.pack(group, held[0])]
            inbox.stored = inbox.taken = state_bags.store(bags, pieces)
        cell.write(inbox)


@dataclass
class _Arrived(state_bags.Versioned):
    lacking: dict[int, int] = field(default_factory=dict)  # slices, by the keys that have sent any
    stored: int = 0


class _Combine(beam.DoFn):
    """A GroupByKey would fire for each slice of a window whose rows were all late."""

    ARRIVED = ReadModifyWriteStateSpec("arrived", beam.coders.PickleCoder())

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    @state_bags.with_bags
    def process(
        self,
        element: tuple[str, tuple[int, int, bytes]],
        cell: Any = beam.DoFn.StateParam(ARRIVED),
        *bags: Any,
    ) -> Iterator[Any]:
        (group, (number, count, piece)), arrived = element, _Arrived.read(cell)
        arrived.lacking[number] = arrived.lacking.get(number, count) - 1
        arrived.stored = state_bags.store(bags, [piece], arrived.stored)
        if len(arrived.lacking) < self.job.search.sieve_workers or any(arrived.lacking.values()):
            cell.write(arrived)
            return
        cell.clear()
        ends = [each for part in state_bags.drain(bags, arrived.stored) for each in part]
        (stream,) = (each for each in ends if isinstance(each, OnePass))
        stream.workers = sorted((e for e in ends if e is not stream), key=lambda e: e.offset)
        yield from results_of(self.job, group, stream)


def results_of(job: Job, group: str, stream: OnePass) -> Iterator[Any]:
    with single_blas():
        result = stream.result(job)
    metrics.ACCEPTED.inc(result.report["rows_accepted"])
    metrics.PRUNED.inc(result.report["rows"] - result.report["rows_accepted"])
    yield from as_elements(group, result)

"""Picks rows in a single pass with several parallel workers, for `--sieve-workers`.

The one-pass algorithm runs many *sieves*. Each sieve keeps the rows whose marginal gain reaches its
own threshold. Here each worker receives every row and runs some of the sieves. A last step combines
all sieves into one result.

A worker is one key of a stateful DoFn. Its rows come in numbered messages, because Beam may deliver
them out of order.
"""

# Each group and window has one `WorkerSender`, which numbers the messages to each key and marks the
# last one. So a key knows when it has all of them, and needs no timer.

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from subsieve.base.rows import BLOCK_BYTES, Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics, slices, state_bags
from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.results import as_elements
from subsieve.beam.plumbing.steps import Stage
from subsieve.plan.job import Job
from subsieve.routes.one_pass import OnePass
from subsieve.routes.sieve_worker import SieveWorker

# Rows are fed to the sieves at the latest when this many bytes of them wait. The value is a guess.
_MAX_WAITING_BYTES = 24 << 20


def is_due(waiting: int, stored: int) -> bool:
    """Return whether enough rows are buffered in Beam state to be worth processing now.

    `waiting` is the size of the buffered rows, in bytes. `stored` is the size of the saved search
    state, which must be loaded and rewritten to process them.
    """
    # The rows should outweigh the state. But a block's worth is always awaited, and
    # `_MAX_WAITING_BYTES` is always enough.
    return waiting >= max(BLOCK_BYTES, min(stored, _MAX_WAITING_BYTES))


class WorkerMessage(NamedTuple):
    """A message to a parallel worker, with one chunk of a pickled object such as a batch of rows.

    Attributes:
        number: The message's position among all messages to that worker, counted from 0.
        whole: Whether this is the last chunk of its object.
        final: Whether this is the last message to that worker.
        piece: The chunk's bytes.
    """

    number: int
    whole: bool
    final: bool
    piece: bytes


@dataclass
class WorkerSender:
    """Makes the Beam elements that send every input row to each of several parallel workers.

    The workers share the work of picking rows in a single pass. The messages to each worker are
    numbered, because Beam may deliver them out of order.

    Attributes:
        group: The value of --group-by that the rows have.
        sent: How many messages each worker has been sent so far.
    """

    # Each message is a pair ((group, worker number), fields of a `WorkerMessage`). The first
    # messages to a worker hold its pickled starting state. Batches of rows follow, and last a
    # message that marks the end.
    group: str
    sent: list[int]

    def rows(self, stream: OnePass, rows: Rows) -> Iterator[Any]:
        """Yield the Beam elements that send `rows` to all parallel workers of a selection.

        If the workers' starting states still wait in `stream.workers`, they are sent first, and
        that list is emptied.
        """
        # `rows` must be what `stream.admit` returned.
        workers, stream.workers = stream.workers, []
        for number, worker in enumerate(workers):
            yield from self._send([number], worker)
        if len(rows):
            yield from self._send(range(len(self.sent)), rows)

    def end(self, stream: OnePass) -> Iterator[Any]:
        """Yield the Beam elements that announce the end of the input to the row-picking workers.

        `stream` is the main state of the search. It is sent along once, so that it reaches the
        later step that builds the final picks and report.
        """
        # The first worker emits `stream` with its own output, and so passes it to `_JoinWorkersFn`.
        yield from self._send([0], stream, final=True)
        yield from self._send(range(1, len(self.sent)), None, final=True)

    def _send(self, workers: Iterable[int], value: Any, final: bool = False) -> Iterator[Any]:
        """Pickle `value`, and yield numbered messages that carry it in chunks to each of `workers`.

        `final` marks the last chunk as the last message that those workers will get.
        """
        # Each object is paired with the count of messages so far, by which the receiver sorts them.
        pieces = [piece for _, piece in slices.pack("", (sum(self.sent), value))]
        for worker, (i, piece) in itertools.product(workers, enumerate(pieces, 1)):
            whole = i == len(pieces)
            message = WorkerMessage(self.sent[worker], whole, whole and final, piece)
            yield (self.group, worker), tuple(message)
            self.sent[worker] += 1


class SieveWorkers(Stage):
    """A PTransform that picks rows in a single pass, with the work shared by parallel workers.

    Each worker sees all rows, and tries different thresholds on the marginal gain that a row needs
    to be kept. The input PCollection holds the rows, as `WorkerSender` packs them. The output holds
    the picks and reports.
    """

    # The messages to a worker carry its starting state first, and then the rows.

    def expand(self, messages: beam.PCollection) -> beam.PCollection:
        declare_type(tuple[tuple[str, int], tuple[int, bool, bool, bytes]], messages)
        ended = messages | "Sieve" >> beam.ParDo(_WorkerSieveFn(self.job))
        declare_type(tuple[str, tuple[int, int, bytes]], ended)
        results = ended | "Combine" >> beam.ParDo(_JoinWorkersFn(self.job))
        declare_type(Any, results)
        return results


@dataclass
class _Inbox(state_bags.Versioned):
    """The Beam state in which a parallel worker tracks whether all messages so far have arrived.

    The messages bring the worker its input rows. They are numbered, because they may arrive out of
    order.

    Attributes:
        received: The number of messages that have arrived.
        latest: The message with the highest number so far, without its bytes.
        stored: The number of bytes that the worker holds in Beam's bag state.
        taken: How many of those bytes are the worker's saved progress. The rest are messages that
            have not been processed yet.
    """

    received: int = 0
    latest: WorkerMessage = field(default_factory=lambda: WorkerMessage(-1, False, False, b""))
    stored: int = 0
    taken: int = 0


class _WorkerSieveFn(beam.DoFn):
    """The stateful DoFn that runs the parallel workers of a one-pass selection, one for each key.

    Each worker receives all input rows in numbered messages, processes them in that order, and
    keeps the promising rows. After the last message it emits its state, as chunks of a pickle.
    """

    # Each worker runs a share of the sieves. Rows wait in state while an earlier message is
    # missing. An output is (group, (worker number, number of chunks, chunk)).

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
            contents = sorted(state_bags.drain(bags, inbox.stored), key=lambda item: item[0])
            with single_blas():
                for _, rows in (item for item in contents if isinstance(item[1], Rows)):
                    contents[0][1].take(self.job, rows)
            if latest.final:
                cell.clear()
                finished = [item for _, item in contents if isinstance(item, SieveWorker | OnePass)]
                pieces = [piece for _, piece in slices.pack(group, finished)]
                yield from ((group, (number, len(pieces), piece)) for piece in pieces)
                return
            pieces = [piece for _, piece in slices.pack(group, contents[0])]
            inbox.stored = inbox.taken = state_bags.store(bags, pieces)
        cell.write(inbox)


@dataclass
class _Arrived(state_bags.Versioned):
    """The Beam state that tracks whether the results of all parallel one-pass workers have arrived.

    Each worker sends its result as a pickle, cut into chunks.

    Attributes:
        lacking: How many chunks are still missing, for each worker that has sent at least one.
        stored: The total size in bytes of the chunks that have arrived.
    """

    lacking: dict[int, int] = field(default_factory=dict)
    stored: int = 0


class _JoinWorkersFn(beam.DoFn):
    """The stateful DoFn that merges the parallel workers of a one-pass selection into one result.

    It waits until every worker's pickled state has arrived, and then yields the picks and report.
    """

    # A GroupByKey cannot do this. In a window whose rows were all late, it would fire separately
    # for each slice.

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
        finished = [item for part in state_bags.drain(bags, arrived.stored) for item in part]
        (stream,) = (item for item in finished if isinstance(item, OnePass))
        stream.workers = sorted((e for e in finished if e is not stream), key=lambda e: e.offset)
        yield from results_of(self.job, group, stream)


def results_of(job: Job, group: str, stream: OnePass) -> Iterator[Any]:
    """Finish a one-pass selection, and yield its report and then its picks, in blocks."""
    with single_blas():
        result = stream.result(job)
    metrics.ACCEPTED.inc(result.report["rows_accepted"])
    metrics.PRUNED.inc(result.report["rows"] - result.report["rows_accepted"])
    yield from as_elements(group, result)

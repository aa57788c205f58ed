"""One pass over a PCollection: all guesses of a group and window in the state of one key."""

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

from subsieve.base.rows import BLOCK_BYTES, Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics, slices, state_bags
from subsieve.beam.plumbing.groups import Grouped
from subsieve.beam.plumbing.results import as_elements
from subsieve.beam.plumbing.shards import REJECTED, Extracted, Flow, reject
from subsieve.beam.plumbing.steps import Stage
from subsieve.beam.sources.elements import as_bad, misshapen
from subsieve.plan.job import Job
from subsieve.routes.one_pass import OnePass

LATE = "arrived after its window had closed"


class SieveStream(Stage):
    """In: "shards", in global, fixed or sliding windows. Out: "results" and "rejected".

    It has no side input and no barrier. Rows count in the order in which they arrive.
    """

    def expand(self, flow: Flow) -> Flow:
        keyed = flow["shards"] | "ByGroup" >> beam.FlatMap(_by_group).with_output_types(
            tuple[str, bytes]
        )
        sieved = keyed | "Sieve" >> beam.ParDo(_Sieve(self.job)).with_outputs(
            REJECTED, main="results"
        )
        return {"results": sieved.results, "rejected": sieved[REJECTED]}


def _by_group(part: Extracted) -> Iterator[tuple[str, bytes]]:
    for block in part.blocks:
        yield block[0], pickle.dumps(Extracted(Grouped.one(*block), (), part.shape, part.usage))
    for row in part.bad:
        yield row[0], pickle.dumps(Extracted(bad=[row]))


@dataclass(frozen=True)
class _Counts:
    """What is small and changes with every element."""

    shape: str | None = None  # of the first rows, which all later ones must share
    waiting: int = 0  # shards that the sieves have not taken yet
    waiting_bytes: int = 0
    stored_bytes: int = 0  # of the sieves, in the bags
    rejected: int = 0
    closed: bool = False


class _Sieve(beam.DoFn):
    """Shards wait until there is a block's worth, since taking any rewrites the sieves' state."""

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
        counts: Any = beam.DoFn.StateParam(COUNTS),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        *state: Any,
    ) -> Iterator[Any]:
        group, data = element
        part, so_far = pickle.loads(data), counts.read() or _Counts()
        if so_far.closed:
            yield from reject(self.job, [*part.bad, *as_bad(part, LATE)], late=True)
            return
        end.set(window.max_timestamp())
        shape = part.shape if so_far.shape is None and part.blocks else so_far.shape
        bad = part.bad if part.shape == shape or not part.blocks else misshapen(part, shape or "")
        yield from reject(self.job, bad)
        count, size, stored = so_far.waiting, so_far.waiting_bytes, so_far.stored_bytes
        if not bad:
            metrics.READ.inc(len(part.blocks.rows))
            waiting.add((count, data))
            count, size = count + 1, size + len(data)
        if size >= BLOCK_BYTES:
            sieves = self._catch_up(group, waiting, state, stored)
            stored = state_bags.store(state, (piece for _, piece in slices.pack(group, sieves)))
            count = size = 0
        counts.write(_Counts(shape, count, size, stored, so_far.rejected + len(bad)))

    @on_timer(END)
    @state_bags.with_bags
    def close(
        self,
        group: Any = beam.DoFn.KeyParam,
        counts: Any = beam.DoFn.StateParam(COUNTS),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        **state: Any,
    ) -> Iterator[Any]:
        so_far = counts.read()
        if so_far is None or so_far.closed:
            return
        sieves = self._catch_up(group, waiting, state_bags.in_order(state), so_far.stored_bytes)
        # All that stays is this mark, which the engine drops when the window expires.
        counts.write(_Counts(closed=True))
        yield from finish(self.job, group, sieves, so_far.rejected)

    def _catch_up(self, group: str, waiting: Any, state: Sequence[Any], stored: int) -> OnePass:
        """Take the sieves and the waiting shards out of state, and feed the one to the other."""
        held: list[OnePass] = state_bags.drain(state, stored)
        sieves = held[0] if held else OnePass(self.job, group)
        parts = [pickle.loads(data) for _, data in sorted(waiting.read())]
        waiting.clear()
        if parts:
            with single_blas():
                rows = Rows.concat(part.blocks.rows for part in parts)
                sieves.feed(self.job, rows, parts[0].usage)
        return sieves


def finish(job: Job, group: str, sieves: OnePass, rejected: int) -> Iterator[Any]:
    sieves.reject(rejected)
    with single_blas():
        result = sieves.result(job)
    metrics.ACCEPTED.inc(result.report["rows_accepted"])
    metrics.PRUNED.inc(result.report["rows"] - result.report["rows_accepted"])
    yield from as_elements(group, result)

"""Stage 5: one sieve for each key, with Beam state and an end-of-window timer."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer

from subsieve.base.rows import Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import slices, state_bags
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, for_state
from subsieve.beam.stages.partitioned.sieves import SievePartitions
from subsieve.beam.stages.prime import key_name
from subsieve.routes.whole.sieving import finish


class RunSieves(Stage):
    """In: "survivors", "open_by_key". Out: sliced "sieved", the sieves that got more rows."""

    def expand(self, flow: Flow) -> Flow:
        declare(tuple[tuple[str, int], bytes], flow["survivors"])
        sieve = beam.ParDo(_Sieve(), slices.by_key(flow["open_by_key"]))
        own = {"sieved": for_state(flow["survivors"]) | "Sieve" >> sieve}
        return self.with_partitions(own, flow, SievePartitions)


class _Sieve(beam.DoFn):
    """Survivors arrive in any order and must be taken in key order, so all wait for the timer.

    A timer gets no side inputs, so the first survivor brings the primed sieve into state.
    """

    STORED = ReadModifyWriteStateSpec("stored", beam.coders.VarIntCoder())
    END = TimerSpec("end", beam.TimeDomain.WATERMARK)

    @state_bags.with_bags
    def process(
        self,
        element: tuple[tuple[str, int], bytes],
        primed: Any,
        window: Any = beam.DoFn.WindowParam,
        stored: Any = beam.DoFn.StateParam(STORED),
        end: Any = beam.DoFn.TimerParam(END),
        *state: Any,
    ) -> None:
        key, piece = element
        size = stored.read()
        if not size:
            end.set(window.max_timestamp())
            size = state_bags.store(state, primed[key_name(key)])
        stored.write(state_bags.store(state, [piece], size))

    @on_timer(END)
    @state_bags.with_bags
    def close(
        self,
        key: Any = beam.DoFn.KeyParam,
        stored: Any = beam.DoFn.StateParam(STORED),
        **state: Any,
    ) -> Iterator[tuple[str, bytes]]:
        held = state_bags.drain(state_bags.in_order(state), stored.read())
        stored.clear()
        ((function, primed),) = (part for part in held if not isinstance(part, Rows))
        with single_blas():
            sieved = finish(function, primed, (part for part in held if isinstance(part, Rows)))
        yield from slices.pack(key[0], sieved)

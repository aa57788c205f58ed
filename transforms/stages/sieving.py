"""Stages 2 to 5: singleton values give m, and the rows fan out to sieves that are keyed by τ."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer

from subsieve.base.rows import Rows
from subsieve.base.threads import single_blas
from subsieve.base.top_rows import TopRows
from subsieve.beam.plumbing import metrics, slices, state_bags
from subsieve.beam.plumbing.channels import (
    BundleContext,
    Channel,
    Key,
    ManyPerGroup,
    OnePerGroup,
    PerPart,
)
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, Scan, Stage, Step
from subsieve.beam.stages.flow import PROBLEM, SAMPLE
from subsieve.beam.stages.partitioned import steps as partitioned
from subsieve.beam.stages.summarize import MORE
from subsieve.errors import InputError
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem, sieved_function
from subsieve.routes.sample import DrawnSample
from subsieve.routes.whole.sieving import fan_out, finish, prime
from subsieve.routes.whole.survey import GainSurvey, survey


class _Surveys(Channel):
    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        return merge_by_group(written, GainSurvey())


class _TopRows(ManyPerGroup):
    """Leaves out the rows that earlier blocks of the bundle have beaten."""

    def write(self, bundle: BundleContext, key: Key, value: Rows) -> Iterable[Any]:
        top = bundle.state.setdefault(self.name, {}).setdefault(key, TopRows())
        return super().write(bundle, key, top.admit(value)) if value else ()


class _Survivors(Channel):
    def write(
        self, bundle: BundleContext, key: Key, value: tuple[Mapping[int, Rows], int]
    ) -> Iterator[Any]:
        survivors, pruned = value
        metrics.PRUNED.inc(pruned)
        for exponent, rows in survivors.items():
            metrics.SHUFFLED.inc(len(rows))
            yield from slices.pack((key[0], exponent), rows, bundle.job.scratch)


SURVEY, BEST_ROWS, REFERENCE = _Surveys("surveys"), _TopRows("standouts"), ManyPerGroup("witnesses")
PRIMED, SIEVED = ManyPerGroup("primed"), ManyPerGroup("sieved")
_OPEN, _OPEN_BY_KEY = OnePerGroup("open", groups="unfinished"), PerPart("open_by_key")


class Singletons(Stage):
    """Every row's singleton value, and the combine that gives m.

    In: "shards", "profile", "problems".

    Out: "surveys", one (group, Survey) a group, whose `best_single` is m − f(∅); and sliced
    "standouts", the rows of highest gain, and "witnesses", a reference sample, for the polish.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        if self.job.deduplicates:
            raise InputError("de-duplication ends with Summarize: go on with ToRows")
        yield Scan(survey, [PROBLEM], [SURVEY, BEST_ROWS, REFERENCE], "Scoring rows")
        if "layouts" in flow:
            yield from partitioned.singletons(self.job, flow)


class Prime(Stage):
    """Each sieve takes the sample first. Most end here.

    In: "surveys", "problems", "drawn", "more".

    Out: sliced "primed" (every sieve's x so far), "open" (the sieves that need more rows) and
    "open_by_key" (the same, one for each key of the next stages); and "unfinished", their groups.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        takes, gives = [PROBLEM, SURVEY, SAMPLE, MORE], [PRIMED, _OPEN, _OPEN_BY_KEY]
        yield ForEachGroup(_prime, takes, gives, "Priming the sieves", over="surveys")
        if "layouts" in flow:
            yield from partitioned.prime(self.job)


def _prime(
    job: Job, problem: Problem, found: GainSurvey, sample: DrawnSample, more: Sequence[Rows]
) -> tuple[Any, ...]:
    so_far, still_open = prime(job, problem, found, sample, more)
    if not still_open:
        metrics.PRUNED.inc(found.rows - so_far.sampled)
        return so_far, None, None
    function = sieved_function(job.search, problem)
    by_key = {(int(each.exponents[0]), 0): (function, each) for each in still_open}
    return so_far, still_open, by_key


class FanOut(Stage):
    """Tests all rows against the open sieves. Nothing is read if there is none.

    In: "shards", "profile", "problems", "open", "unfinished".

    Out: "survivors", sliced rows keyed by (group, integer exponent of τ).
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield Scan(fan_out, [PROBLEM, _OPEN], [_Survivors("survivors")], "Sieving")
        if "layouts" in flow:
            yield from partitioned.fan_out(self.job)


class RunSieves(Stage):
    """One sieve for each key, with Beam state and an end-of-window timer.

    In: "survivors", "open_by_key". Out: sliced "sieved", the sieves that got more rows.
    """

    def steps(self, flow: Flow) -> Iterable[Step]:
        return partitioned.run_sieves() if "layouts" in flow else ()

    def expand(self, flow: Flow) -> Flow:
        survivors = flow["survivors"]
        declare(tuple[tuple[str, int], bytes], survivors)
        # The in-process engine runs a stateful stage on one thread, and would fuse the scan with
        # it. Other engines shuffle at this place anyway.
        if isinstance(survivors.pipeline.runner, FnApiRunner):
            survivors = survivors | beam.GroupByKey() | "Ungroup" >> beam.FlatMapTuple(_ungrouped)
            declare(tuple[tuple[str, int], bytes], survivors)
        sieve = beam.ParDo(_SieveFn(), _OPEN_BY_KEY.side_input(self.job, flow["open_by_key"]))
        return {"sieved": survivors | "Sieve" >> sieve, **super().expand(flow)}


def _ungrouped(key: Any, values: Iterable[bytes]) -> Iterator[tuple[Any, bytes]]:
    return ((key, value) for value in values)


class _SieveFn(beam.DoFn):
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
            size = state_bags.store(state, _OPEN_BY_KEY.pieces(primed, (*key, 0)))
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

"""The four stages that run the streaming algorithm: `Singletons`, `Prime`, `FanOut`, `RunSieves`.

The algorithm runs one *sieve* for each guess τ of a threshold. A sieve sees the rows in a fixed
random order, and accepts those whose gain reaches τ until it is full. The guesses are powers of one
base, so each is named by its integer exponent. Their range follows from m, the highest value of any
single row.

Sending every row to every sieve would shuffle the input dozens of times. So each sieve first takes
a random sample, which fills most of them. Only the rows that an open sieve might still accept, the
*survivors*, are shuffled.
"""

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
from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, Scan, Stage, Step
from subsieve.beam.stages.flow import PROBLEM, SAMPLE
from subsieve.beam.stages.partitioned import steps as partitioned
from subsieve.beam.stages.summarize import SAMPLE_REST
from subsieve.errors import InputError
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem, sieved_function
from subsieve.routes.sample import DrawnSample
from subsieve.routes.whole.sieving import fan_out, finish, prime
from subsieve.routes.whole.survey import GainSurvey, survey


class _Surveys(Channel):
    """The channel that merges every block's best gains (a `GainSurvey`) into one for each group."""

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        return merge_by_group(written, GainSurvey())


class _TopRows(ManyPerGroup):
    """The channel that collects each block's most promising rows, for the final local search.

    To keep the side input small, it leaves out the rows that are already beaten by rows from
    earlier blocks of the same bundle.
    """

    def write(self, bundle: BundleContext, key: Key, value: Rows) -> Iterable[Any]:
        top = bundle.state.setdefault(self.name, {}).setdefault(key, TopRows())
        return super().write(bundle, key, top.admit(value)) if value else ()


class _Survivors(Channel):
    """The channel that sends rows to the sieves that might accept them, keyed by (group, exponent).

    A step returns a pair: a dict from the exponent of a sieve's threshold to the rows for that
    sieve, and the number of rows that no sieve wants.
    """

    def write(
        self, bundle: BundleContext, key: Key, value: tuple[Mapping[int, Rows], int]
    ) -> Iterator[Any]:
        survivors, pruned = value
        metrics.PRUNED.inc(pruned)
        for exponent, rows in survivors.items():
            metrics.SHUFFLED.inc(len(rows))
            yield from slices.pack((key[0], exponent), rows, bundle.job.scratch)


# The docstrings of the stages below say what each of these channels holds.
SURVEY, BEST_ROWS, REFERENCE = _Surveys("surveys"), _TopRows("standouts"), ManyPerGroup("witnesses")
PRIMED, SIEVED = ManyPerGroup("primed"), ManyPerGroup("sieved")
_OPEN, _OPEN_BY_KEY = OnePerGroup("open", groups="unfinished"), PerPart("open_by_key")


class Singletons(Stage):
    """The second stage: scans the input to find the value of each row by itself.

    The highest value of a single row, called m, sets the range of thresholds that the later stages
    try. The best gains also give an upper bound on the optimum.

    It takes "shards", and "profile" and "problems" from `Summarize`. It gives:

        surveys: One (group, `GainSurvey`) pair for each group. Its `best_single` is m − f(∅), where
            f is the objective.
        standouts: The rows of highest gain, which the greedy and local search of `PickBest` may
            add.
        witnesses: A sample of rows on which that search estimates the objective.

    The last two hold pickled objects, cut into slices of bytes.

    If the job may use partitions, it also takes "layouts" and "split". It then runs greedy in each
    partition, and gives the candidates as "outlines". Before that it does the work of `Partition`,
    unless you have applied that stage.

    Args:
        job: The job, from `plan`.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        if self.job.deduplicates:
            raise InputError("de-duplication ends with Summarize: go on with ToRows")
        yield Scan(survey, [PROBLEM], [SURVEY, BEST_ROWS, REFERENCE], "Scoring rows")
        if "layouts" in flow:
            yield from partitioned.singletons(self.job, flow)


class Prime(Stage):
    """The third stage: starts the sieves, and feeds each of them the random sample.

    A sieve accepts the rows whose gain reaches its threshold, until it is full. There is one sieve
    for each guess of the threshold. Most fill up on the sample, and need no further rows.

    It takes "problems", "drawn" and "more" from `Summarize`, and "surveys" from `Singletons`. It
    gives:

        primed: The rows that each sieve has accepted so far, with their fractional weights.
        open: The sieves that are not full yet.
        open_by_key: The same sieves, stored so that `RunSieves` can look up each by its key.
        unfinished: The names of the groups that have an open sieve.

    The first three hold pickled objects, cut into slices of bytes.

    For a partitioned group, it takes "summaries", "layouts" and "outlines". It gives "aims", the
    gain that a pick must reach in any partition, and "short", the partitions that must propose more
    candidates.

    Args:
        job: The job, from `plan`.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        takes, gives = [PROBLEM, SURVEY, SAMPLE, SAMPLE_REST], [PRIMED, _OPEN, _OPEN_BY_KEY]
        yield ForEachGroup(_prime, takes, gives, "Priming the sieves", over="surveys")
        if "layouts" in flow:
            yield from partitioned.prime(self.job)


def _prime(
    job: Job,
    problem: Problem,
    gain_survey: GainSurvey,
    sample: DrawnSample,
    sample_rest: Sequence[Rows],
) -> tuple[Any, ...]:
    """Run one group's sieves on its random sample, and return their state in three forms.

    The tuple holds the rows that all sieves have accepted, the list of sieves that are not full
    yet, and a dict from each open sieve's key to (objective function, sieve). The last two are None
    if every sieve is full.
    """
    supports, still_open = prime(job, problem, gain_survey, sample, sample_rest)
    if not still_open:
        metrics.PRUNED.inc(gain_survey.rows - supports.sampled)
        return supports, None, None
    function = sieved_function(job.search, problem)
    by_key = {(int(sieve.exponents[0]), 0): (function, sieve) for sieve in still_open}
    return supports, still_open, by_key


class FanOut(Stage):
    """The fourth stage: scans the input, and sends each row to the sieves that might accept it.

    A sieve accepts the rows whose gain reaches its threshold. Gains only fall as a sieve fills, so
    a row that falls short here can be dropped for good. If `Prime` has filled every sieve, the
    input is not read.

    It takes "shards", "profile" and "problems", and "open" and "unfinished" from `Prime`. It gives:

        survivors: The rows that passed, as slices of their pickles. They are keyed by (group,
            integer exponent of the sieve's threshold).

    For a partitioned group, it takes "layouts", "partitions", "aims" and "short". It gives "keyed",
    a copy of each partition for each threshold, and "deepened", the further candidates of the
    partitions that had proposed too few.

    Args:
        job: The job, from `plan`.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield Scan(fan_out, [PROBLEM, _OPEN], [_Survivors("survivors")], "Sieving")
        if "layouts" in flow:
            yield from partitioned.fan_out(self.job)


class RunSieves(Stage):
    """The fifth stage: finishes each open sieve on the rows that `FanOut` sent to it.

    A sieve accepts the rows whose gain reaches its threshold, until it is full. Each sieve is one
    key of a stateful DoFn. Its rows wait in state until the window ends, and are then taken in a
    fixed order, so the result does not depend on the runner.

    It takes "survivors" from `FanOut`, and "open_by_key" from `Prime`. It gives:

        sieved: The final state of each sieve that received more rows, as slices of its pickle.

    For a partitioned group, it takes "layouts" and "keyed", and gives "accepted": the rows that
    each partition's sieves accepted.

    Args:
        job: The job, from `plan`.
    """

    def steps(self, flow: Flow) -> Iterable[Step]:
        return partitioned.run_sieves() if "layouts" in flow else ()

    def expand(self, flow: Flow) -> Flow:
        survivors = flow["survivors"]
        declare_type(tuple[tuple[str, int], bytes], survivors)
        # The in-process engine runs a stateful stage on one thread, and would fuse the scan of
        # `FanOut` into that stage. A GroupByKey keeps them apart. Other runners shuffle anyway.
        if isinstance(survivors.pipeline.runner, FnApiRunner):
            survivors = survivors | beam.GroupByKey() | "Ungroup" >> beam.FlatMapTuple(_ungrouped)
            declare_type(tuple[tuple[str, int], bytes], survivors)
        sieve = beam.ParDo(_SieveFn(), _OPEN_BY_KEY.side_input(self.job, flow["open_by_key"]))
        return {"sieved": survivors | "Sieve" >> sieve, **super().expand(flow)}


def _ungrouped(key: Any, values: Iterable[bytes]) -> Iterator[tuple[Any, bytes]]:
    return ((key, value) for value in values)


class _SieveFn(beam.DoFn):
    """The stateful DoFn that runs one sieve for each (group, exponent of the threshold) key.

    Rows arrive in any order, but the sieve must see them sorted by their order key, a seeded hash.
    So all rows wait in state for a timer at the end of the window. A timer callback gets no side
    inputs, so the first element also copies the sieve, as `Prime` left it, into state.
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
        *bags: Any,
    ) -> None:
        key, piece = element
        size = stored.read()
        if not size:
            end.set(window.max_timestamp())
            size = state_bags.store(bags, _OPEN_BY_KEY.pieces(primed, (*key, 0)))
        stored.write(state_bags.store(bags, [piece], size))

    @on_timer(END)
    @state_bags.with_bags
    def close(
        self,
        key: Any = beam.DoFn.KeyParam,
        stored: Any = beam.DoFn.StateParam(STORED),
        **bags: Any,
    ) -> Iterator[tuple[str, bytes]]:
        """Run the sieve on all rows that wait in state, and yield its final state as slices."""
        contents = state_bags.drain(state_bags.in_order(bags), stored.read())
        stored.clear()
        ((function, primed),) = (part for part in contents if not isinstance(part, Rows))
        with single_blas():
            sieved = finish(function, primed, (part for part in contents if isinstance(part, Rows)))
        yield from slices.pack(key[0], sieved)

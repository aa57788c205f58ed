"""The four stages that run the streaming algorithm: `Singletons`, `Prime`, `FanOut`, `RunSieves`.

The algorithm runs one *sieve* for each guess of the best possible value. A sieve sees the rows in a
fixed random order. Until it is full, it accepts those whose gain reaches a threshold that follows
from its guess. The guesses are powers of one base, so each is named by its integer exponent. Their
range follows from the highest value of any single row.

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
    """Merges the highest single-row gains that each block of rows found, for later pipeline steps.

    The result, one for each --group-by group, sets the thresholds that the search will try.
    """

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        return merge_by_group(written, GainSurvey())


class _TopRows(ManyPerGroup):
    """Collects the rows of highest gain from each block, as candidates for the final local search.

    To keep the side input small, it leaves out a row if the worker has already sent enough better
    ones.
    """

    def write(self, bundle: BundleContext, key: Key, value: Rows) -> Iterable[Any]:
        top = bundle.state.setdefault(self.name, {}).setdefault(key, TopRows())
        return super().write(bundle, key, top.admit(value)) if value else ()


class _Survivors(Channel):
    """Emits input rows for a shuffle to the sieves that might accept them.

    A sieve is one run of the streaming algorithm, which keeps the rows whose gain reaches a
    threshold. Each sieve is named by an integer, and its rows are keyed by (--group-by value, that
    integer). `write` is given a dict from that integer to the rows, and the number of rows that no
    sieve wants.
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
    """The second stage of a selection: reads the input to find the value of each row by itself.

    The highest such value, called m, sets the range of gain thresholds that the streaming algorithm
    will try. The best gains also give an upper bound on the optimum.

    The stage takes a dict of named PCollections: the input under "shards", and all outputs of the
    earlier stages. It gives:

        surveys: One (group, `GainSurvey`) pair for each group, with the best gains. Its
            `best_single` is m − f(∅), where f is the objective.
        standouts: The rows of highest gain, as candidates for the final greedy and local search.
        witnesses: A sample of rows on which that search estimates the objective.

    The last two hold pickled objects, cut into slices of bytes.

    For a large k, the input may be split into partitions (clusters of similar rows). This stage
    then makes the partitions, unless you have applied `Partition`. It runs greedy in each, and
    gives those candidate picks as "outlines".

    Args:
        job: The job, from `plan`.
    """

    # It reads "shards", "profile" and "problems", and for partitions also "layouts" and "split".

    def steps(self, flow: Flow) -> Iterator[Step]:
        if self.job.deduplicates:
            raise InputError("de-duplication ends with Summarize: go on with ToRows")
        yield Scan(survey, [PROBLEM], [SURVEY, BEST_ROWS, REFERENCE], "Scoring rows")
        if "layouts" in flow:
            yield from partitioned.singletons(self.job, flow)


class Prime(Stage):
    """The third stage of a selection: starts the streaming algorithm on a random sample.

    The algorithm runs one *sieve* for each of many thresholds. A sieve accepts the rows whose gain
    reaches its threshold, until it is full. Most fill up on the sample, and need no further rows.

    The stage takes a dict of named PCollections, with all outputs of `Summarize` and `Singletons`.
    It gives:

        primed: The rows that each sieve has accepted so far, with their fractional weights.
        open: The sieves that are not full yet.
        open_by_key: The same sieves, stored so that `RunSieves` can look up each by its key.
        unfinished: The names of the groups that have a sieve that is not full.

    The first three hold pickled objects, cut into slices of bytes.

    If the input is split into partitions (clusters of similar rows), it also gives "aims", the gain
    that a pick must reach in any partition. "short" then lists the partitions in which greedy
    stopped above that gain, and must continue.

    Args:
        job: The job, from `plan`.
    """

    # It reads "problems", "drawn", "more" and "surveys", and for partitions "summaries", "layouts"
    # and "outlines".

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
    """Start the streaming algorithm on a random sample, and return its state for the later stages.

    The algorithm runs several sieves. Each keeps the rows whose gain reaches its threshold, until
    it is full. The result has three items: the rows that each sieve has kept, a list of the sieves
    that are not full, and those sieves again as a dict from Beam key to (objective, sieve). The
    last two are None if every sieve is full.
    """
    supports, still_open = prime(job, problem, gain_survey, sample, sample_rest)
    if not still_open:
        metrics.PRUNED.inc(gain_survey.rows - supports.sampled)
        return supports, None, None
    function = sieved_function(job.search, problem)
    by_key = {(int(sieve.exponents[0]), 0): (function, sieve) for sieve in still_open}
    return supports, still_open, by_key


class FanOut(Stage):
    """The fourth stage of a selection: sends each input row to the sieves that might accept it.

    A sieve is one run of the streaming algorithm, which keeps the rows whose gain reaches a
    threshold. Gains only fall as a sieve fills, so a row that falls short here can be dropped for
    good. If the random sample has already filled every sieve, the input is not read.

    The stage takes a dict of named PCollections: the input under "shards", and all outputs of the
    earlier stages. It gives:

        survivors: The rows that passed, as chunks of their pickles. They are keyed by (group, an
            integer that names the sieve).

    If the input is split into partitions (clusters of similar rows), it also gives "keyed", a copy
    of each partition for each threshold. "deepened" then holds further candidate picks, from the
    partitions in which greedy had stopped too early.

    Args:
        job: The job, from `plan`.
    """

    # It reads "shards", "profile", "problems", "open" and "unfinished", and for partitions
    # "layouts", "partitions", "aims" and "short".

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield Scan(fan_out, [PROBLEM, _OPEN], [_Survivors("survivors")], "Sieving")
        if "layouts" in flow:
            yield from partitioned.fan_out(self.job)


class RunSieves(Stage):
    """The fifth stage of a selection: runs the streaming algorithm on the rows that `FanOut` sent.

    The algorithm has one *sieve* for each threshold, which accepts the rows whose gain reaches it.
    Each sieve that is not yet full is one key of a stateful DoFn. Its rows wait in state until the
    window ends, and are then taken in a fixed order, so the result does not depend on the runner.

    The stage takes a dict of named PCollections, with all outputs of the earlier stages. It gives:

        sieved: The final state of each sieve that received more rows, pickled and cut into chunks.

    If the input is split into partitions (clusters of similar rows), it also gives "accepted": the
    rows that each partition's sieves accepted.

    Args:
        job: The job, from `plan`.
    """

    # It reads "survivors" and "open_by_key", and for partitions "layouts" and "keyed".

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
    """The stateful DoFn that runs the streaming algorithm, with one gain threshold for each key.

    Rows arrive in any order, but the algorithm must see them in a fixed random order. So they wait
    in state until the window ends. The DoFn then emits the rows that the algorithm kept, pickled.
    """

    # A timer callback gets no side inputs, so the first element also copies the sieve, as `Prime`
    # left it, into state.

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
        """Run the streaming algorithm on the buffered rows when the window ends.

        Yield the rows that it kept, as (group name, chunk of a pickle) pairs.
        """
        contents = state_bags.drain(state_bags.in_order(bags), stored.read())
        stored.clear()
        ((function, primed),) = (part for part in contents if not isinstance(part, Rows))
        with single_blas():
            sieved = finish(function, primed, (part for part in contents if isinstance(part, Rows)))
        yield from slices.pack(key[0], sieved)

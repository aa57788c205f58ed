"""The four Beam transforms that run the streaming algorithm, which finds candidate picks.

The algorithm runs many *sieves* side by side. Each sieve keeps the rows that add at least its
threshold to the objective, until it has no room for more. The transforms are:

    Singletons: Computes each row's value by itself, which sets the range of thresholds.
    Prime: Runs the sieves on a random sample. That is enough to fill most of them.
    FanOut: Sends each input row to the sieves that still have room and might keep it.
    RunSieves: Runs those sieves on the rows that they were sent.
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

# There is one sieve for each guess of the best possible value, and the guess sets its threshold.
# The guesses are powers of one base, so each is named by its integer exponent. A sieve sees the
# rows in a fixed random order. Sending every row to every sieve would shuffle the input dozens of
# times, so only the *survivors* are shuffled: the rows that a sieve with room might still accept.


class _Surveys(Channel):
    """Merges the workers' findings on how much each row would add to the objective by itself.

    The result is one `GainSurvey`, which holds the highest such gains, for each value of
    --group-by.
    """

    # The highest gain sets the range of the sieves' thresholds.

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        return merge_by_group(written, GainSurvey())


class _TopRows(ManyPerGroup):
    """Passes the rows of highest marginal gain to the later pipeline step that chooses the picks.

    Each worker sends only its best rows, so that little data has to move.
    """

    # The rows are candidates for the final local search, and travel in a side input. A row is left
    # out if the worker has already sent enough better ones.

    def write(self, bundle: BundleContext, key: Key, value: Rows) -> Iterable[Any]:
        top = bundle.state.setdefault(self.name, {}).setdefault(key, TopRows())
        return super().write(bundle, key, top.admit(value)) if value else ()


class _Survivors(Channel):
    """Sends each input row to every search that might keep it, through a Beam shuffle.

    Several searches for candidate picks run in parallel, each under its own Beam key. A search
    keeps the rows whose marginal gain reaches its threshold.
    """

    # `write` is given a pair: a dict from a sieve's exponent to its rows, and the number of rows
    # that no sieve wants. The elements are keyed by (group, exponent).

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
    """The second stage of a selection: computes each row's gain, if it were the only pick.

    A gain is how much a row adds to the objective. Later stages keep only rows whose gain is high
    enough, and this stage tells them what range of gains to expect.

    The stage takes a dict of named PCollections: the input under "shards", and all outputs of the
    stages that you applied before it. It returns a dict of:

        surveys: (name, `GainSurvey`) pairs, whose `best_single` is the highest gain of any row.
            There is one pair, or one for each key if your input is (key, row) pairs.
        standouts: The rows of highest gain, which are good candidates to pick.
        witnesses: A random sample of rows, on which a later stage estimates the objective.

    The last two hold pickled objects, cut into slices of bytes.

    For a large k, the rows may be split into clusters that are searched separately. The stage then
    gives "outlines" instead, the rows that greedy picks in each cluster. It also makes the
    clusters, unless you have already made them with the optional stage `Partition`.

    Args:
        job: The job, from `plan`.
    """

    # The highest gains also give an upper bound on the best possible value.
    # `best_single` is m − f(∅), where m is the highest value of a single row and f is the
    # objective.

    # It reads "shards", "profile" and "problems", and for partitions also "layouts" and "split".

    def steps(self, flow: Flow) -> Iterator[Step]:
        if self.job.deduplicates:
            raise InputError("de-duplication ends with Summarize: go on with ToRows")
        yield Scan(survey, [PROBLEM], [SURVEY, BEST_ROWS, REFERENCE], "Scoring rows")
        if "layouts" in flow:
            yield from partitioned.singletons(self.job, flow)


class Prime(Stage):
    """The third stage of a selection: starts the search for candidate picks.

    The search runs many *sieves*. Each sieve accepts the rows that add at least its threshold to
    the objective. It has room for a limited number of rows, which depends on k. This stage feeds
    the sieves a random sample of the input, which is enough to fill most of them.

    The stage takes a dict of named PCollections, with all outputs of the first two stages. It
    returns a dict of:

        primed: The rows that each sieve has accepted so far.
        open: The sieves that are not full yet, as one list.
        open_by_key: The same sieves, stored separately so that a worker can load only one.
        unfinished: If your input is (key, row) pairs, the names of the keys that have such a sieve.

    The first three hold pickled objects, cut into slices of bytes.

    For a large k, the input may be split into clusters, with greedy run in each. The stage then
    also gives "aims", the marginal gain that a row needs to be picked, and "short", the clusters in
    which greedy stopped too early.

    Args:
        job: The job, from `plan`.
    """

    # The accepted rows in "primed" have fractional weights.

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
    """Start the search for candidate picks on a random sample, and return its state.

    The search runs several sieves. Each keeps the rows that add at least its threshold to the
    objective, until it is full. Return (the rows that each sieve kept, a list of the sieves that
    are not full, a dict for looking up one such sieve by its id). The last two are None if every
    sieve is full.
    """
    # `FanOut` reads the whole list. Each key of `RunSieves` reads one (objective, sieve) pair from
    # the dict.
    supports, still_open = prime(job, problem, gain_survey, sample, sample_rest)
    if not still_open:
        metrics.PRUNED.inc(gain_survey.rows - supports.sampled)
        return supports, None, None
    function = sieved_function(job.search, problem)
    by_key = {(int(sieve.exponents[0]), 0): (function, sieve) for sieve in still_open}
    return supports, still_open, by_key


class FanOut(Stage):
    """The fourth stage of a selection: sends each input row to the sieves that might accept it.

    A sieve is a search that keeps the rows that add at least its threshold to the objective, and
    has room for a limited number of them. The previous stage ran the sieves on a random sample. If
    none has room left, this stage does not read the input.

    The stage takes a dict of named PCollections: the input under "shards", and all outputs of the
    earlier stages. It returns a dict with:

        survivors: The rows that some sieve might accept, pickled. The Beam key is (name, sieve
            number). The name is "" unless your input is (key, row) pairs, where it identifies the
            key.

    For a large k, the input may be split into clusters, with greedy run in each. The dict then also
    has:

        keyed: A copy of each cluster for each sieve that is to run on it.
        deepened: Further greedy picks, from the clusters in which greedy stopped too early.

    Args:
        job: The job, from `plan`.
    """

    # Gains only fall as a sieve fills, so a row that falls short here can be dropped for good.

    # It reads "shards", "profile", "problems", "open" and "unfinished", and for partitions
    # "layouts", "partitions", "aims" and "short".

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield Scan(fan_out, [PROBLEM, _OPEN], [_Survivors("survivors")], "Sieving")
        if "layouts" in flow:
            yield from partitioned.fan_out(self.job)


class RunSieves(Stage):
    """The fifth stage of a selection: finishes the search for candidate picks.

    The search runs many *sieves*. Each sieve accepts the rows that add at least its threshold to
    the objective, and has room for a limited number of them. The previous stage sent rows to the
    sieves that still have room. This stage runs each of them on its rows once the window ends, in
    an order that does not depend on the runner.

    The stage takes a dict of named PCollections, with all outputs of the earlier stages. It returns
    a dict with:

        sieved: The final state of each sieve that ran in this stage, pickled and cut into chunks.

    For a large k, the input may be split into clusters that are solved separately. The dict then
    also has "accepted", the rows that the sieves accepted in each cluster.

    Args:
        job: The job, from `plan`.
    """

    # Each sieve that is not yet full is one key of a stateful DoFn, and its rows wait in state.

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
    """The stateful DoFn that finds candidate picks: rows whose marginal gain reaches a threshold.

    Each Beam key stands for one threshold. Rows wait in state until the window ends, because they
    must be tested in a fixed random order. The DoFn then emits the rows that passed, pickled.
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
        """When the window ends, keep the buffered rows whose marginal gain reaches the threshold.

        The kept rows are candidates for the final picks. They are pickled, and yielded as
        (--group-by value, chunk of bytes) pairs.
        """
        contents = state_bags.drain(state_bags.in_order(bags), stored.read())
        stored.clear()
        ((function, primed),) = (part for part in contents if not isinstance(part, Rows))
        with single_blas():
            sieved = finish(function, primed, (part for part in contents if isinstance(part, Rows)))
        yield from slices.pack(key[0], sieved)

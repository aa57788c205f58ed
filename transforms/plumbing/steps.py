"""Wraps plain functions as Beam ParDos (*steps*), and chains steps into PTransforms (*stages*).

A step names its function, where the arguments come from, and where the return values go. Each such
place is a *channel*, an object that wraps a named PCollection. For example, this step calls
`survey(job, problem, block)` on each block of input rows, and writes the three return values to
three channels:

    Scan(survey, [PROBLEM], [SURVEY, BEST_ROWS, REFERENCE], "Scoring rows")

There are three kinds of step. A `Scan` calls its function for each block of input rows. A
`ForEachGroup` calls it for each value of --group-by. A `ForEachPart` calls it for each set of rows
that a shuffle has brought together.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms.window import GlobalWindow

from subsieve.base import progress
from subsieve.base.rows import Rows
from subsieve.base.threads import TaskQueue, parallel_map, single_blas
from subsieve.beam.plumbing.channels import (
    ABSENT,
    BundleContext,
    Channel,
    Key,
    OnePerGroup,
    SideInputReader,
)
from subsieve.beam.plumbing.hints import Composite, declare_type
from subsieve.beam.plumbing.profile import InputProfile
from subsieve.beam.plumbing.shards import UNGROUPED, ExtractedShard, Flow, Shard
from subsieve.beam.plumbing.windows import OneWindowAtATime, in_window
from subsieve.features.scaling import in_blocks
from subsieve.features.summary import encode
from subsieve.plan.job import Job

T = TypeVar("T")

# How many bytes of unpacked side inputs each DoFn caches. The value is a guess.
_CACHE_BYTES = 256 << 20
# How many parts are queued for each core, so that one slow part does not leave other threads idle.
# A queued part takes little memory, since it is loaded only when its turn comes.
_PARTS_PER_CORE = 4


class StepFn(OneWindowAtATime):
    """The base class of the DoFns that call a plain function, which a `Step` object describes.

    It caches side inputs. At the end of a bundle, it waits for the calls that still run on other
    threads, and emits their outputs and any buffered ones.
    """

    # The DoFn's side inputs are those that `step.side_inputs` returns, in that order.

    def __init__(self, job: Job, step: "Step") -> None:
        super().__init__()
        self.job, self.step = job, step

    def setup(self) -> None:
        self.reader = SideInputReader(self.job, self.step.cache_bytes)

    def start_bundle(self) -> None:
        self.bundle = BundleContext(self.job)
        self.running: TaskQueue[list[Any]] = TaskQueue(_PARTS_PER_CORE)

    def finish_bundle(self) -> Iterator[Any]:
        for outputs in self.running.finish():
            yield from in_window(self.window, outputs)
        for channel in filter(None, self.step.gives):
            yield from in_window(self.window, self.step.tagged(channel, channel.flush(self.bundle)))


class ForEachFn(StepFn):
    """The DoFn that calls a plain function on each (key, value) element, and emits its results.

    Several calls may run at once on other threads. An element's results may then be emitted while a
    later element is processed, or at the end of the bundle.
    """

    # An element is for a whole group, or for a part of one, such as a partition. Only the calls for
    # parts run on the thread pool.

    def process(
        self, element: tuple[Any, Any], window: Any = beam.DoFn.WindowParam, *sides: Any
    ) -> Iterator[Any]:
        yield from self.enter(window)
        step, key = self.step, element[0] if isinstance(element[0], tuple) else element[:1]
        arguments = step.read(self.reader, sides, key, element[1])
        if arguments is None:
            return

        def run() -> tuple[Any, int]:
            # Returns the function's result, and the number of rows in its arguments, for the
            # progress bar.
            loaded = [c and c.load(value) for c, value in zip(step.takes, arguments, strict=True)]
            rows = sum(c.rows(value) for c, value in zip(step.takes, loaded, strict=True) if c)
            with single_blas():
                return step.function(with_group_k(self.job, loaded), *loaded), rows

        def run_on_pool() -> list[Any]:
            with progress.muted():
                returned, rows = run()
                with single_blas():  # the result may be a lazy iterator, which computes here
                    outputs = list(step.write(self.bundle, key, returned))
            if step.activity:
                progress.report(step.activity, rows)
            return outputs

        if isinstance(step, ForEachPart):
            for outputs in self.running.add(run_on_pool):
                yield from outputs
            return
        if step.activity:
            progress.report(step.activity)
        yield from step.write(self.bundle, key, run()[0])


class _ScanFn(StepFn):
    """The DoFn that reads a piece of the input, and calls `step.function` on each block of rows.

    It emits what the function returns.
    """

    # The piece is not read at all if earlier steps have sent no group the function's arguments.

    def process(
        self,
        shard: Shard,
        profile: InputProfile,
        groups: Any,
        window: Any = beam.DoFn.WindowParam,
        *sides: Any,
    ) -> Iterator[Any]:
        yield from self.enter(window)
        step = self.step
        assert isinstance(step, Scan)

        def worker_for(group: str) -> Callable[[Rows], Any] | None:
            """Return `step.function` with all its arguments filled in except the block of rows.

            The arguments are those that earlier steps computed for `group`, a value of --group-by.
            Return None if one of them is missing.
            """
            # An argument is missing if an earlier step had nothing to send for this group.
            arguments = step.read(self.reader, sides, (group,), None)
            if arguments is None:
                return None
            job = with_group_k(self.job, arguments)
            work = functools.partial(step.function, job, *arguments)
            return work if step.raw else lambda raw: work(encode(job, raw, profile.scales))

        if any(True for _ in groups) if self.job.search.grouped else worker_for(UNGROUPED):
            for group, returned in scan(self.job, step, shard.extracted(), profile, worker_for):
                yield from step.write(self.bundle, (group,), returned)


@dataclass(frozen=True)
class Step:
    """A plain function to run as a Beam ParDo, and the PCollections that it reads and writes.

    Attributes:
        function: Is called with the job, and then one argument for each item of `takes`.
        takes: For each argument, the `Channel` object that reads it from a PCollection.
        gives: For each return value, the `Channel` object that writes it to a PCollection.
        activity: The text that the progress bar shows during the step.
        over: The name of the PCollection that is the ParDo's main input.
        fn: The class of the DoFn that calls the function.
        cache_bytes: How many bytes of unpickled side inputs the DoFn may cache.
    """

    # The function returns None for a channel that is to get nothing. If the step gives only one
    # channel, the function returns the bare value and not a tuple. A channel that a job does not
    # need may be replaced by None: the function then receives None, or its return value is dropped.

    # The ParDo's label is made from the function's name, so two steps of one stage must not have
    # functions of the same name.

    function: Callable[..., Any]
    takes: Sequence[Channel | None]
    gives: Sequence[Channel | None]
    activity: str = ""
    over: str = ""

    fn: ClassVar[type[StepFn]] = ForEachFn
    cache_bytes: ClassVar[int] = _CACHE_BYTES

    def apply(self, job: Job, flow: Flow) -> Flow:
        """Add the step to the pipeline, and return the PCollections that it writes, by name.

        `flow` holds the named PCollections of the earlier steps.
        """
        label = self.function.__name__.strip("_").replace("_", " ").capitalize()
        channels = list(filter(None, self.gives))
        group_lists = [
            channel.groups
            for channel in channels
            if isinstance(channel, OnePerGroup) and channel.groups
        ]
        first, *others = [channel.name for channel in channels] + group_lists
        pardo = beam.ParDo(self.fn(job, self), *self.side_inputs(job, flow))
        if others:
            tagged = flow[self.over] | label >> pardo.with_outputs(*others, main=first)
            written = {name: tagged[name] for name in (first, *others)}
            sides = [
                channel.name for channel in channels if channel.is_side_input
            ] + group_lists * job.search.grouped
            written |= {name: for_side_input(written[name], f"{label} {name}") for name in sides}
        else:
            written = {first: flow[self.over] | label >> pardo}
        return written | {
            channel.name: channel.finish(job, f"{label} {channel.name}", written[channel.name])
            for channel in channels
        }

    def side_inputs(self, job: Job, flow: Flow) -> list[Any]:
        """Return the list of Beam side inputs to pass to this step's ParDo.

        `flow` holds the PCollections of the earlier steps, by name.
        """
        # They are in the order of the function's arguments.
        sides = (channel for channel in self.takes if channel and channel.is_side_input)
        return [channel.side_input(job, flow[channel.name]) for channel in sides]

    def read(
        self, reader: SideInputReader, sides: Sequence[Any], key: Key, element: Any
    ) -> list[Any] | None:
        """Return the arguments for one call of `self.function`, or None if one is not available.

        Each argument is either `element`, the ParDo's main input, or is looked up by `key` in one
        of the side inputs `sides`.
        """
        # `key` is (group name,), followed by the part's numbers if the call is for a part of the
        # group.
        arguments, unread_sides = [], iter(sides)
        for channel in self.takes:
            side = next(unread_sides) if channel and channel.is_side_input else None
            arguments.append(channel and channel.read(reader, side, key, element))
            if arguments[-1] is ABSENT:
                return None
        return arguments

    def write(self, bundle: BundleContext, key: Key, returned: Any) -> Iterator[Any]:
        """Turn what `self.function` returned into Beam elements, each tagged for its output.

        There is one return value for each output in `self.gives`. A value of None is dropped.
        """
        values = returned if len(self.gives) > 1 else [returned]
        for channel, value in zip(self.gives, values, strict=True):
            if value is not None and channel is not None:
                yield from self.tagged(channel, channel.write(bundle, key, value))

    def tagged(self, channel: Channel, elements: Iterable[Any]) -> Iterator[Any]:
        """Yield `elements`, tagged so that Beam sends them to the ParDo output named by `channel`.

        The first of the outputs in `self.gives` is the main output, so its elements need no tag.
        """
        is_main = channel is next(filter(None, self.gives))
        for element in elements:
            needs_no_tag = is_main or isinstance(element, beam.pvalue.TaggedOutput)
            yield element if needs_no_tag else beam.pvalue.TaggedOutput(channel.name, element)


@dataclass(frozen=True)
class ForEachGroup(Step):
    """A pipeline step that calls its function on one worker, once for each value of --group-by.

    Without --group-by there is a single call. Such a step typically combines the results that many
    workers computed from their rows.
    """

    over: str = "summaries"
    cache_bytes = 0  # each group is seen only once


@dataclass(frozen=True)
class ForEachPart(Step):
    """A pipeline step that calls its function once for each part of the shuffled data.

    A part is a set of rows that one worker handles, such as a cluster of similar rows. Several
    calls run at once, on separate threads.
    """

    # The threads are subsieve's own, because a runner may give the step only one.
    over: str = "partitions"


@dataclass(frozen=True)
class Scan(Step):
    """A pipeline step that reads the whole input, and calls its function on each block of rows.

    The block is the function's last argument. Its rows are first encoded as feature vectors, unless
    `raw` is set.
    """

    over: str = "shards"
    raw: bool = False
    fn = _ScanFn

    def side_inputs(self, job: Job, flow: Flow) -> list[Any]:
        """Return the list of Beam side inputs for the ParDo that reads the input rows.

        `flow` holds the PCollections of the earlier steps, by name.
        """
        # They are the column statistics, the groups that earlier steps have left work for, and then
        # the side inputs that supply the function's arguments.
        group_lists = [
            channel.groups
            for channel in self.takes
            if isinstance(channel, OnePerGroup) and channel.groups
        ]
        groups = (
            beam.pvalue.AsIter(flow[group_lists[-1]])
            if group_lists and job.search.grouped
            else [True]
        )
        return [beam.pvalue.AsSingleton(flow["profile"]), groups, *super().side_inputs(job, flow)]


class Stage(Composite):
    """The base class of the PTransforms that each do one phase of picking rows.

    Such a transform takes a dict of named PCollections, and returns a dict of the new ones that it
    makes. A subclass either overrides `expand`, or lists the ParDos to apply in `steps`.
    """

    # Most elements are keyed by group. A PCollection that is called *sliced* holds large objects as
    # (group, bytes) pairs, which `slices.unpack` turns back into the objects.

    # Steps pass values to each other through side inputs, and only their "results" are joined by a
    # Flatten. Beam's in-process engine holds a Flatten back until every reader of its producers'
    # input has run. Later steps read the shards again, so a Flatten between steps would deadlock.

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def steps(self, flow: Flow) -> Iterable[Step]:
        """Yield a description of each ParDo that this PTransform applies, in order.

        `flow` is the PTransform's input, a dict of named PCollections.
        """
        raise NotImplementedError

    def expand(self, flow: Flow) -> Flow:
        outputs: Flow = {}
        results = []
        for step in self.steps(flow):
            outputs |= step.apply(self.job, flow | outputs)
            results += [outputs.pop("results")] if "results" in outputs else []
        return outputs | ({"results": flattened(results)} if results else {})


def with_group_k(job: Job, arguments: Sequence[Any]) -> Job:
    """Return `job` with k, the number of rows to pick, set for the current --group-by value.

    If k is given as "10%", for example, it depends on how many rows have that value. `arguments`
    are about to be passed to a pipeline step's function. If the first is a search plan with an
    attribute `k`, that k is used. Otherwise `job` is returned unchanged.
    """
    # `arguments` are those of a step's function. A `Problem` or a `Partitioning` in first place
    # holds the group's k, and also its fixed picks if it has any.
    if arguments and (fixed := getattr(arguments[0], "fixed", None)):
        return job.with_fixed_picks(fixed)
    k = getattr(arguments[0], "k", None) if arguments else None
    return job if k is None else job.with_k(k)


def scan(
    job: Job,
    step: Step,
    parts: Iterable[ExtractedShard],
    profile: InputProfile,
    worker_for: Callable[[str], Callable[[Rows], T] | None],
) -> Iterator[tuple[str, T]]:
    """Apply a function to each block of input rows, and yield (--group-by value, result) in order.

    `worker_for` takes a block's --group-by value, and returns the function to apply, or None to
    skip the block. A block is also skipped if its vector length or columns differ from those of
    most rows.
    """
    # The functions run on the thread pool while this thread reads further blocks. If the job has
    # code of the user's, they run on this thread instead.

    def tasks() -> Iterator[tuple[str, Rows, Callable[[Rows], T]]]:
        for part in parts:
            for group, raw in part.blocks if part.shape == profile.shape else ():
                progress.report(step.activity, len(raw))
                if worker := worker_for(group):
                    yield from ((group, block, worker) for block in in_blocks(raw, profile.scales))

    def run(task: tuple[str, Rows, Callable[[Rows], T]]) -> tuple[str, T]:
        group, raw, worker = task
        return group, worker(raw)

    with single_blas():
        yield from parallel_map(run, tasks(), not job.has_user_code)


def in_global_window(outputs: Iterable[Any]) -> Iterator[Any]:
    """Place outputs in Beam's global window, so that a DoFn's `finish_bundle` may yield them."""
    return in_window(GlobalWindow(), outputs)


def for_side_input(output: beam.PCollection, label: str) -> beam.PCollection:
    """Return a tagged output of a ParDo in a form that is safe to use as a side input.

    Beam's BundleBasedDirectRunner mixes up the outputs of one ParDo that are used as side inputs.
    Passing each through an identity step avoids that.
    """
    # The in-process engine does not need the extra step, and every step adds to its running time.
    if isinstance(output.pipeline.runner, FnApiRunner):
        return output
    return output | f"Only {label}" >> beam.Map(lambda kept: kept)


def flattened(collections: Sequence[beam.PCollection], label: str = "Flatten") -> beam.PCollection:
    """Return the union of some PCollections. A single PCollection is returned without a Flatten."""
    declare_type(Any, *collections)
    return collections[0] if len(collections) == 1 else tuple(collections) | label >> beam.Flatten()

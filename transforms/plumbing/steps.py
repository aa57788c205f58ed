"""The three kinds of step that the stages are made of: a scan, for each group, for each part.

A step names one plain function, the channels that it takes and those that it gives. The function
is called as function(job, *taken), and returns one value for each channel that it gives, or None
for a channel that is to get nothing. A channel that a job does not need may itself be None.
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
from subsieve.beam.plumbing.hints import Composite, declare
from subsieve.beam.plumbing.profile import InputProfile
from subsieve.beam.plumbing.shards import UNGROUPED, ExtractedShard, Flow, Shard
from subsieve.beam.plumbing.windows import OneWindowAtATime, in_window
from subsieve.features.summary import encode
from subsieve.plan.job import Job

T = TypeVar("T")

_CACHE_BYTES = 256 << 20
_PARTS_A_CORE = 4  # those that wait are not loaded yet


class StepFn(OneWindowAtATime):
    """What the steps' DoFns share. Their side inputs are those of `step.takes`, in order."""

    def __init__(self, job: Job, step: "Step") -> None:
        super().__init__()
        self.job, self.step = job, step

    def setup(self) -> None:
        self.reader = SideInputReader(self.job, self.step.cache_bytes)

    def start_bundle(self) -> None:
        self.bundle = BundleContext(self.job)
        self.running: TaskQueue[list[Any]] = TaskQueue(_PARTS_A_CORE)

    def finish_bundle(self) -> Iterator[Any]:
        for outputs in self.running.finish():
            yield from in_window(self.window, outputs)
        for channel in filter(None, self.step.gives):
            yield from in_window(self.window, self.step.tagged(channel, channel.flush(self.bundle)))


class ForEachFn(StepFn):
    def process(
        self, element: tuple[Any, Any], window: Any = beam.DoFn.WindowParam, *sides: Any
    ) -> Iterator[Any]:
        yield from self.enter(window)
        step, key = self.step, element[0] if isinstance(element[0], tuple) else element[:1]
        taken = step.read(self.reader, sides, key, element[1])
        if taken is None:
            return

        def run() -> tuple[Any, int]:
            loaded = [c and c.load(each) for c, each in zip(step.takes, taken, strict=True)]
            rows = sum(c.rows(each) for c, each in zip(step.takes, loaded, strict=True) if c)
            with single_blas():
                return step.function(with_k(self.job, loaded), *loaded), rows

        def run_beside_others() -> list[Any]:
            with progress.muted():
                given, rows = run()
                with single_blas():  # what it gave may be an iterator
                    outputs = list(step.write(self.bundle, key, given))
            if step.activity:
                progress.report(step.activity, rows)
            return outputs

        if isinstance(step, ForEachPart):
            for outputs in self.running.add(run_beside_others):
                yield from outputs
            return
        if step.activity:
            progress.report(step.activity)
        yield from step.write(self.bundle, key, run()[0])


class _ScanFn(StepFn):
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
            taken = step.read(self.reader, sides, (group,), None)
            if taken is None:
                return None
            job = with_k(self.job, taken)
            work = functools.partial(step.function, job, *taken)
            return work if step.raw else lambda raw: work(encode(job, raw, profile.scales))

        if any(True for _ in groups) if self.job.search.grouped else worker_for(UNGROUPED):
            for group, given in scan(self.job, step, shard.extracted(), profile, worker_for):
                yield from step.write(self.bundle, (group,), given)


@dataclass(frozen=True)
class Step:
    """A plain function as a ParDo.

    Attributes:
        activity: What the progress bar calls it.
        over: The name in the flow of its elements.
    """

    function: Callable[..., Any]
    takes: Sequence[Channel | None]
    gives: Sequence[Channel | None]
    activity: str = ""
    over: str = ""

    fn: ClassVar[type[StepFn]] = ForEachFn
    cache_bytes: ClassVar[int] = _CACHE_BYTES

    def apply(self, job: Job, flow: Flow) -> Flow:
        """Add the step to the graph, and return what it gives."""
        label = self.function.__name__.strip("_").replace("_", " ").capitalize()
        channels = list(filter(None, self.gives))
        lists = [each.groups for each in channels if isinstance(each, OnePerGroup) and each.groups]
        first, *others = [each.name for each in channels] + lists
        each_element = beam.ParDo(self.fn(job, self), *self.side_inputs(job, flow))
        if others:
            tagged = flow[self.over] | label >> each_element.with_outputs(*others, main=first)
            written = {name: tagged[name] for name in (first, *others)}
            sides = [
                each.name for each in channels if each.is_side_input
            ] + lists * job.search.grouped
            written |= {name: for_side_input(written[name], f"{label} {name}") for name in sides}
        else:
            written = {first: flow[self.over] | label >> each_element}
        return written | {
            each.name: each.finish(job, f"{label} {each.name}", written[each.name])
            for each in channels
        }

    def side_inputs(self, job: Job, flow: Flow) -> list[Any]:
        sides = (each for each in self.takes if each and each.is_side_input)
        return [each.side_input(job, flow[each.name]) for each in sides]

    def read(
        self, reader: SideInputReader, sides: Sequence[Any], key: Key, element: Any
    ) -> list[Any] | None:
        """A value for each channel that it takes, or None if the step is to be skipped."""
        taken, rest = [], iter(sides)
        for channel in self.takes:
            side = next(rest) if channel and channel.is_side_input else None
            taken.append(channel and channel.read(reader, side, key, element))
            if taken[-1] is ABSENT:
                return None
        return taken

    def write(self, bundle: BundleContext, key: Key, given: Any) -> Iterator[Any]:
        values = given if len(self.gives) > 1 else [given]
        for channel, value in zip(self.gives, values, strict=True):
            if value is not None and channel is not None:
                yield from self.tagged(channel, channel.write(bundle, key, value))

    def tagged(self, channel: Channel, elements: Iterable[Any]) -> Iterator[Any]:
        """The first channel is the main output."""
        is_main = channel is next(filter(None, self.gives))
        for each in elements:
            as_it_is = is_main or isinstance(each, beam.pvalue.TaggedOutput)
            yield each if as_it_is else beam.pvalue.TaggedOutput(channel.name, each)


@dataclass(frozen=True)
class ForEachGroup(Step):
    """A combine: one call for each group, on one worker."""

    over: str = "summaries"
    cache_bytes = 0


@dataclass(frozen=True)
class ForEachPart(Step):
    """One call for each partition or bucket, several at once: an engine may give one thread."""

    over: str = "partitions"


@dataclass(frozen=True)
class Scan(Step):
    """One call for each block of the input, which is the function's last argument.

    The block is encoded, or if `raw` as it was extracted.
    """

    over: str = "shards"
    raw: bool = False
    fn = _ScanFn

    def side_inputs(self, job: Job, flow: Flow) -> list[Any]:
        lists = [
            each.groups for each in self.takes if isinstance(each, OnePerGroup) and each.groups
        ]
        groups = beam.pvalue.AsIter(flow[lists[-1]]) if lists and job.search.grouped else [True]
        return [beam.pvalue.AsSingleton(flow["profile"]), groups, *super().side_inputs(job, flow)]


class Stage(Composite):
    """A transform from a dict of named PCollections to a dict of further ones.

    Elements are keyed by group. Those called sliced are (group, bytes): see `slices`.

    Steps meet through side inputs, and only their results through Flatten. Beam's in-process
    engine holds a Flatten back until every reader of its producers' input has run, and later steps
    read the shards again, so it would deadlock.
    """

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def steps(self, flow: Flow) -> Iterable[Step]:
        raise NotImplementedError

    def expand(self, flow: Flow) -> Flow:
        own: Flow = {}
        results = []
        for step in self.steps(flow):
            own |= step.apply(self.job, flow | own)
            results += [own.pop("results")] if "results" in own else []
        return own | ({"results": flattened(results)} if results else {})


def with_k(job: Job, taken: Sequence[Any]) -> Job:
    """The job with the group's final k, if the first value that a step takes has it."""
    k = getattr(taken[0], "k", None) if taken else None
    return job if k is None else job.with_k(k)


def scan(
    job: Job,
    step: Step,
    parts: Iterable[ExtractedShard],
    profile: InputProfile,
    worker_for: Callable[[str], Callable[[Rows], T] | None],
) -> Iterator[tuple[str, T]]:
    """Apply each group's worker to its blocks, while this thread reads on."""

    def tasks() -> Iterator[tuple[str, Rows, Callable[[Rows], T]]]:
        for part in parts:
            for group, raw in part.blocks if part.shape == profile.shape else ():
                progress.report(step.activity, len(raw))
                if worker := worker_for(group):
                    yield group, raw, worker

    def run(task: tuple[str, Rows, Callable[[Rows], T]]) -> tuple[str, T]:
        group, raw, worker = task
        return group, worker(raw)

    with single_blas():
        yield from parallel_map(run, tasks(), not job.has_user_code)


def at_the_end(outputs: Iterable[Any]) -> Iterator[Any]:
    """Outputs as `finish_bundle` must give them, in the global window."""
    return in_window(GlobalWindow(), outputs)


def for_side_input(output: beam.PCollection, label: str) -> beam.PCollection:
    """Beam's BundleBasedDirectRunner mixes up the outputs of one ParDo that are side inputs."""
    if isinstance(output.pipeline.runner, FnApiRunner):  # where each step shows in the time
        return output
    return output | f"Only {label}" >> beam.Map(lambda kept: kept)


def flattened(collections: Sequence[beam.PCollection], label: str = "Flatten") -> beam.PCollection:
    declare(Any, *collections)
    return collections[0] if len(collections) == 1 else tuple(collections) | label >> beam.Flatten()

"""What the stages share: their base classes, and the scan over a shard."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from subsieve.base import progress
from subsieve.base.rows import Rows
from subsieve.base.threads import single_blas, spread
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.hints import Composite, LeanFn, declare
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.shards import Extracted, Flow
from subsieve.features.summary import encode
from subsieve.plan.job import Job
from subsieve.routes.partitioned.layout import Layout
from subsieve.routes.problem import Problem

T = TypeVar("T")


class Stage(Composite):
    """A transform from a dict of named PCollections to a dict of further ones.

    Elements are keyed by group. Those called sliced are (group, bytes): see `slices`.

    Stages meet through side inputs, and only their results through Flatten. Beam's in-process
    engine holds a Flatten back until every reader of its producers' input has run, and later stages
    read the shards again, so it would deadlock.
    """

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def with_partitions(self, own: Flow, flow: Flow, stage: "type[Stage]") -> Flow:
        """This stage's outputs, and those of its part for partitions if the job may have any."""
        return own | (flow | own | stage(self.job)) if self.job.partitions else own

    def side(self, collection: beam.PCollection) -> Any:
        """Sliced objects as a side input for `StageFn.read`."""
        return slices.by_group(collection, self.job.grouped)


class StageFn(LeanFn):
    """A DoFn of one job."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def setup(self) -> None:
        self.lookup = slices.Lookup(self.job.grouped)

    def job_for(self, posed: Problem | Layout) -> Job:
        """The job with a group's final k."""
        return self.job if posed.k == self.job.k else dataclasses.replace(self.job, k=posed.k)

    def read(self, side: Any, group: str) -> list[Any]:
        """The objects of one group in a side input."""
        return slices.unpack(slices.of_group(side, group, self.job.grouped))

    def pack(self, key: Any, value: Any, tag: str | None = None) -> Iterator[Any]:
        """An object as slices, for the main output or a tagged one."""
        if tag is None:
            return slices.pack(key, value, self.job.scratch)
        return slices.tagged(tag, key, value, self.job.scratch)

    def scan(
        self,
        activity: str,
        parts: Iterable[Extracted],
        profile: Profile,
        worker_for: Callable[[str], Callable[[Rows], T] | None],
    ) -> Iterator[tuple[str, T]]:
        """Apply each group's worker to its encoded blocks, while this thread reads on."""

        def encoding(group: str) -> Callable[[Rows], T] | None:
            worker = worker_for(group)
            return worker and (lambda raw: worker(encode(self.job, raw, profile.scales)))

        return self.scan_raw(activity, parts, profile, encoding)

    def scan_raw(
        self,
        activity: str,
        parts: Iterable[Extracted],
        profile: Profile,
        worker_for: Callable[[str], Callable[[Rows], T] | None],
    ) -> Iterator[tuple[str, T]]:
        """The same, for blocks as they were extracted."""

        def tasks() -> Iterator[tuple[str, Rows, Callable[[Rows], T]]]:
            for part in parts:
                for group, raw in part.blocks if part.shape == profile.shape else ():
                    progress.report(activity, len(raw))
                    if worker := worker_for(group):
                        yield group, raw, worker

        def run(task: tuple[str, Rows, Callable[[Rows], T]]) -> tuple[str, T]:
            group, raw, worker = task
            return group, worker(raw)

        with single_blas():
            yield from spread(run, tasks(), not self.job.has_user_code)


def for_side_input(outputs: Any, *tags: str) -> Flow:
    """Tagged outputs that are safe as side inputs.

    Beam's BundleBasedDirectRunner mixes up the outputs of one ParDo when they are read that way.
    """
    own = {tag: outputs[tag] for tag in tags}
    if isinstance(own[tags[0]].pipeline.runner, FnApiRunner):  # where each step shows in the time
        return own
    return {tag: each | f"Only {tag}" >> beam.Map(lambda kept: kept) for tag, each in own.items()}


def for_state(keyed: beam.PCollection) -> beam.PCollection:
    """Keyed elements for a stateful DoFn, whose producer keeps all of its workers.

    The in-process engine would fuse the two, and it runs a stateful stage on one thread. Other
    engines shuffle at this place anyway.
    """
    if not isinstance(keyed.pipeline.runner, FnApiRunner):
        return keyed
    apart = keyed | beam.GroupByKey() | "Ungroup" >> beam.FlatMapTuple(_ungrouped)
    declare(keyed.element_type, apart)
    return apart


def _ungrouped(key: Any, values: Iterable[T]) -> Iterator[tuple[Any, T]]:
    return ((key, value) for value in values)


def flattened(collections: Sequence[beam.PCollection], label: str = "Flatten") -> beam.PCollection:
    declare(Any, *collections)
    return collections[0] if len(collections) == 1 else tuple(collections) | label >> beam.Flatten()


def any_in(side: Iterable[Any]) -> bool:
    return any(True for _ in side)

"""What must be known of all rows before any is encoded: their usual shape, and their scales."""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import apache_beam as beam

from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.shards import Shard
from subsieve.intake import scaling
from subsieve.planning.job import Job


@dataclass(frozen=True)
class Profile:
    """Rows and scales by shape. Merging is associative and commutative."""

    rows: Counter[str] = field(default_factory=Counter)
    by_shape: Mapping[str, scaling.Scales] = field(default_factory=dict)

    @functools.cached_property
    def shape(self) -> str:
        """The shape of most rows."""
        return max(sorted(self.rows), key=self.rows.__getitem__, default="")

    @property
    def scales(self) -> scaling.Scales:
        return self.by_shape.get(self.shape, {})


class TakeProfile(Composite):
    """Shards in; one Profile out. Shards that are `uniform` need a scan only for their scales."""

    def __init__(self, job: Job, uniform: bool) -> None:
        super().__init__()
        self.job, self.uniform = job, uniform

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        job = self.job
        if self.uniform and (not job.standardize or job.reference):
            profile = shards.pipeline | beam.Impulse() | "Blank" >> beam.Map(lambda _: Profile())
        else:
            profile = shards | beam.FlatMap(_profiles, job) | beam.CombineGlobally(_merge)
        if job.standardize and job.reference:
            profile |= beam.Map(_with_reference_scales, job)
        return profile


def _profiles(shard: Shard, job: Job) -> Iterator[Profile]:
    for part in shard.extracted():
        for _, rows in part.blocks:
            metrics.progress("Measuring scales", len(rows))
            scales = {} if job.reference else scaling.measure(job, rows)
            yield Profile(Counter({part.shape: len(rows)}), {part.shape: scales})


def _merge(profiles: Iterable[Profile]) -> Profile:
    rows: Counter[str] = Counter()
    by_shape: dict[str, scaling.Scales] = {}
    for profile in profiles:
        rows += profile.rows
        for shape, scales in profile.by_shape.items():
            by_shape[shape] = scaling.merge(by_shape.get(shape, {}), scales)
    return Profile(rows, by_shape)


def _with_reference_scales(profile: Profile, job: Job) -> Profile:
    scales = scaling.measure(job, job.reference()) if job.reference else {}
    return Profile(profile.rows, {profile.shape: scales})

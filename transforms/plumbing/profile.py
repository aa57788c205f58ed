"""What must be known of all rows before any is encoded: their shape, scales and groups."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import apache_beam as beam

from subsieve.base import progress
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing.groups import GroupSizes
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.merging import Merge
from subsieve.beam.plumbing.shards import Shard
from subsieve.beam.plumbing.windows import is_windowed
from subsieve.features import scaling
from subsieve.plan.job import Job


@dataclass(frozen=True)
class InputProfile:
    """Rows and scales by shape, and rows by group. Merging is associative and commutative."""

    rows: Counter[str] = field(default_factory=Counter)
    by_shape: Mapping[str, scaling.Scales] = field(default_factory=dict)
    groups: GroupSizes = field(default_factory=GroupSizes)
    nbytes: int = 0  # of all rows

    @functools.cached_property
    def shape(self) -> str:
        """The shape of most rows."""
        return max(sorted(self.rows), key=self.rows.__getitem__, default="")

    @property
    def scales(self) -> scaling.Scales:
        return self.by_shape.get(self.shape, {})

    def merge(self, other: "InputProfile") -> "InputProfile":
        by_shape = dict(self.by_shape)
        for shape, scales in other.by_shape.items():
            by_shape[shape] = scaling.merge(by_shape.get(shape, {}), scales)
        groups = self.groups.merge(other.groups)
        return InputProfile(self.rows + other.rows, by_shape, groups, self.nbytes + other.nbytes)


class TakeProfile(Composite):
    """Shards in; one Profile out for each window.

    Shards that are `uniform` need a scan only for their scales, or to `count_groups`.
    """

    def __init__(self, job: Job, uniform: bool, count_groups: bool = False) -> None:
        super().__init__()
        self.job, self.uniform = job, uniform and not count_groups

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        job = self.job
        if self.uniform and (not scaling.may_be_needed(job) or job.sides.reference):
            profile = (
                shards.pipeline | beam.Impulse() | "Blank" >> beam.Map(lambda _: InputProfile())
            )
        else:
            if self.uniform and not (job.reading.standardize or scaling.draws_rows(job.goal)):
                shards |= "OfPlainColumns" >> beam.Filter(_takes_cells)
            merge = beam.CombineGlobally(Merge(InputProfile())).with_defaults(
                not is_windowed(shards)
            )
            profile = shards | beam.Map(_profile, job) | merge
        if scaling.may_be_needed(job) and job.sides.reference:
            profile |= beam.Map(_with_reference_scales, job)
        return (
            profile | beam.Map(_with_goal_model, job) if scaling.draws_rows(job.goal) else profile
        )


def _with_goal_model(profile: InputProfile, job: Job) -> InputProfile:
    """Fit the goal's model once, so that the workers get the model and not its sample."""
    progress.report("Fitting on a sample")
    with single_blas():
        scales = scaling.with_fitted_model(job, profile.scales)
    return dataclasses.replace(profile, by_shape={profile.shape: scales})


def _takes_cells(shard: Shard) -> bool:
    """A file's shard knows without being read whether it has plain columns to measure."""
    return getattr(shard, "takes_cells", True)


def _profile(shard: Shard, job: Job) -> InputProfile:
    return functools.reduce(InputProfile.merge, _profiles(shard, job), InputProfile())


def _profiles(shard: Shard, job: Job) -> Iterator[InputProfile]:
    for part in shard.extracted():
        blocks, scales = part.blocks, scaling.NONE
        progress.report("Measuring", len(blocks.rows))
        if scaling.may_be_needed(job) and not job.sides.reference:
            scales = scaling.measure(job, blocks.rows)
        bad = [group for group, _ in part.bad]
        groups = GroupSizes.of([*blocks.names, *bad], [*blocks.sizes, *[1] * len(bad)])
        rows = +Counter({part.shape: len(blocks.rows)})
        yield InputProfile(rows, {part.shape: scales}, groups, blocks.rows.nbytes)


def _with_reference_scales(profile: InputProfile, job: Job) -> InputProfile:
    scales = scaling.measure(job, job.sides.reference()) if job.sides.reference else {}
    return dataclasses.replace(profile, by_shape={profile.shape: scales})

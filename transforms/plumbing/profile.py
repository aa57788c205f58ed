"""A first pass over the input, which measures what is needed to turn rows into feature vectors.

It finds the usual vector length, each column's mean and spread or its categories, and the size of
each --group-by group. Later passes receive the result as the side input "profile".
"""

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
from subsieve.routes.batch import with_goal_model


@dataclass(frozen=True)
class InputProfile:
    """Row counts and column statistics of the input, which are needed to build feature vectors.

    A row's shape is a string that describes, for example, the length of its vector. Rows of a shape
    other than the most common one are bad rows.

    Attributes:
        rows: The number of rows of each shape.
        by_shape: The column statistics, such as means and categories, of the rows of each shape.
        groups: The number of rows for each value of --group-by, bad rows included.
        nbytes: The size of all rows in memory.
    """

    # Profiles of different shards can be merged in any order.
    rows: Counter[str] = field(default_factory=Counter)
    by_shape: Mapping[str, scaling.Scales] = field(default_factory=dict)
    groups: GroupSizes = field(default_factory=GroupSizes)
    nbytes: int = 0

    @functools.cached_property
    def shape(self) -> str:
        """A description of the features that most rows have, such as "128 values in 'embedding'".

        Rows with a different description are rejected.
        """
        return max(sorted(self.rows), key=self.rows.__getitem__, default="")

    @property
    def scales(self) -> scaling.Scales:
        """Each column's mean and spread, or its categories, for turning rows into feature vectors.

        Rows whose vector length or columns differ from those of most rows are not counted.
        """
        return self.by_shape.get(self.shape, {})

    def merge(self, other: "InputProfile") -> "InputProfile":
        by_shape = dict(self.by_shape)
        for shape, scales in other.by_shape.items():
            by_shape[shape] = scaling.merge(by_shape.get(shape, {}), scales)
        groups = self.groups.merge(other.groups)
        return InputProfile(self.rows + other.rows, by_shape, groups, self.nbytes + other.nbytes)


class TakeProfile(Composite):
    """Measures the row counts and column statistics, such as means and categories, of the input.

    It takes a PCollection of shards (pieces of the input), and gives one `InputProfile` with those
    measurements for each Beam window.

    Args:
        job: The job, which says whether column statistics are needed.
        uniform: Whether all shards are known to have the same columns and vector lengths. They are
            then read only if column statistics are needed.
        count_groups: Whether to count the rows of each --group-by group, which reads every shard.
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
            if self.uniform and not (job.reading.standardize or scaling.fits_model(job.goal)):
                shards |= "OfPlainColumns" >> beam.Filter(_may_have_plain_columns)
            merge = beam.CombineGlobally(Merge(InputProfile())).with_defaults(
                not is_windowed(shards)
            )
            profile = shards | beam.Map(_profile_shard, job) | merge
        if scaling.may_be_needed(job) and job.sides.reference:
            profile |= beam.Map(_with_reference_scales, job)
        if scaling.fits_model(job.goal):
            profile |= beam.Map(_with_goal_model, job.with_search(windowed=is_windowed(shards)))
        return profile


def _with_goal_model(profile: InputProfile, job: Job) -> InputProfile:
    """Fit the model that --goal needs, such as a classifier, and return the profile with it.

    `profile` holds the input's column statistics, and a random sample to fit on. The model is
    fitted once, here, so that the workers receive the model and not the sample.
    """
    progress.report("Fitting on a sample")
    with single_blas():
        scales = with_goal_model(job, profile.scales)
    return dataclasses.replace(profile, by_shape={profile.shape: scales})


def _may_have_plain_columns(shard: Shard) -> bool:
    """Return whether a piece of the input may have ordinary columns, and not only vectors.

    Such columns hold raw numbers or categories. Their means and categories must be measured over
    the whole input before they can become feature vectors.
    """
    # A shard of a file knows this without being read. Any other shard is assumed to have some.
    return getattr(shard, "takes_cells", True)


def _profile_shard(shard: Shard, job: Job) -> InputProfile:
    """Read a piece of the input, and return its row counts and column statistics, such as means."""
    return functools.reduce(InputProfile.merge, _batch_profiles(shard, job), InputProfile())


def _batch_profiles(shard: Shard, job: Job) -> Iterator[InputProfile]:
    """Read a piece of the input, and yield each batch's row counts and column statistics.

    The statistics, such as means and categories, are later used to build feature vectors.
    """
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
    """Return `profile` with its column means, spreads and categories taken from `--reference`.

    `--reference` names a second table. The input is then standardized by that table's statistics.
    """
    scales = scaling.measure(job, job.sides.reference()) if job.sides.reference else {}
    return dataclasses.replace(profile, by_shape={profile.shape: scales})

"""Cutting the samples down to size, once all rows have been seen.

A sampler that sees only some of the rows draws too much, and all samplers together far too much.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.plan.job import Job
from subsieve.plan.sizes import splitting_sample_share
from subsieve.routes.sample import DrawnRows, Sampler, in_share


def overdraws(job: Job, known_rows: int) -> bool:
    """Whether there may be much to cut. A known count fixes all but reference and spread."""
    if not known_rows:
        return True
    return not job.deduplicates and (bool(job.search.partitions) or job.objective.wants_reference())


@dataclass(frozen=True)
class KeyCensus:
    """The count, the lowest key and the `kept` highest of some rows. Merging is associative."""

    rows: int = 0
    lowest: int = 2**64
    highest: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    kept: int = 0
    k: int | None = None  # of the sampler's job, if it is known before the rows are counted

    @staticmethod
    def of(block: Rows, drawn: DrawnRows, sampler: Sampler) -> "KeyCensus":
        highest = np.unique(drawn.reference.key)
        return KeyCensus(
            len(block),
            int(block.key.min()),
            highest,
            sampler.reference_size,
            sampler.job.search.count,
        )

    def merge(self, other: "KeyCensus") -> "KeyCensus":
        kept = max(self.kept, other.kept)
        highest = np.union1d(self.highest, other.highest)[-kept:]
        lowest, k = min(self.lowest, other.lowest), self.k or other.k
        return KeyCensus(self.rows + other.rows, lowest, highest, kept, k)

    def trim(self, job: Job, drawn: DrawnRows) -> DrawnRows:
        """What is needed of the rows that were drawn from some block."""
        job, spread = job.with_k(self.k), drawn.spread
        spread = spread.where(
            in_share(spread, splitting_sample_share(self.rows)) | (spread.key == self.lowest)
        )
        if job.deduplicates or job.is_partitioned(self.rows):
            return DrawnRows(Rows(), Rows(), drawn.initial, spread)
        size = job.sized(self.rows).sizes.scan_reference(self.rows)
        size = self.rows if job.holds_all_rows(self.rows) else size
        reference = drawn.reference.where(
            drawn.reference.key >= self.highest[-size:].min(initial=2**64 - 1)
        )
        return DrawnRows(self.trim_sample(job, drawn.sample), reference, drawn.initial, spread)

    def trim_sample(self, job: Job, sample: Rows) -> Rows:
        job = job.with_k(self.k)
        if job.deduplicates or job.is_partitioned(self.rows):
            return Rows()
        return sample.where(in_share(sample, job.sized(self.rows).sizes.sample_share(self.rows)))

"""Trimming of the random samples on Beam, once the first scan has seen all rows.

A worker sees only some of the rows, so it must draw more than its part of each sample. All workers
together draw far too much. Each block therefore also gives a small `KeyCensus`. The merged census
says exactly which rows belong to the samples, and the rest are dropped before they are gathered.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.plan.job import Job
from subsieve.plan.sizes import splitting_sample_share
from subsieve.routes.sample import DrawnRows, Sampler, in_share


def overdraws(job: Job, known_rows: int) -> bool:
    """Return whether the first scan may draw many rows too many, so that trimming is worthwhile.

    `known_rows` is the number of input rows if it is known before the scan, and otherwise 0. With a
    known count, only the reference sample and the sample for learning partitions are overdrawn.
    """
    if not known_rows:
        return True
    return not job.deduplicates and (bool(job.search.partitions) or job.objective.wants_reference())


@dataclass(frozen=True)
class KeyCensus:
    """The row count and the extreme order keys of a group, which decide what its samples hold.

    A row's order key is a random 64-bit hash, and each sample is the rows with the lowest or the
    highest keys. Each block gives one census, and they can be merged in any order.

    Attributes:
        rows: The number of rows.
        lowest: The lowest key of any row.
        highest: The highest distinct keys, in increasing order. Their rows form the reference
            sample, on which sums over all rows are estimated.
        reference_size: How many keys `highest` keeps.
        k: The number of rows to pick, if that is known before the rows are counted.
    """

    rows: int = 0
    lowest: int = 2**64
    highest: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    reference_size: int = 0
    k: int | None = None

    @staticmethod
    def of(block: Rows, drawn: DrawnRows, sampler: Sampler) -> "KeyCensus":
        """Return the census of one block, given the rows that `sampler` drew from that block."""
        highest = np.unique(drawn.reference.key)
        return KeyCensus(
            len(block),
            int(block.key.min()),
            highest,
            sampler.reference_size,
            sampler.job.search.count,
        )

    def merge(self, other: "KeyCensus") -> "KeyCensus":
        """Return the census of the rows of both parts."""
        reference_size = max(self.reference_size, other.reference_size)
        highest = np.union1d(self.highest, other.highest)[-reference_size:]
        lowest, k = min(self.lowest, other.lowest), self.k or other.k
        return KeyCensus(self.rows + other.rows, lowest, highest, reference_size, k)

    def trim(self, job: Job, drawn: DrawnRows) -> DrawnRows:
        """Return the rows drawn from one block, without those that the final samples do not need.

        The census must cover all rows of the group.
        """
        job, splitting = job.with_k(self.k), drawn.splitting_rows
        splitting = splitting.where(
            in_share(splitting, splitting_sample_share(self.rows)) | (splitting.key == self.lowest)
        )
        if job.deduplicates or job.is_partitioned(self.rows):
            return DrawnRows(Rows(), Rows(), drawn.initial, splitting)
        size = job.sized(self.rows).sizes.scan_reference(self.rows)
        size = self.rows if job.holds_all_rows(self.rows) else size
        reference = drawn.reference.where(
            drawn.reference.key >= self.highest[-size:].min(initial=2**64 - 1)
        )
        return DrawnRows(self.trim_sample(job, drawn.sample), reference, drawn.initial, splitting)

    def trim_sample(self, job: Job, sample: Rows) -> Rows:
        """Return the rows of `sample` that belong to the sieves' random sample at its final size.

        The result is empty for de-duplication and for a group with partitions, which need no such
        sample. The census must cover all rows of the group.
        """
        job = job.with_k(self.k)
        if job.deduplicates or job.is_partitioned(self.rows):
            return Rows()
        return sample.where(in_share(sample, job.sized(self.rows).sizes.sample_share(self.rows)))

"""Cuts the random samples of a Beam job down to size, once the first pass has counted all rows.

A worker sees only some of the rows, so it must draw more than its part of each sample. All workers
together draw far too much. Each block of rows therefore also gives a `KeyCensus`, a small record of
its row count and its extreme sampling hashes. The merged record says exactly which rows belong to
the samples. The other rows are dropped before the samples are gathered on one worker.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.plan.job import Job
from subsieve.plan.sizes import splitting_sample_share
from subsieve.routes.sample import DrawnRows, Sampler, in_share


def overdraws(job: Job, known_rows: int) -> bool:
    """Return whether the workers may sample so many surplus rows that a step to drop them pays off.

    A worker that does not know the total number of rows must sample generously. `known_rows` is
    that total if it is known in advance, and otherwise 0. Even with a known total, two samples come
    out too large: the one for estimating the objective, and the one for clustering the rows.
    """
    if not known_rows:
        return True
    return not job.deduplicates and (bool(job.search.partitions) or job.objective.wants_reference())


@dataclass(frozen=True)
class KeyCensus:
    """A small summary of the input that tells exactly which rows belong to its random samples.

    Each row has a random 64-bit hash, its key. Each sample is the rows with the lowest or the
    highest keys, so the row count and the extreme keys decide who is in it. Each block of rows
    gives one summary, and the summaries can be merged in any order.

    Attributes:
        rows: The number of rows.
        lowest: The lowest key of any row. That row always stays in the sample for splitting the
            input, so that this sample is never empty.
        highest: The highest distinct keys, in increasing order. Their rows form the sample on which
            the objective is estimated.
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
        """Return one block's row count and its lowest and highest sampling hashes.

        Merged over all blocks, these decide which rows stay in the random samples. `drawn` holds
        the rows that `sampler` drew from this block.
        """
        highest = np.unique(drawn.reference.key)
        return KeyCensus(
            len(block),
            int(block.key.min()),
            highest,
            sampler.reference_size,
            sampler.job.search.count,
        )

    def merge(self, other: "KeyCensus") -> "KeyCensus":
        """Combine two sets of rows: add their counts, and keep the most extreme sampling hashes."""
        reference_size = max(self.reference_size, other.reference_size)
        highest = np.union1d(self.highest, other.highest)[-reference_size:]
        lowest, k = min(self.lowest, other.lowest), self.k or other.k
        return KeyCensus(self.rows + other.rows, lowest, highest, reference_size, k)

    def trim(self, job: Job, drawn: DrawnRows) -> DrawnRows:
        """Return `drawn`, the rows sampled from one block, without the surplus rows.

        Workers sample too many rows, because they do not know the whole input. A row stays only if
        its random hash is within the final cutoff of its sample. The cutoffs follow from the row
        count and the hashes in `self`, which must have been merged over all blocks.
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
        """Cut an oversized random `sample` to its final size, given the total number of rows.

        This is the sample that the streaming algorithm sees first. The result is empty if that
        algorithm will not run, because the job only removes duplicates or solves clusters of rows
        separately. `self` must have been merged over all blocks, so that it has the total.
        """
        job = job.with_k(self.k)
        if job.deduplicates or job.is_partitioned(self.rows):
            return Rows()
        return sample.where(in_share(sample, job.sized(self.rows).sizes.sample_share(self.rows)))

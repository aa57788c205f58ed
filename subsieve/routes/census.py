"""Cuts the random samples of a Beam job down to size, once all input rows have been counted.

Rows are sampled by giving each a random hash, and taking those with the lowest or the highest
hashes. A worker sees only some of the rows, so it cannot know the final cutoffs and keeps too many.
`KeyCensus` collects from all workers the few numbers that fix the cutoffs. The surplus rows can
then be dropped before the samples are sent to a single worker.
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
    that total if it is known in advance, and otherwise 0.
    """
    if not known_rows:
        return True
    # Even with a known total, two samples come out too large: the one for estimating the objective,
    # and the one for clustering the rows.
    return job.maximizes and (bool(job.search.partitions) or job.objective.wants_reference())


@dataclass(frozen=True)
class KeyCensus:
    """The few numbers about the whole input that are needed to cut random samples to size.

    Each row has a random 64-bit hash, called its key. A sample consists of the rows whose keys lie
    below a cutoff, or above one. The cutoffs follow from the row count and the highest keys. Each
    worker records these for its own rows, and the records are then merged.

    Attributes:
        rows: The number of rows.
        lowest: The lowest key of any row.
        highest: The highest distinct keys, in increasing order.
        reference_size: How many keys `highest` keeps at most.
        k: The number of rows to pick, if that is known before the rows are counted.
    """

    rows: int = 0
    # The row with this key always stays in the splitting sample, so that the sample is never empty.
    lowest: int = 2**64
    # The rows with these keys form the sample on which the objective is estimated.
    highest: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    reference_size: int = 0
    k: int | None = None

    @staticmethod
    def of(block: Rows, drawn: DrawnRows, sampler: Sampler) -> "KeyCensus":
        """Return the facts about one `block` that help to cut random samples to size later.

        Rows are sampled by giving each a random hash, and taking the lowest or highest hashes. The
        facts are the block's row count, its lowest hash, and a list of its highest hashes. `drawn`
        holds the rows that `sampler` drew from this block.
        """
        # Merged over all blocks, these figures give the cutoff of each sample.
        highest = np.unique(drawn.reference.key)
        return KeyCensus(
            len(block),
            int(block.key.min()),
            highest,
            sampler.reference_size,
            sampler.job.search.count,
        )

    def merge(self, other: "KeyCensus") -> "KeyCensus":
        """Combine what two parts of the input contribute to deciding which rows are sampled.

        A sample is the rows whose random hashes are the lowest or the highest in the whole input.
        So the result keeps the extreme hashes of both parts, and the sum of their row counts.
        """
        reference_size = max(self.reference_size, other.reference_size)
        highest = np.union1d(self.highest, other.highest)[-reference_size:]
        lowest, k = min(self.lowest, other.lowest), other.k if self.k is None else self.k
        return KeyCensus(self.rows + other.rows, lowest, highest, reference_size, k)

    def trim(self, job: Job, drawn: DrawnRows) -> DrawnRows:
        """Shrink the random samples in `drawn` to the rows that are really needed, and return them.

        A worker samples too many rows, because it sees only part of the input. `self` must
        summarize the whole input, so that it can tell which rows are surplus.
        """
        # A row stays only if its key is within the final cutoff of its sample. The cutoffs follow
        # from the row count and from the extreme keys.
        job, splitting = job.with_k(self.k), drawn.splitting_rows
        splitting = splitting.where(
            in_share(splitting, splitting_sample_share(self.rows)) | (splitting.key == self.lowest)
        )
        if not job.maximizes or job.is_partitioned(self.rows):
            return DrawnRows(Rows(), Rows(), drawn.initial, splitting)
        size = job.sized(self.rows).sizes.scan_reference(self.rows)
        size = self.rows if job.holds_all_rows(self.rows) else size
        reference = drawn.reference.where(
            drawn.reference.key >= self.highest[-size:].min(initial=2**64 - 1)
        )
        return DrawnRows(self.trim_sample(job, drawn.sample), reference, drawn.initial, splitting)

    def trim_sample(self, job: Job, sample: Rows) -> Rows:
        """Shrink a random `sample` that was drawn before the input's size was known, and return it.

        The right sampling rate depends on `self.rows`, which must be the row count of the whole
        input. The result is empty if the job turns out not to need the sample.
        """
        job = job.with_k(self.k)
        # This is the sample that the streaming algorithm sees first. That algorithm does not run if
        # the job only removes duplicates or solves partitions separately.
        if not job.maximizes or job.is_partitioned(self.rows):
            return Rows()
        return sample.where(in_share(sample, job.sized(self.rows).sizes.sample_share(self.rows)))

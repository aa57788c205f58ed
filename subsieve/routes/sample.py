"""The random samples that the first scan of a batch job draws, both in memory and on Beam.

Each row has an order key, which is a random 64-bit hash. A sample is defined by a range of keys, so
it does not depend on how the rows are divided among blocks or workers. There are three samples:

- The *sample* is the rows with the lowest keys. The sieves take these rows first. Its *start*, the
  part with the very lowest keys, also gives the warm start and candidates for the polish.
- The *reference sample* is the rows with the highest keys. Sums over all rows are estimated on it.
- The *splitting sample* is another set of low keys. Partitions are learned from it, and so are the
  ranges into which de-duplication sorts the rows.

`Sampler` draws from each block, and `DrawnSample` puts the sample together afterwards.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array
from subsieve.base.rows import BLOCK_BYTES, PAYLOAD, Rows
from subsieve.columns.constraint_columns import COST, MASS, WEIGHT
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.plan.count import share_as_count
from subsieve.plan.job import Job
from subsieve.plan.sizes import most_rows_for_all_pairs, splitting_sample_share

COPIES = "copies"  # the column that counts how often a reference row occurs
# In a partition, one row represents all its copies. This maps the columns MASS and WEIGHT to the
# columns that hold their sums over the copies.
SUMS = {MASS: "copies.mass", WEIGHT: "copies.weight"}


@dataclass(frozen=True)
class DrawnRows:
    """The rows that the first scan drew from one block, as candidates for the random samples.

    Some of the rows may turn out not to be needed once the number of rows is known.

    Attributes:
        sample: Rows for the start of the uniform sample, which greedy and local search pick from.
        reference: Rows for the reference sample, on which sums over all rows are estimated.
        initial: The block's rows that were already chosen before the run.
        splitting_rows: Rows for the splitting sample, from which the partitions are learned, or the
            ranges
            into which de-duplication sorts the rows.
    """

    sample: Rows
    reference: Rows
    initial: Rows
    splitting_rows: Rows

    def __len__(self) -> int:
        return len(self.sample) + len(self.reference) + len(self.initial) + len(self.splitting_rows)


def in_share(rows: Rows, share: float) -> Array:
    """Return a mask of the rows that belong to the uniform sample with that `share` of all rows.

    The sample is the rows whose random order key is in the lowest `share` of the 64-bit range.
    Taking the sample first and the other rows afterwards therefore agrees with the order of the
    keys.
    """
    return np.asarray(rows.key <= np.uint64(min(int(share * 2**64), 2**64 - 1)))


def splitting_sample(rows: Rows, row_count: int) -> Rows:
    """Return those of `rows` that belong to the uniform sample from which partitions are learned.

    `row_count` is the size of the group. Rows with equal ids share an order key, so the sample
    could be empty. In that case the row with the lowest key is returned.
    """
    within = in_share(rows, splitting_sample_share(row_count))
    return (
        rows.where(within) if within.any() else rows.take(np.lexsort((rows.position, rows.key))[:1])
    )


class Sampler:
    """Draws the random samples from a group's blocks, before the number of rows is known.

    It draws too much, so that no needed row is lost. The uniform sample's share of the rows only
    falls as more rows are counted, and the reference sample is the rows with the highest order
    keys. So a sampler keeps a superset of both, whichever part of the data it has seen.

    Attributes:
        known_rows: The number of rows in the group if that is known in advance, and otherwise 0.
        seen: How many rows this sampler has seen.
        highest: The highest order keys that it has seen, in increasing order.
        reference_size: How many of those keys it keeps.
    """

    def __init__(self, job: Job, known_rows: int = 0) -> None:
        self.job, self.known_rows, self.seen = job, known_rows, 0
        self.highest: Array = np.zeros(0, np.uint64)
        self.reference_size = 0

    def draw(self, block: Rows) -> tuple[DrawnRows, Rows]:
        """Draw from one encoded block, and return (the drawn rows, the rest of the uniform sample).

        Several later steps need the drawn rows, which include the start of the uniform sample. Only
        the sieves need the rest, so it is returned separately.
        """
        job, initial, splitting = self.job, Rows(), Rows()
        self.seen += len(block)
        count = max(self.seen, self.known_rows)
        if INITIAL_MARK in block.columns:
            initial = block.without(PAYLOAD).where(block[INITIAL_MARK] != 0)
        if job.deduplicates:
            splitting = splitting_sample(block.only("score", COST), count)
        elif job.search.partitions not in (None, 1):
            splitting = splitting_sample(block.without(PAYLOAD, INITIAL_MARK), count)
        if job.deduplicates or _surely_partitioned(job, count, count == self.known_rows):
            return DrawnRows(Rows(), Rows(), initial, splitting), Rows()
        # If k is a share of the rows, it grows with the row count, but never faster than the count.
        # So the sample's share of the rows still cannot rise.
        sizes = (
            job.sizes
            if job.search.share is None
            else job.sizes_at(float(job.search.share) * count + 1)
        )
        sample = candidates(block.where(in_share(block, sizes.sample_share(count)))).in_order()
        start = np.count_nonzero(in_share(sample, sizes.pool_share(count)))
        drawn = DrawnRows(
            sample.take(slice(0, start)), self._reference(block, count), initial, splitting
        )
        return drawn, sample.take(slice(start, len(sample)))

    def _reference(self, block: Rows, count: int) -> Rows:
        """Return the block's rows whose order keys are high enough for the reference sample so far.

        `count` is a lower bound on the number of rows in the group.
        """
        job = self.job
        if not job.objective.wants_reference() or job.sides.reference is not None:
            return Rows()
        sizes = job.sizes if job.search.share is None else job.sizes_at(limits.MAX_K)
        size = sizes.scan_reference(count if job.search.share is None or job.by_clusters else 0)
        size = self.reference_size = (
            most_rows_for_all_pairs(job.search.effort) if job.holds_all_rows(count) else size
        )
        floor = self.highest[-size] if len(self.highest) >= size else 0
        self.highest = np.union1d(self.highest, block.key[block.key >= floor])[-size:]
        high = block.without(PAYLOAD, INITIAL_MARK).where(block.key >= self.highest[0])
        return distinct_reference(high.adding(**{COPIES: np.ones(len(high))}))


def _surely_partitioned(job: Job, count: int, final: bool) -> bool:
    """Return whether a group is certain to be split into partitions, and so needs no sample.

    The group has at least `count` rows, or exactly that many if `final` is true.
    """
    if final:
        return job.is_partitioned(count)
    if job.search.share is None:
        return job.is_partitioned(count) and job.is_partitioned(2**50)
    # A share is rounded to whole rows. No later count has fewer picks for each row than this.
    return job.with_search(
        share=None, count=share_as_count(job.search.share, count) - 1
    ).is_partitioned(count)


def distinct_reference(reference: Rows) -> Rows:
    """Return each distinct reference row once, sorted by order key, with its COPIES added up."""
    once = reference.in_order()
    if not len(once):
        return once
    indexes, counts = once.find(reference.uid), reference.only(COPIES, *SUMS.values()).columns
    return once.adding(
        **{name: np.bincount(indexes, values, len(once)) for name, values in counts.items()}
    )


def summed_over_copies(rows: Rows, column: str) -> Array:
    """Return the MASS or WEIGHT `column` of a partition's rows, summed over each row's copies.

    A partition holds equal rows only once. If the rows lack that column, every copy counts as 1.
    """
    return np.asarray(rows.columns.get(SUMS[column], rows[COPIES]))


@dataclass(frozen=True)
class DrawnSample:
    """The uniform sample of a group, put together from the rows that were drawn from its blocks.

    Attributes:
        start: The sample's first rows by order key. Greedy's warm start and the final local search
            pick from these rows.
        rest: Later rows of the sample that were drawn along with the start. They come in parts, and
            each part is sorted by order key.
    """

    start: Rows
    rest: Sequence[Rows] = ()

    @staticmethod
    def of(job: Job, drawn: Sequence[DrawnRows], row_count: int) -> "DrawnSample":
        """Return the sample from each block's drawn rows, cut to size for `row_count` rows."""
        parts, start_share = [block.sample for block in drawn], job.sizes.pool_share(row_count)
        whole_share = job.sizes.sample_share(row_count)
        rest = (
            part.where(in_share(part, whole_share) & ~in_share(part, start_share)) for part in parts
        )
        return DrawnSample(
            Rows.concat(in_key_order(parts, start_share)), [part for part in rest if part]
        )


def in_key_order(parts: Iterable[Rows], share: float) -> Iterator[Rows]:
    """Merge parts that are sorted by order key, and yield blocks of their rows in that order.

    Only the rows in the lowest `share` of the keys are yielded. The merge works on one range of
    keys at a time, so that it does not copy all rows at once.
    """
    kept = [part.take(slice(0, np.count_nonzero(in_share(part, share)))) for part in parts]
    count = 1 + sum(part.nbytes for part in kept) // BLOCK_BYTES
    edges = np.array([int(share * 2**64) * i // count for i in range(count)], np.uint64)
    cuts = [[*np.searchsorted(part.key, edges).tolist(), len(part)] for part in kept]
    for i in range(count):
        pieces = (
            part.take(slice(cut[i], cut[i + 1]))
            for part, cut in zip(kept, cuts, strict=True)
            if cut[i] < cut[i + 1]
        )
        yield Rows.concat(pieces).in_order()

"""The samples that the first scan draws, by the order keys of the rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array
from subsieve.base.rows import BLOCK_BYTES, PAYLOAD, Rows
from subsieve.columns.constraint_columns import COST, MASS, WEIGHT
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.plan.count import rows_of
from subsieve.plan.job import Job
from subsieve.plan.sizes import most_rows_for_all_pairs, splitting_sample_share

COPIES = "copies"  # the column that counts how often a reference row occurs
# In partitions, where one row stands for its copies, these columns have their sums.
SUMS = {MASS: "copies.mass", WEIGHT: "copies.weight"}


@dataclass(frozen=True)
class DrawnRows:
    """A block's rows that may be in the sample's start, the reference or the initial rows.

    `spread` holds those that partitions may be learned from, or the ranges of de-duplication.
    """

    sample: Rows
    reference: Rows
    initial: Rows
    spread: Rows

    def __len__(self) -> int:
        return len(self.sample) + len(self.reference) + len(self.initial) + len(self.spread)


def in_share(rows: Rows, share: float) -> Array:
    """A sample is the rows of the lowest keys, so "the sample, then the rest" is key order."""
    return np.asarray(rows.key <= np.uint64(min(int(share * 2**64), 2**64 - 1)))


def splitting_sample(rows: Rows, row_count: int) -> Rows:
    """The rows that partitions are learned from. Ids that repeat could leave none, so the first."""
    within = in_share(rows, splitting_sample_share(row_count))
    return (
        rows.where(within) if within.any() else rows.take(np.lexsort((rows.position, rows.key))[:1])
    )


class Sampler:
    """Draws from blocks before the row count is known, by drawing too much.

    The sample's share only falls as the count grows, and the reference is the rows of the highest
    keys, so whatever one sampler has seen of the data, it keeps a superset of both.
    """

    def __init__(self, job: Job, known_rows: int = 0) -> None:
        self.job, self.known_rows, self.seen = job, known_rows, 0
        self.highest: Array = np.zeros(0, np.uint64)
        self.reference_size = 0

    def draw(self, block: Rows) -> tuple[DrawnRows, Rows]:
        """What several steps need, and the rest of the sample, which only priming does."""
        job, initial, spread = self.job, Rows(), Rows()
        self.seen += len(block)
        count = max(self.seen, self.known_rows)
        if INITIAL_MARK in block.columns:
            initial = block.without(PAYLOAD).where(block[INITIAL_MARK] != 0)
        if job.deduplicates:
            spread = splitting_sample(block.only("score", COST), count)
        elif job.search.partitions not in (None, 1):
            spread = splitting_sample(block.without(PAYLOAD, INITIAL_MARK), count)
        if job.deduplicates or _surely_partitioned(job, count, count == self.known_rows):
            return DrawnRows(Rows(), Rows(), initial, spread), Rows()
        # A k that is a share grows with the count, but never faster.
        sizes = (
            job.sizes
            if job.search.share is None
            else job.sizes_at(float(job.search.share) * count + 1)
        )
        sample = candidates(block.where(in_share(block, sizes.sample_share(count)))).in_order()
        start = np.count_nonzero(in_share(sample, sizes.pool_share(count)))
        drawn = DrawnRows(
            sample.take(slice(0, start)), self._reference(block, count), initial, spread
        )
        return drawn, sample.take(slice(start, len(sample)))

    def _reference(self, block: Rows, count: int) -> Rows:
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
        return distinct(high.adding(**{COPIES: np.ones(len(high))}))


def _surely_partitioned(job: Job, count: int, final: bool) -> bool:
    """Whether a group gets partitions however many rows follow these, so it needs no sample."""
    if final:
        return job.is_partitioned(count)
    if job.search.share is None:
        return job.is_partitioned(count) and job.is_partitioned(2**50)
    # A share is rounded to whole rows. No later count has fewer picks for each row than this.
    return job.with_search(share=None, count=rows_of(job.search.share, count) - 1).is_partitioned(
        count
    )


def distinct(reference: Rows) -> Rows:
    """Reference rows in key order, each once, with their copies added up."""
    once = reference.in_order()
    if not len(once):
        return once
    places, counts = once.find(reference.uid), reference.only(COPIES, *SUMS.values()).columns
    return once.adding(**{n: np.bincount(places, own, len(once)) for n, own in counts.items()})


def summed_over_copies(rows: Rows, column: str) -> Array:
    """In a partition, the MASS or the WEIGHT of each row's copies, or without one their count."""
    return np.asarray(rows.columns.get(SUMS[column], rows[COPIES]))


@dataclass(frozen=True)
class DrawnSample:
    """What was drawn from all blocks, put together.

    Attributes:
        start: The rows that the draft and the polish use, in key order.
        rest: Later rows that were drawn with them, in parts that are each in key order.
    """

    start: Rows
    rest: Sequence[Rows] = ()

    @staticmethod
    def of(job: Job, drawn: Sequence[DrawnRows], row_count: int) -> "DrawnSample":
        parts, share = [each.sample for each in drawn], job.sizes.pool_share(row_count)
        last = job.sizes.sample_share(row_count)
        rest = (part.where(in_share(part, last) & ~in_share(part, share)) for part in parts)
        return DrawnSample(Rows.concat(in_key_order(parts, share)), [part for part in rest if part])


def in_key_order(parts: Iterable[Rows], share: float) -> Iterator[Rows]:
    """The rows within a share of the keys, from parts in key order, without copying all at once."""
    kept = [part.take(slice(0, np.count_nonzero(in_share(part, share)))) for part in parts]
    count = 1 + sum(part.nbytes for part in kept) // BLOCK_BYTES
    edges = np.array([int(share * 2**64) * i // count for i in range(count)], np.uint64)
    cuts = [[*np.searchsorted(part.key, edges).tolist(), len(part)] for part in kept]
    for i in range(count):
        pieces = (
            p.take(slice(c[i], c[i + 1]))
            for p, c in zip(kept, cuts, strict=True)
            if c[i] < c[i + 1]
        )
        yield Rows.concat(pieces).in_order()

"""Draws the uniform random samples that a batch job needs, during its first pass over the input.

Each row has a random 64-bit hash, called its key. A sample is the rows whose keys lie in some
range, so it does not depend on how the rows are divided among workers. There are three samples:

- The *main sample* (lowest keys) is for finding a good first solution cheaply.
- The *reference sample* (highest keys) is for estimating an objective that sums over all rows.
- The *splitting sample* (low keys) is for deciding how to divide the rows among workers.

`Sampler` draws from each block of rows, and `DrawnSample` puts the main sample together afterwards.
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
    """The rows that were sampled from one chunk of the input, grouped by what they are used for.

    Each attribute is later joined with those of the other chunks, to cover the whole input.

    Attributes:
        sample: Random rows that serve as candidate picks.
        reference: Random rows on which to estimate an objective that is a sum over all rows.
        initial: The chunk's rows that were already chosen before this run, and its fixed picks.
        splitting_rows: Random rows from which to learn how to split the input among workers.
    """

    # Some of the rows may turn out not to be needed once the total number of rows is known.

    # Greedy and the polish pick from these.
    sample: Rows
    reference: Rows
    initial: Rows
    splitting_rows: Rows

    def __len__(self) -> int:
        return len(self.sample) + len(self.reference) + len(self.initial) + len(self.splitting_rows)


def in_share(rows: Rows, share: float) -> Array:
    """Return a mask that selects a uniform random sample of about the fraction `share` of `rows`.

    Each row has a random 64-bit hash as its key. The mask is true for the keys in the lowest
    `share` of that range, so a smaller sample is always part of a larger one.
    """
    # The sieves see the sample first and the other rows afterwards. With the lowest keys in the
    # sample, that is the same as seeing all rows in the random order of their keys.
    return np.asarray(rows.key <= np.uint64(min(int(share * 2**64), 2**64 - 1)))


def splitting_sample(rows: Rows, row_count: int) -> Rows:
    """Return a random sample of `rows`, from which to learn how to split the input among workers.

    A row is sampled if its random hash is below a cutoff, which depends on the total `row_count`.
    If no row is below the cutoff, the row with the lowest hash is returned.
    """
    # Rows with equal ids share a key, so even a large input could have no key below the cutoff.
    within = in_share(rows, splitting_sample_share(row_count))
    return (
        rows.where(within) if within.any() else rows.take(np.lexsort((rows.position, rows.key))[:1])
    )


class Sampler:
    """Draws random samples from blocks of rows, before the total number of rows is known.

    Each row has a random hash. The rows with the lowest hashes are sampled as candidate picks, and
    those with the highest hashes are sampled for estimating the objective. A sampler sees only part
    of the input, so it may draw surplus rows, which are dropped later.

    Attributes:
        known_rows: The total number of rows if that is known in advance, and otherwise 0.
        seen: How many rows this sampler has seen.
        highest: The highest hashes that it has seen, in increasing order.
        reference_size: How many of those hashes it keeps.
    """

    # The cutoffs on the hashes only get stricter as more rows are seen. So a sampler never misses a
    # row that belongs in a sample, whichever part of the data it has seen.

    def __init__(self, job: Job, known_rows: int = 0) -> None:
        self.job, self.known_rows, self.seen = job, known_rows, 0
        self.highest: Array = np.zeros(0, np.uint64)
        self.reference_size = 0

    def draw(self, block: Rows) -> tuple[DrawnRows, Rows]:
        """Draw random rows from one `block` of the input, and return them in two parts.

        The first part holds small samples, for finding a first solution and for estimating the
        objective. The second part holds further random rows. The search examines those before the
        rest of the input, because they are often enough to find good picks.
        """
        job, initial, splitting = self.job, Rows(), Rows()
        self.seen += len(block)
        count = max(self.seen, self.known_rows)
        if INITIAL_MARK in block.columns:
            # Fixed picks are output, so they keep the user's original rows.
            initial = block if job.search.fixed else block.without(PAYLOAD)
            initial = initial.where(block[INITIAL_MARK] != 0)
        # The splitting sample decides how the rows are split up: into ranges for de-duplication, or
        # into clusters that are solved separately.
        if not job.maximizes:
            splitting = splitting_sample(block.only("score", COST), count)
        elif job.search.partitions not in (None, 1):
            splitting = splitting_sample(block.without(PAYLOAD, INITIAL_MARK), count)
        if not job.maximizes or _surely_partitioned(job, count, count == self.known_rows):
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
        # The further rows do not overlap with `drawn.sample`. Only the streaming algorithm needs
        # them, so they are returned separately.
        return drawn, sample.take(slice(start, len(sample)))

    def _reference(self, block: Rows, count: int) -> Rows:
        """Return the rows of `block` that may belong in the sample for estimating the objective.

        Each row has a random hash, and the sample is the n rows of the input with the highest
        hashes. A row is returned if its hash is among the n highest that this sampler has seen.
        `count` is a lower bound on the number of input rows, from which n is chosen.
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
    """Return whether the input is certain to be split into clusters, with picks made within each.

    The job's options and the number of input rows decide that. The input has at least `count` rows,
    or exactly that many if `final` is true.
    """
    # If so, the caller can skip the random samples that only a search over all rows at once needs.
    if final:
        return job.is_partitioned(count)
    if job.search.share is None:
        return job.is_partitioned(count) and job.is_partitioned(2**50)
    # A share is rounded to whole rows. No later count has fewer picks for each row than this.
    return job.with_search(
        share=None, count=share_as_count(job.search.share, count) - 1
    ).is_partitioned(count)


def distinct_reference(reference: Rows) -> Rows:
    """Remove repeated rows from the weighted sample `reference`, and return the distinct rows.

    Each remaining row gets the sum of the weights of its repeats.
    """
    # The weights are in the column COPIES. The result is sorted by `Rows.key`.
    once = reference.in_order()
    if not len(once):
        return once
    indexes, counts = once.find(reference.uid), reference.only(COPIES, *SUMS.values()).columns
    return once.adding(
        **{name: np.bincount(indexes, values, len(once)) for name, values in counts.items()}
    )


def summed_over_copies(rows: Rows, column: str) -> Array:
    """Return each row's total weight, for `rows` in which identical rows were merged into one.

    A row's total is the sum of the weight column `column` over all the copies that it replaces. If
    the rows have no such weights, each copy counts as 1.
    """
    # `column` is WEIGHT (the user's `--weight-column`) or MASS (how many times a row counts in the
    # objective). The totals were stored when the rows were merged.
    return np.asarray(rows.columns.get(SUMS[column], rows[COPIES]))


@dataclass(frozen=True)
class DrawnSample:
    """A uniform random sample of the input, in which good first solutions are found cheaply.

    The sample is in two parts, because the slower algorithms can afford only a small one.

    Attributes:
        start: The small part, which greedy and local search pick from.
        rest: The remaining sampled rows, in blocks.
    """

    # The rows are sorted by key, which is a random order, and `start` has the lowest keys.
    start: Rows
    # Only the streaming algorithm sees these rows. Each block is sorted by key.
    rest: Sequence[Rows] = ()

    @staticmethod
    def of(job: Job, drawn: Sequence[DrawnRows], row_count: int) -> "DrawnSample":
        """Merge the random rows `drawn` from each block into one uniform sample of the input.

        The blocks may have been sampled at too high a rate, because the input's size was not yet
        known. So the rows are thinned to the right rate for an input of `row_count` rows.
        """
        parts, start_share = [block.sample for block in drawn], job.sizes.pool_share(row_count)
        whole_share = job.sizes.sample_share(row_count)
        rest = (
            part.where(in_share(part, whole_share) & ~in_share(part, start_share)) for part in parts
        )
        return DrawnSample(
            Rows.concat(in_key_order(parts, start_share)), [part for part in rest if part]
        )


def in_key_order(parts: Iterable[Rows], share: float) -> Iterator[Rows]:
    """Yield a random fraction `share` of the rows of `parts`, as blocks, in a random order.

    Each row has a random hash as its key, and each part must be sorted by key. The parts are merged
    in key order, up to the lowest `share` of the range of possible keys.
    """
    kept = [part.take(slice(0, np.count_nonzero(in_share(part, share)))) for part in parts]
    # The merge works on one range of keys at a time, so that it does not copy all rows at once.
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

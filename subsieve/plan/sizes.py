"""The sizes of the random samples and the lists of candidates that a run uses.

Three sets of rows are sized here. The *sample* is given to the sieves before all other rows, so
that the scan can then discard most rows early. The *pool* holds the candidates for the polish,
which is the greedy and local search after the sieves. The *reference sample* estimates sums over
all rows, for objectives such as facility location.

The size √(nk/p) is derived in `SampleSizes.sample_share`. The other numbers are guesses that trade
time and memory for quality, and the option `effort` scales most of them.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class SampleSizes:
    """The sizes of the random samples and lists of candidates that a search for k rows uses.

    Attributes:
        k: The number of rows to pick.
        p: The fractional weight with which a row joins a sieve, so a sieve holds up to k/p rows.
        effort: The option `effort`, a factor that spends more time for better picks.
    """

    k: float
    p: float
    effort: float

    @property
    def reference(self) -> int:
        """The number of rows on which the final local search estimates a sum over all rows.

        There are several for each pick, up to a limit.
        """
        return math.ceil(self.effort * min(max(4096, 16 * self.k), 32768))

    def scan_reference(self, rows: int) -> int:
        """Return how many reference rows estimate a sum over all rows while the input is scanned.

        A scan compares every row with each of those rows, so it uses only a quarter of `reference`.
        The exception is an input whose `rows` all fit in the reference, for which sums are exact.
        """
        return self.reference if rows <= self.reference else -(-self.reference // 4)

    def sample_share(self, rows: int) -> float:
        """Return the share of the rows that the sieves are given first, as a random sample.

        The sample has about √(nk/p) of the n rows. That size balances the sample against the most
        rows that a sieve can expect to receive afterwards. Most sieves receive far fewer, and one
        worker must hold the sample, so a large sample is halved.
        """
        balanced = min(1.0, math.sqrt(self.k / self.p / max(rows, 1)))
        return max(balanced / 2, min(balanced, self._ample_rows / max(rows, 1)))

    def pool_share(self, rows: int) -> float:
        """Return the share of the rows that are random candidates for the final local search.

        These rows are the sieves' random sample, or its first rows if that sample is large.
        """
        return min(self.sample_share(rows), max(self.effort, 1) * self._ample_rows / max(rows, 1))

    def top_row_count(self, rows: int) -> int:
        """Return how many rows with the highest gains become candidates for the final search."""
        sampled = self.sample_share(rows) * rows
        return math.ceil(self.effort * min(max(sampled, 2048), self._ample_rows))

    @property
    def _ample_rows(self) -> float:
        """A number of candidate rows that is large enough to choose k good rows from."""
        return max(8192, 8 * self.k)


class ClusterSampleSizes(SampleSizes):
    """The sample sizes for a search that improves its picks cluster by cluster, as k-medoids does.

    Such a search needs dozens of sampled rows for each pick. It hardly uses the sieves, so the
    sieves get only a tiny reference sample.
    """

    @property
    def reference(self) -> int:
        return math.ceil(self.effort * max(self._ample_rows, min(64 * self.k, 131072)))

    def scan_reference(self, rows: int) -> int:
        exact = math.ceil(self.effort * 4096)
        return exact if rows <= exact else sieve_reference(self.effort)

    def sample_share(self, rows: int) -> float:
        return max(super().sample_share(rows), self.pool_share(rows))

    def pool_share(self, rows: int) -> float:
        return min(max(self.reference, 4 * self.k) / max(rows, 1), 1.0)


def most_rows_for_all_pairs(effort: float) -> int:
    """Return the most rows for which all pairs may be compared, to get one exact value."""
    return math.ceil(effort * 32768)


def sieve_reference(effort: float) -> int:
    """Return the size of a tiny reference sample, for sieves that no guarantee depends on.

    A reference sample holds the rows on which the objective estimates a sum over all rows.
    """
    return math.ceil(64 * max(effort, 0.5))


def splitting_sample_share(rows: int) -> float:
    """Return the share of the rows that are sampled to learn the borders of the partitions.

    The sample has at least 2,048 rows. A partition of the usual size, about 1,000 rows, gets 32
    sampled rows in an input of up to a million rows, and as few as one in a much larger input.
    """
    return min(max(2048 / max(rows, 1), min(1 / 32, 32768 / max(rows, 1)), 1 / 1024), 1.0)

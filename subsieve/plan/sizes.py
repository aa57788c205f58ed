"""Decides how many rows a run samples, and how many candidate rows it keeps.

Three sets of rows are sized here. The *sample* is fed to the streaming algorithm first, so that
most later rows can be discarded early. The *pool* holds the candidates for the final greedy and
local search. The *reference sample* is used to estimate objectives that sum over all rows, such as
facility location.

`SampleSizes.sample_share` derives the size of the first set. The other numbers are guesses that
trade time and memory for quality, and the option `effort` scales most of them.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class SampleSizes:
    """The sizes of the random samples and lists of candidates that a search for k rows uses.

    Attributes:
        k: The number of rows to pick.
        p: The weight, from 0 to 1, that the streaming algorithm gives each row that it keeps. The
            weights add up to at most k, so it keeps up to k/p rows for each threshold.
        effort: The option `effort`, a factor that spends more time for better picks.
    """

    k: float
    p: float
    effort: float

    @property
    def reference(self) -> int:
        """The size of the random sample on which the final local search estimates the objective.

        This is for objectives that sum over all rows. The size grows with k, up to a limit.
        """
        return math.ceil(self.effort * min(max(4096, 16 * self.k), 32768))

    def scan_reference(self, rows: int) -> int:
        """Return the size of the sample that estimates the objective while the input is read.

        Every input row is compared with every sampled row. So this sample is only a quarter as
        large as the one for the final local search, whose size is `self.reference`. If the input
        has no more `rows` than that, the full size is returned, and the objective is exact.
        """
        return self.reference if rows <= self.reference else -(-self.reference // 4)

    def sample_share(self, rows: int) -> float:
        """Return the share of the rows in the random sample that starts the streaming algorithm.

        After that sample, the algorithm can discard most other rows early. The sample has about
        √(nk/p) of the n rows, where k/p is the most rows that the algorithm keeps for one
        threshold. A large sample is cut to as little as half of that.
        """
        # √(nk/p) balances the sample against the most rows that a sieve can expect to receive
        # afterwards. Most sieves receive far fewer, and one worker must hold the sample, which is
        # why a large sample is halved.
        balanced = min(1.0, math.sqrt(self.k / self.p / max(rows, 1)))
        return max(balanced / 2, min(balanced, self._ample_rows / max(rows, 1)))

    def pool_share(self, rows: int) -> float:
        """Return the share of the rows that are random candidates for the final local search."""
        # These rows are the sieves' random sample, or its first rows if that sample is large.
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

    Such a search needs dozens of sampled rows for each pick. It hardly uses the result of the
    streaming algorithm, so that algorithm estimates the objective on only a tiny sample.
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
    """Return the largest input on which the objective is computed exactly, from all pairs of rows.

    The limit grows with `effort`, the user's factor for spending more time on better picks.
    """
    return math.ceil(effort * 32768)


def sieve_reference(effort: float) -> int:
    """Return the size of a tiny sample on which the streaming algorithm estimates the objective.

    So rough an estimate is used when that algorithm only collects candidates for a later search.
    """
    return math.ceil(64 * max(effort, 0.5))


def splitting_sample_share(rows: int) -> float:
    """Return the share of the rows that are sampled to learn the borders of the partitions.

    The sample has at least 2,048 rows. A partition of the usual size, about 1,000 rows, gets 32
    sampled rows in an input of up to a million rows, and as few as one in a much larger input.
    """
    return min(max(2048 / max(rows, 1), min(1 / 32, 32768 / max(rows, 1)), 1 / 1024), 1.0)

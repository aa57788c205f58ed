"""Decides how many rows a run samples, and how many candidate rows it keeps.

A large input cannot be searched as a whole. So a run chooses its picks from a limited number of
candidate rows, and may estimate the objective on a random sample. Larger sizes give better picks,
but take more time and memory. The option `effort` scales most of them.
"""

import math
from dataclasses import dataclass

# Three sets of rows are sized here. The sample is fed to the sieves first, so that most later rows
# can be discarded early. The pool holds the candidates for the polish. The reference sample
# estimates objectives that sum over all rows, such as facility location. Only the size of the first
# set is derived, in `SampleSizes.sample_share`. The other numbers are guesses.


@dataclass(frozen=True)
class SampleSizes:
    """Computes the sizes of the random samples that a run draws from its input.

    One sample supplies candidate rows to pick from. Another is used to estimate the objective.

    Attributes:
        k: The number of rows to pick.
        p: The user's option --p, from 0 to 1. A smaller value makes the search keep more candidate
            rows.
        effort: The user's factor for spending more time on better picks.
    """

    k: float
    # The weight that a sieve gives each row that it keeps. A sieve's weights add up to at most k,
    # so it keeps up to k/p rows.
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

        Every input row is compared with every sampled row, so the sample must be small. If the
        number of input `rows` is small too, the size covers all rows, and the estimate is exact.
        """
        # For a large input, the sample is a quarter as large as the one for the polish.
        return self.reference if rows <= self.reference else -(-self.reference // 4)

    def sample_share(self, rows: int) -> float:
        """Return the fraction of the input to draw as a random sample, for an input of `rows` rows.

        The search looks at this sample first. It thereby learns how good a row must be to be worth
        keeping, and can discard most other rows at once.
        """
        # The sample has about √(nk/p) of the n rows, where k/p is the most rows that a sieve keeps.
        # √(nk/p) balances the sample against the most rows that a sieve can expect to receive
        # afterwards. Most sieves receive far fewer, and one worker must hold the sample, which is
        # why a large sample is halved.
        balanced = min(1.0, math.sqrt(self.k / self.p / max(rows, 1)))
        return max(balanced / 2, min(balanced, self._ample_rows / max(rows, 1)))

    def pool_share(self, rows: int) -> float:
        """Return the fraction of the input to sample at random as candidates to pick from.

        `rows` is the number of input rows.
        """
        # These candidates are for the final local search.
        # These rows are the sieves' random sample, or its first rows if that sample is large.
        return min(self.sample_share(rows), max(self.effort, 1) * self._ample_rows / max(rows, 1))

    def top_row_count(self, rows: int) -> int:
        """Return how many of the input's most promising rows to keep as candidates to pick.

        A row is promising if adding it to a first, rough selection would raise the objective a lot.
        `rows` is the size of the input.
        """
        sampled = self.sample_share(rows) * rows
        return math.ceil(self.effort * min(max(sampled, 2048), self._ample_rows))

    @property
    def _ample_rows(self) -> float:
        """A generous number of candidate rows to choose k picks from: max(8,192, 8·k)."""
        # The sizes of the random samples and of the lists of candidates are based on this number.
        return max(8192, 8 * self.k)


class ClusterSampleSizes(SampleSizes):
    """Computes how many input rows to sample for a search that works like k-medoids clustering.

    Such a search replaces each pick with a more central row of the pick's cluster. It therefore
    needs a large random sample, with dozens of rows for each pick.
    """

    @property
    def reference(self) -> int:
        return math.ceil(self.effort * max(self._ample_rows, min(64 * self.k, 131072)))

    def scan_reference(self, rows: int) -> int:
        # This search hardly uses the sieves' result, so a tiny sample is enough for the sieves.
        exact = math.ceil(self.effort * 4096)
        return exact if rows <= exact else sieve_reference(self.effort)

    def sample_share(self, rows: int) -> float:
        return max(super().sample_share(rows), self.pool_share(rows))

    def pool_share(self, rows: int) -> float:
        return min(max(self.reference, 4 * self.k) / max(rows, 1), 1.0)


def most_rows_for_all_pairs(effort: float) -> int:
    """Return the most rows that an input may have for every pair of its rows to be compared.

    On a larger input, the objective is estimated from a sample. The limit grows with `effort`, the
    user's factor for spending more time on better picks.
    """
    return math.ceil(effort * 32768)


def sieve_reference(effort: float) -> int:
    """Return how many rows to sample for a quick and very rough estimate of the objective.

    The size grows with `effort`, the user's factor for spending more time on better picks.
    """
    # The sieves use this estimate when they only collect candidates for the final local search.
    return math.ceil(64 * max(effort, 0.5))


def splitting_sample_share(rows: int) -> float:
    """Return the fraction of the input to sample in order to fit a clustering of all `rows` rows.

    The clustering splits a large input into parts that are solved separately.
    """
    # The sample has at least 2,048 rows. A partition of the usual size, about 1,000 rows, gets 32
    # sampled rows in an input of up to a million rows, and as few as one in a much larger input.
    return min(max(2048 / max(rows, 1), min(1 / 32, 32768 / max(rows, 1)), 1 / 1024), 1.0)

"""How large the samples and the pool of a run are."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class SampleSizes:
    k: float
    p: float
    effort: float

    @property
    def reference(self) -> int:
        """The rows on which the polish estimates a sum over all rows: several for each pick."""
        return math.ceil(self.effort * min(max(4096, 16 * self.k), 32768))

    def scan_reference(self, rows: int) -> int:
        """The size of the reference in the scans: smaller, unless it can be all rows."""
        return self.reference if rows <= self.reference else -(-self.reference // 4)

    def sample_share(self, rows: int) -> float:
        """The share of the rows that primes the sieves: about √(nk/p) of n.

        That many balance the sample against the most survivors that a sieve can expect. Most
        sieves get far fewer, and one worker holds the sample, so a large one is halved.
        """
        balanced = min(1.0, math.sqrt(self.k / self.p / max(rows, 1)))
        return max(balanced / 2, min(balanced, self._plenty / max(rows, 1)))

    def pool_share(self, rows: int) -> float:
        """The share of the rows that the polish gets at random: the sample, or its start."""
        return min(self.sample_share(rows), max(self.effort, 1) * self._plenty / max(rows, 1))

    def top_row_count(self, rows: int) -> int:
        """How many rows of the highest gain the polish gets."""
        sampled = self.sample_share(rows) * rows
        return math.ceil(self.effort * min(max(sampled, 2048), self._plenty))

    @property
    def _plenty(self) -> float:
        """Enough rows to choose k from."""
        return max(8192, 8 * self.k)


class ClusterSampleSizes(SampleSizes):
    """For a polish by clusters, which needs dozens of rows a pick and hardly uses the sieves."""

    @property
    def reference(self) -> int:
        return math.ceil(self.effort * max(self._plenty, min(64 * self.k, 131072)))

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
    """The size of the reference for sieves that no guarantee depends on."""
    return math.ceil(64 * max(effort, 0.5))


def splitting_sample_share(rows: int) -> float:
    """The share of the rows that the partitions are learned from: up to 32 rows for each."""
    return min(max(2048 / max(rows, 1), min(1 / 32, 32768 / max(rows, 1)), 1 / 1024), 1.0)

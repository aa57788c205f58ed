"""The extra candidate rows that are collected from the input for a job with a budget or quotas.

The rows that are best for the objective may be too costly, or all of one category. So a pass over
the input also fills the top-n lists defined here, and their rows become candidates for the picks.
Each quota group (the rows with one value of the `--balance` column) has separate lists, so that a
rare group has enough candidates:

- `supply` collects random rows and the cheapest rows, so that the quotas can be met.
- `GainLists` collects the rows of the highest gain, and of the highest gain per cost.
- `ClusterLists` collects the rows nearest to cluster centres, for facility-location.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, ranks_by_label
from subsieve.base.rows import Rows
from subsieve.base.top_rows import as_list_entries
from subsieve.solve.constraints.cost_histogram import costs_of, step_of
from subsieve.solve.constraints.group_constraints import GroupConstraints

# The lists of this module are numbered from here up. The objective's search uses lower numbers.
FIRST_LIST = 1 << 48
# The number of the first list of random rows, of cheapest rows, by cluster, and by gain.
_RANDOM, _CHEAPEST, _BY_CLUSTER, _BY_MERIT = (FIRST_LIST * i for i in (1, 2, 3, 4))
# Each quota group aims at this many extra random rows, so that it almost surely gets enough. The
# value is a guess.
_EXTRA_RANDOM = 32


def _wanted(terms: GroupConstraints, count: float) -> Array:
    """Return how many candidate rows to collect for each value of the `--balance` column.

    The numbers add up to about `count`. Each is in proportion to the number of picks that the
    quotas are expected to give that value.
    """
    least, most = terms.capacity.least, terms.capacity.most
    free = (most - least) / max((most - least).sum(), 1) * (terms.capacity.count - least.sum())
    expected_picks = np.maximum(least + np.maximum(free, 0), np.minimum(most, 1))
    return np.asarray(np.ceil(expected_picks * count / terms.capacity.count), np.int64)


def supply(terms: GroupConstraints, rows: Rows) -> Iterator[Rows]:
    """Yield the rows that are needed as candidates so that the quotas and the budget can be met.

    For each value of the `--balance` column, these are some random rows and, with a budget, the
    cheapest rows. Each yielded row is tagged with a top-n list and a priority, so that the best can
    be kept across all blocks.
    """
    quota_groups, cost_histogram, capacity = (
        terms.cost_histogram.quota_groups(rows),
        terms.cost_histogram,
        terms.capacity,
    )
    wanted, uniform = _wanted(terms, capacity.count), rows.key / 2.0**64
    list_sizes = (2 * wanted + _EXTRA_RANDOM) * (capacity.most > 0)
    index = np.flatnonzero(
        uniform <= (list_sizes / cost_histogram.available.clip(min=1))[quota_groups]
    )
    yield as_list_entries(
        rows, index, _RANDOM + quota_groups, 2 * list_sizes[quota_groups], -uniform
    )
    if capacity.budget < np.inf:
        costs = costs_of(rows)
        index = np.flatnonzero(step_of(costs) <= cost_histogram.cheapest(wanted)[0][quota_groups])
        index = index[
            ranks_by_label(quota_groups[index], costs[index], rows.key[index])
            < wanted[quota_groups[index]]
        ]
        yield as_list_entries(rows, index, _CHEAPEST + quota_groups, wanted[quota_groups], -costs)


@dataclass(frozen=True)
class GainLists:
    """A filter that shortlists rows of high gain as candidates, under a budget or quotas.

    Rows are ranked by gain and, with a budget, also by gain per cost. Each ranking keeps a separate
    shortlist for each quota group (the rows with one value of `--balance`).

    Attributes:
        terms: The budget and quotas.
        list_sizes: For each ranking, how many rows each quota group's shortlist keeps.
        floors: For each ranking, the score that a row must exceed to enter its quota group's
            shortlist.
    """

    terms: GroupConstraints
    list_sizes: list[Array]
    floors: list[Array]

    @staticmethod
    def of(
        terms: GroupConstraints, sample: Rows, singles: Array, gains: Array, count: int
    ) -> "GainLists":
        """Return a filter that shortlists rows of high gain as candidates for the picks.

        The score that a row needs to get on a shortlist is estimated from the random `sample`.

        Args:
            singles: Each sampled row's gain alone.
            gains: Each sampled row's gain when added to greedy's preliminary solution.
            count: About how many rows to shortlist in all for their high `gains`.
        """
        quota_groups, available = (
            terms.cost_histogram.quota_groups(sample),
            terms.cost_histogram.available.clip(min=1),
        )
        sampled, list_sizes, floors = np.bincount(quota_groups, minlength=len(available)), [], []
        rankings = list(_merits(terms, sample, singles, gains))
        k = terms.capacity.count
        for ranking, merits in enumerate(rankings):
            list_sizes.append(
                _wanted(terms, max(2 * count / len(rankings), 2 * k) if ranking % 2 else 2 * k)
            )
            ranks = np.ceil(1.5 * list_sizes[-1] / available * sampled) + 2
            last = np.flatnonzero(ranks_by_label(quota_groups, -merits) == ranks[quota_groups])
            floors.append(np.full(len(available), -np.inf))
            floors[-1][quota_groups[last]] = merits[last]
        return GainLists(terms, list_sizes, floors)

    def lists(self, rows: Rows, singles: Array, gains: Array) -> Iterator[Rows]:
        """Yield the rows whose gain, or gain per cost, passes the threshold for candidate picks.

        `singles` holds each row's gain alone, and `gains` its gain when added to greedy's
        preliminary solution. Each yielded row is tagged with a top-n list and its score, so that
        the best can be kept across all blocks.
        """
        quota_groups = self.terms.cost_histogram.quota_groups(rows)
        for ranking, merits in enumerate(_merits(self.terms, rows, singles, gains)):
            index = np.flatnonzero(merits > self.floors[ranking][quota_groups])
            lists = _BY_MERIT + ranking * len(self.list_sizes[ranking]) + quota_groups
            yield as_list_entries(
                rows, index, lists, self.list_sizes[ranking][quota_groups], merits
            )


def _merits(terms: GroupConstraints, rows: Rows, singles: Array, gains: Array) -> Iterator[Array]:
    """Yield the scores by which rows are shortlisted as candidates, one array for each ranking.

    The first two arrays are `singles` (each row's gain alone) and `gains` (its gain when added to
    greedy's preliminary solution). With a budget, two or four more follow, in the same alternating
    order. They hold those gains per unit of cost. A row that costs more than the whole budget
    scores −∞.
    """
    capacity, costs = terms.capacity, costs_of(rows)
    divisors = [np.ones(len(rows))]
    if capacity.budget < np.inf:
        # A constant is added to each cost, because a row also uses up one of the k places.
        mean_cost = max(capacity.budget / capacity.count, 1e-100)
        divisors += [costs + mean_cost * (1 if capacity.counted else 1e-9)]
        divisors += [costs + mean_cost / 8] * capacity.counted
    for divisor in divisors:
        for gain in (singles, gains):
            yield np.where(costs <= capacity.budget, gain / divisor, -np.inf)


@dataclass(frozen=True)
class ClusterLists:
    """A filter that finds candidates for facility-location under a budget or quotas.

    The data has been clustered by k-means, and rows near a centre make good picks. Each quota group
    (the rows with one value of `--balance`) needs its own such rows. So each quota group bundles
    the clusters into zones, and keeps the row in each zone that is most similar to its centre. With
    a budget, it also keeps the best cheap row in each zone.

    Attributes:
        terms: The budget and quotas.
        floors: For each of the rows to be kept, the least similarity to its centre that is
            accepted.
    """

    terms: GroupConstraints
    floors: Array

    @staticmethod
    def of(
        terms: GroupConstraints, sample: Rows, clusters: Array, centrality: Array
    ) -> "ClusterLists":
        """Return a filter that keeps rows near cluster centres as candidates for the picks.

        Rows compete within buckets, which are formed by cluster, `--balance` value and cheapness. A
        row passes only if it is as similar to its centre as the best row of `sample` in its bucket.
        For each sampled row, `clusters` holds its cluster, and `centrality` its similarity to the
        cluster's centre.
        """
        floors = np.full(2 * _zone_counts(terms).sum(), -np.inf)
        for index, lists in _eligible_and_lists(terms, sample, clusters):
            np.maximum.at(
                floors, lists[index], centrality[index] - 1e-5 * np.abs(centrality[index])
            )
        return ClusterLists(terms, floors)

    def __call__(self, rows: Rows, clusters: Array, centrality: Array) -> Rows:
        """Return the rows that are nearest to their cluster centres, as candidates for the picks.

        Rows compete within buckets, which are formed by cluster, `--balance` value and cheapness.
        At most one row per bucket is returned, tagged so that the best can be kept across all
        blocks. For each row, `clusters` holds its cluster, and `centrality` its similarity to the
        cluster's centre.
        """
        entries = []
        for index, lists in _eligible_and_lists(self.terms, rows, clusters):
            index = index[centrality[index] >= self.floors[lists[index]]]
            index = index[ranks_by_label(lists[index], -centrality[index], rows.key[index]) == 0]
            entries.append(as_list_entries(rows, index, _BY_CLUSTER + lists, 1, centrality))
        return Rows.concat(entries)


def _zone_counts(terms: GroupConstraints) -> Array:
    """Return how many central rows to collect as candidates for each value of `--balance`.

    The k-means clusters are bundled into that many zones, and each zone supplies one row. So the
    candidates are spread over the data.
    """
    return np.asarray(_wanted(terms, 3 * terms.capacity.count).clip(1, terms.capacity.count))


def _eligible_and_lists(
    terms: GroupConstraints, rows: Rows, clusters: Array
) -> Iterator[tuple[Array, Array]]:
    """Sort rows into buckets, each of which supplies its most central row as a candidate pick.

    A row's bucket follows from its `--balance` value and its cluster, which `clusters` holds. There
    are up to two rounds, with separate buckets. With quotas, all rows compete in one round. With a
    budget, the cheap rows compete in another.

    Yields:
        For each round, the indexes of the rows that compete, and an array of all rows' buckets.
    """
    quota_groups, zones, capacity = (
        terms.cost_histogram.quota_groups(rows),
        _zone_counts(terms),
        terms.capacity,
    )
    lists = (np.cumsum(zones) - zones)[quota_groups] + clusters % zones[quota_groups]
    if len(zones) > 1:
        yield np.arange(len(rows)), lists
    if capacity.budget < np.inf:
        cheap = terms.cost_histogram.cheapest(_wanted(terms, 8 * capacity.count))[0]
        cheap = np.maximum(cheap, capacity.budget / capacity.count)
        yield np.flatnonzero(step_of(costs_of(rows)) <= cheap[quota_groups]), lists + zones.sum()

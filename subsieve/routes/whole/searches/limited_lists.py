"""The further candidate rows that the second scan collects for a job with a budget or quotas.

`ConstrainedSearch` adds these lists to those of the objective's search. Each quota group (the rows
with one value of the `--balance` column) has separate lists, so that a rare group has enough
candidates:

- `supply` lists random rows and the cheapest rows, so that the quotas can be met.
- `GainLists` lists the rows of the highest gain, and of the highest gain per cost.
- `ClusterLists` lists the most central rows of clusters, for facility-location.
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
    """Divide about `count` rows among the quota groups, and return the number for each group.

    A quota group is the rows with one value of `--balance`. Its part is in proportion to its quota.
    """
    least, most = terms.capacity.least, terms.capacity.most
    free = (most - least) / max((most - least).sum(), 1) * (terms.capacity.count - least.sum())
    expected_picks = np.maximum(least + np.maximum(free, 0), np.minimum(most, 1))
    return np.asarray(np.ceil(expected_picks * count / terms.capacity.count), np.int64)


def supply(terms: GroupConstraints, rows: Rows) -> Iterator[Rows]:
    """Yield list entries for random rows of each quota group and, with a budget, its cheapest.

    A quota group is the rows with one value of `--balance`. With these rows among the candidates,
    the quotas can be met if the whole input can meet them.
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
    """The rules for listing each quota group's rows of the highest gain, and gain per cost.

    A quota group is the rows with one value of `--balance`. Rows are ranked in several ways, which
    `_merits` defines, and each ranking has a list for each quota group.

    Attributes:
        terms: The constraints.
        list_sizes: For each ranking, how many rows each quota group's list keeps.
        floors: For each ranking, the merit that a row must exceed to enter its quota group's list.
    """

    terms: GroupConstraints
    list_sizes: list[Array]
    floors: list[Array]

    @staticmethod
    def of(
        terms: GroupConstraints, sample: Rows, singles: Array, gains: Array, count: int
    ) -> "GainLists":
        """Return the lists' sizes and entry floors, as estimated from the rows of `sample`.

        `singles` holds each sampled row's gain alone, and `gains` its gain when added to a first
        set of picks. `count` is about how many rows the lists by `gains` should keep together.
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
        """Yield list entries for the rows whose gain, or gain per cost, is high enough.

        `singles` holds each row's gain alone, and `gains` its gain when added to a first set of
        picks.
        """
        quota_groups = self.terms.cost_histogram.quota_groups(rows)
        for ranking, merits in enumerate(_merits(self.terms, rows, singles, gains)):
            index = np.flatnonzero(merits > self.floors[ranking][quota_groups])
            lists = _BY_MERIT + ranking * len(self.list_sizes[ranking]) + quota_groups
            yield as_list_entries(
                rows, index, lists, self.list_sizes[ranking][quota_groups], merits
            )


def _merits(terms: GroupConstraints, rows: Rows, singles: Array, gains: Array) -> Iterator[Array]:
    """Yield the scores by which rows are ranked for the lists, as one array for each ranking.

    The arrays alternate between `singles` (each row's gain alone) and `gains` (its gain when added
    to a first set of picks). The first two are the plain gains. With a budget, the later ones are
    divided by the row's cost plus a constant, which accounts for the place that a row takes among
    the k picks. A row that costs more than the whole budget scores −∞.
    """
    capacity, costs = terms.capacity, costs_of(rows)
    divisors = [np.ones(len(rows))]
    if capacity.budget < np.inf:
        mean_cost = max(capacity.budget / capacity.count, 1e-100)
        divisors += [costs + mean_cost * (1 if capacity.counted else 1e-9)]
        divisors += [costs + mean_cost / 8] * capacity.counted
    for divisor in divisors:
        for gain in (singles, gains):
            yield np.where(costs <= capacity.budget, gain / divisor, -np.inf)


@dataclass(frozen=True)
class ClusterLists:
    """The rules for listing central rows of each quota group, for facility-location.

    A quota group is the rows with one value of `--balance`. Each quota group divides the clusters
    into a few zones, and lists its most central row in each zone. With a budget, it also lists the
    most central of its cheap rows in each zone.

    Attributes:
        terms: The constraints.
        floors: For each list, the similarity to its cluster's centre that a row needs to enter.
    """

    terms: GroupConstraints
    floors: Array

    @staticmethod
    def of(
        terms: GroupConstraints, sample: Rows, clusters: Array, centrality: Array
    ) -> "ClusterLists":
        """Return lists that admit only rows at least as central as the best ones in `sample`.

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
        """Return list entries for the most central of `rows`, at most one for each list.

        For each row, `clusters` holds its cluster, and `centrality` its similarity to the cluster's
        centre.
        """
        entries = []
        for index, lists in _eligible_and_lists(self.terms, rows, clusters):
            index = index[centrality[index] >= self.floors[lists[index]]]
            index = index[ranks_by_label(lists[index], -centrality[index], rows.key[index]) == 0]
            entries.append(as_list_entries(rows, index, _BY_CLUSTER + lists, 1, centrality))
        return Rows.concat(entries)


def _zone_counts(terms: GroupConstraints) -> Array:
    """Return into how many zones each quota group (value of `--balance`) divides the clusters."""
    return np.asarray(_wanted(terms, 3 * terms.capacity.count).clip(1, terms.capacity.count))


def _eligible_and_lists(
    terms: GroupConstraints, rows: Rows, clusters: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the rows that may enter the lists of central rows, and the list that each row is for.

    Each pair holds the indexes of the eligible rows, and a list number for every row. With quotas
    there is a pair for all rows, and with a budget there is a pair for the cheap rows. `clusters`
    holds each row's cluster.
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

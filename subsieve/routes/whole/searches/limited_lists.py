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
    """Split `count` rows among the categories, in proportion to their expected numbers of picks.

    A category is the rows with one value of the `--balance` column. `terms` gives the fewest and
    the most picks allowed from each. The result has an integer per category, rounded up.
    """
    least, most = terms.capacity.least, terms.capacity.most
    free = (most - least) / max((most - least).sum(), 1) * (terms.capacity.count - least.sum())
    expected_picks = np.maximum(least + np.maximum(free, 0), np.minimum(most, 1))
    return np.asarray(np.ceil(expected_picks * count / terms.capacity.count), np.int64)


def supply(terms: GroupConstraints, rows: Rows) -> Iterator[Rows]:
    """Yield batches of `rows` to keep as possible picks, so that the constraints can be met.

    `terms` may require a number of picks from each category (each value of the `--balance` column).
    So some random rows of each category are kept. If `terms` limits the total cost, each category's
    cheapest rows are kept too.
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
    # Each row is tagged with a top-n list and a priority, so that the best can be kept across all
    # blocks.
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
        """Return a filter that shortlists input rows of high gain, as candidates for the picks.

        The filter's gain thresholds are estimated from `sample`. Each category of rows gets
        separate thresholds, so that rare categories get candidates too.

        Args:
            terms: The cost budget, and the limits on the number of picks from each category.
            sample: A random sample of the input.
            singles: Each sampled row's gain when added to the empty set.
            gains: Each sampled row's gain when added to the picks that greedy found on the sample.
            count: Roughly how many input rows to shortlist.
        """
        # `count` covers only the rankings by `gains`. Further rows pass because of their `singles`.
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
        """Yield the `rows` that score above this filter's thresholds, as candidates for the picks.

        Rows are scored in several ways, such as by gain and by gain per cost. One batch of rows is
        yielded for each way.

        Args:
            singles: Each row's gain when added to the empty set.
            gains: Each row's gain when added to the picks that greedy found on a random sample.
        """
        quota_groups = self.terms.cost_histogram.quota_groups(rows)
        for ranking, merits in enumerate(_merits(self.terms, rows, singles, gains)):
            index = np.flatnonzero(merits > self.floors[ranking][quota_groups])
            lists = _BY_MERIT + ranking * len(self.list_sizes[ranking]) + quota_groups
            # Each row is tagged with a top-n list and its score, so that the best can be kept
            # across all blocks.
            yield as_list_entries(
                rows, index, lists, self.list_sizes[ranking][quota_groups], merits
            )


def _merits(terms: GroupConstraints, rows: Rows, singles: Array, gains: Array) -> Iterator[Array]:
    """Yield arrays of scores by which to rank `rows` as possible picks, with a score per row.

    The first two arrays are `singles` and `gains`. If `terms` has a cost budget, further pairs
    follow, in which both are divided by the row's cost plus a constant. A row that costs more than
    the whole budget scores −∞ in every array.

    Args:
        singles: Each row's gain when added to the empty set.
        gains: Each row's gain when added to the picks that greedy found on a random sample.
    """
    capacity, costs = terms.capacity, costs_of(rows)
    divisors = [np.ones(len(rows))]
    if capacity.budget < np.inf:
        # A constant is added to each cost, because a row also uses up one of the k places.
        mean_cost = max(capacity.budget / capacity.count, 1e-100)
        divisors += [costs + mean_cost * (1 if capacity.counted else 1e-9)]
        divisors += [costs + mean_cost / 8] * capacity.counted
    # There are one to three divisors. `GainLists.of` relies on `singles` and `gains` alternating.
    for divisor in divisors:
        for gain in (singles, gains):
            yield np.where(costs <= capacity.budget, gain / divisor, -np.inf)


@dataclass(frozen=True)
class ClusterLists:
    """A filter that keeps rows near k-means centres as candidate picks, under a budget or quotas.

    The most central rows overall might all be costly, or all have one value of the `--balance`
    column. So central rows are kept separately for each value, and separately among the cheap rows.
    """

    # The budget and quotas.
    terms: GroupConstraints
    # For each bucket of `_eligible_and_lists`, the least similarity that a row must have to the
    # centre of its cluster. Each bucket supplies one row.
    floors: Array

    @staticmethod
    def of(
        terms: GroupConstraints, sample: Rows, clusters: Array, centrality: Array
    ) -> "ClusterLists":
        """Return a filter that keeps rows near k-means centres, as candidates for the picks.

        How near a row must be is estimated from `sample`.

        Args:
            terms: The cost budget, and the limits on picks per category. They make the filter keep
                candidates among the cheap rows, and in every category.
            sample: A random sample of the input.
            clusters: Each sampled row's cluster.
            centrality: Each sampled row's similarity to the centre of its cluster.
        """
        # A row passes only if it is as similar to its centre as the best sampled row in its bucket.
        floors = np.full(2 * _zone_counts(terms).sum(), -np.inf)
        for index, lists in _eligible_and_lists(terms, sample, clusters):
            np.maximum.at(
                floors, lists[index], centrality[index] - 1e-5 * np.abs(centrality[index])
            )
        return ClusterLists(terms, floors)

    def __call__(self, rows: Rows, clusters: Array, centrality: Array) -> Rows:
        """Return the `rows` that are close enough to a k-means centre to be candidate picks.

        A row's similarity to its centre must reach a stored threshold. Of the rows that reach it,
        only the most central few of each cluster are returned.

        For each row, `clusters` holds its cluster, and `centrality` its similarity to the centre of
        that cluster.
        """
        # At most one row per bucket is returned. It is tagged with its bucket and its centrality,
        # so that the best can be kept across all blocks.
        entries = []
        for index, lists in _eligible_and_lists(self.terms, rows, clusters):
            index = index[centrality[index] >= self.floors[lists[index]]]
            index = index[ranks_by_label(lists[index], -centrality[index], rows.key[index]) == 0]
            entries.append(as_list_entries(rows, index, _BY_CLUSTER + lists, 1, centrality))
        return Rows.concat(entries)


def _zone_counts(terms: GroupConstraints) -> Array:
    """Return, for each category of rows, into how many regions to cut the feature space.

    A category is the rows with one value of the `--balance` column. Each region supplies one row as
    a possible pick, so that a category's candidates are spread over the data.
    """
    # A region, or zone, is a bundle of k-means clusters, and supplies its most central row.
    return np.asarray(_wanted(terms, 3 * terms.capacity.count).clip(1, terms.capacity.count))


def _eligible_and_lists(
    terms: GroupConstraints, rows: Rows, clusters: Array
) -> Iterator[tuple[Array, Array]]:
    """Sort `rows` into buckets of similar rows, so that each bucket can supply one possible pick.

    `clusters` holds each row's k-means cluster. A bucket holds the rows of one category (one value
    of the `--balance` column) from one or more clusters.

    Yields:
        Pairs (indexes of the eligible rows, bucket number of every row). If there are several
            categories, one pair covers all rows. If `terms` has a cost budget, one pair covers only
            each category's cheaper rows, in separate buckets.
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

"""The rows that a scan lists because of the constraints. Each kind has lists of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, ranks_by_label
from subsieve.base.rows import Rows
from subsieve.base.top_rows import as_list_entries
from subsieve.solve.constraints.cost_histogram import costs_of, step_of
from subsieve.solve.constraints.group_constraints import GroupConstraints

FIRST_LIST = 1 << 48  # the objective's own search numbers its lists below this
_ANY, _CHEAPEST, _ZONES, _MERITS = (FIRST_LIST * i for i in (1, 2, 3, 4))
_SURE = 32  # further random rows, with which a kind all but surely gets enough


def _wanted(terms: GroupConstraints, count: float) -> Array:
    """So many rows in all, shared among the kinds by their quotas."""
    least, most = terms.capacity.least, terms.capacity.most
    free = (most - least) / max((most - least).sum(), 1) * (terms.capacity.count - least.sum())
    own = np.maximum(least + np.maximum(free, 0), np.minimum(most, 1))
    return np.asarray(np.ceil(own * count / terms.capacity.count), np.int64)


def supply(terms: GroupConstraints, rows: Rows) -> Iterator[Rows]:
    """Random rows of each kind, and its cheapest. With those the quotas are met if they can be."""
    quota_groups, cost_histogram, capacity = (
        terms.cost_histogram.quota_groups(rows),
        terms.cost_histogram,
        terms.capacity,
    )
    wanted, lots = _wanted(terms, capacity.count), rows.key / 2.0**64
    places = (2 * wanted + _SURE) * (capacity.most > 0)
    index = np.flatnonzero(lots <= (places / cost_histogram.available.clip(min=1))[quota_groups])
    yield as_list_entries(rows, index, _ANY + quota_groups, 2 * places[quota_groups], -lots)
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
    """Lists by gain, and by gain for the cost, alone and given the draft.

    Attributes:
        places, floors: For each way to stand out, by kind.
    """

    terms: GroupConstraints
    places: list[Array]
    floors: list[Array]

    @staticmethod
    def of(
        terms: GroupConstraints, sample: Rows, singles: Array, gains: Array, count: int
    ) -> "GainLists":
        quota_groups, available = (
            terms.cost_histogram.quota_groups(sample),
            terms.cost_histogram.available.clip(min=1),
        )
        sampled, places, floors = np.bincount(quota_groups, minlength=len(available)), [], []
        ways = list(_merits(terms, sample, singles, gains))
        k = terms.capacity.count
        for way, merits in enumerate(ways):
            places.append(_wanted(terms, max(2 * count / len(ways), 2 * k) if way % 2 else 2 * k))
            ranks = np.ceil(1.5 * places[-1] / available * sampled) + 2
            last = np.flatnonzero(ranks_by_label(quota_groups, -merits) == ranks[quota_groups])
            floors.append(np.full(len(available), -np.inf))
            floors[-1][quota_groups[last]] = merits[last]
        return GainLists(terms, places, floors)

    def lists(self, rows: Rows, singles: Array, gains: Array) -> Iterator[Rows]:
        quota_groups = self.terms.cost_histogram.quota_groups(rows)
        for way, merits in enumerate(_merits(self.terms, rows, singles, gains)):
            index = np.flatnonzero(merits > self.floors[way][quota_groups])
            lists = _MERITS + way * len(self.places[way]) + quota_groups
            yield as_list_entries(rows, index, lists, self.places[way][quota_groups], merits)


def _merits(terms: GroupConstraints, rows: Rows, singles: Array, gains: Array) -> Iterator[Array]:
    capacity, costs = terms.capacity, costs_of(rows)
    prices = [np.ones(len(rows))]
    if capacity.budget < np.inf:
        pace = max(capacity.budget / capacity.count, 1e-100)
        prices += [costs + pace * (1 if capacity.counted else 1e-9)]
        prices += [costs + pace / 8] * capacity.counted
    for own in prices:
        for each in (singles, gains):
            yield np.where(costs <= capacity.budget, each / own, -np.inf)


@dataclass(frozen=True)
class ClusterLists:
    """Lists of the most central row of a kind in a few clusters, and of its cheap rows there."""

    terms: GroupConstraints
    floors: Array

    @staticmethod
    def of(
        terms: GroupConstraints, sample: Rows, clusters: Array, standing: Array
    ) -> "ClusterLists":
        floors = np.full(2 * _zones(terms).sum(), -np.inf)
        for index, lists in _places(terms, sample, clusters):
            np.maximum.at(floors, lists[index], standing[index] - 1e-5 * np.abs(standing[index]))
        return ClusterLists(terms, floors)

    def __call__(self, rows: Rows, clusters: Array, standing: Array) -> Rows:
        found = []
        for index, lists in _places(self.terms, rows, clusters):
            index = index[standing[index] >= self.floors[lists[index]]]
            index = index[ranks_by_label(lists[index], -standing[index], rows.key[index]) == 0]
            found.append(as_list_entries(rows, index, _ZONES + lists, 1, standing))
        return Rows.concat(found)


def _zones(terms: GroupConstraints) -> Array:
    return np.asarray(_wanted(terms, 3 * terms.capacity.count).clip(1, terms.capacity.count))


def _places(terms: GroupConstraints, rows: Rows, clusters: Array) -> Iterator[tuple[Array, Array]]:
    """Which rows may stand on a list, and each row's list."""
    quota_groups, zones, capacity = (
        terms.cost_histogram.quota_groups(rows),
        _zones(terms),
        terms.capacity,
    )
    lists = (np.cumsum(zones) - zones)[quota_groups] + clusters % zones[quota_groups]
    if len(zones) > 1:
        yield np.arange(len(rows)), lists
    if capacity.budget < np.inf:
        cheap = terms.cost_histogram.cheapest(_wanted(terms, 8 * capacity.count))[0]
        cheap = np.maximum(cheap, capacity.budget / capacity.count)
        yield np.flatnonzero(step_of(costs_of(rows)) <= cheap[quota_groups]), lists + zones.sum()

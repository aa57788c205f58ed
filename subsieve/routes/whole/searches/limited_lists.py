"""The rows that a scan lists because of the constraints. Each kind has lists of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, ranks_by_label
from subsieve.base.rows import Rows
from subsieve.base.top_rows import listed
from subsieve.solve.constraints.ledger import costs_of, step_of
from subsieve.solve.constraints.terms import Terms

FIRST_LIST = 1 << 48  # the objective's own search numbers its lists below this
_ANY, _CHEAPEST, _ZONES, _MERITS = (FIRST_LIST * i for i in (1, 2, 3, 4))
_SURE = 32  # further random rows, with which a kind all but surely gets enough


def _wanted(terms: Terms, count: float) -> Array:
    """So many rows in all, shared among the kinds by their quotas."""
    least, most = terms.allowance.least, terms.allowance.most
    free = (most - least) / max((most - least).sum(), 1) * (terms.allowance.count - least.sum())
    own = np.maximum(least + np.maximum(free, 0), np.minimum(most, 1))
    return np.asarray(np.ceil(own * count / terms.allowance.count), np.int64)


def supply(terms: Terms, rows: Rows) -> Iterator[Rows]:
    """Random rows of each kind, and its cheapest. With those the quotas are met if they can be."""
    kinds, ledger, allowance = terms.ledger.kinds(rows), terms.ledger, terms.allowance
    wanted, lots = _wanted(terms, allowance.count), rows.key / 2.0**64
    places = (2 * wanted + _SURE) * (allowance.most > 0)
    index = np.flatnonzero(lots <= (places / ledger.available.clip(min=1))[kinds])
    yield listed(rows, index, _ANY + kinds, 2 * places[kinds], -lots)
    if allowance.budget < np.inf:
        costs = costs_of(rows)
        index = np.flatnonzero(step_of(costs) <= ledger.cheapest(wanted)[0][kinds])
        index = index[
            ranks_by_label(kinds[index], costs[index], rows.key[index]) < wanted[kinds[index]]
        ]
        yield listed(rows, index, _CHEAPEST + kinds, wanted[kinds], -costs)


@dataclass(frozen=True)
class Merits:
    """Lists by gain, and by gain for the cost, alone and given the draft.

    Attributes:
        places, floors: For each way to stand out, by kind.
    """

    terms: Terms
    places: list[Array]
    floors: list[Array]

    @staticmethod
    def of(terms: Terms, sample: Rows, singles: Array, gains: Array, count: int) -> "Merits":
        kinds, available = terms.ledger.kinds(sample), terms.ledger.available.clip(min=1)
        sampled, places, floors = np.bincount(kinds, minlength=len(available)), [], []
        ways = list(_merits(terms, sample, singles, gains))
        k = terms.allowance.count
        for way, merits in enumerate(ways):
            places.append(_wanted(terms, max(2 * count / len(ways), 2 * k) if way % 2 else 2 * k))
            ranks = np.ceil(1.5 * places[-1] / available * sampled) + 2
            last = np.flatnonzero(ranks_by_label(kinds, -merits) == ranks[kinds])
            floors.append(np.full(len(available), -np.inf))
            floors[-1][kinds[last]] = merits[last]
        return Merits(terms, places, floors)

    def lists(self, rows: Rows, singles: Array, gains: Array) -> Iterator[Rows]:
        kinds = self.terms.ledger.kinds(rows)
        for way, merits in enumerate(_merits(self.terms, rows, singles, gains)):
            index = np.flatnonzero(merits > self.floors[way][kinds])
            lists = _MERITS + way * len(self.places[way]) + kinds
            yield listed(rows, index, lists, self.places[way][kinds], merits)


def _merits(terms: Terms, rows: Rows, singles: Array, gains: Array) -> Iterator[Array]:
    allowance, costs = terms.allowance, costs_of(rows)
    prices = [np.ones(len(rows))]
    if allowance.budget < np.inf:
        pace = max(allowance.budget / allowance.count, 1e-100)
        prices += [costs + pace * (1 if allowance.counted else 1e-9)]
        prices += [costs + pace / 8] * allowance.counted
    for own in prices:
        for each in (singles, gains):
            yield np.where(costs <= allowance.budget, each / own, -np.inf)


@dataclass(frozen=True)
class Zones:
    """Lists of the most central row of a kind in a few clusters, and of its cheap rows there."""

    terms: Terms
    floors: Array

    @staticmethod
    def of(terms: Terms, sample: Rows, clusters: Array, standing: Array) -> "Zones":
        floors = np.full(2 * _zones(terms).sum(), -np.inf)
        for index, lists in _places(terms, sample, clusters):
            np.maximum.at(floors, lists[index], standing[index] - 1e-5 * np.abs(standing[index]))
        return Zones(terms, floors)

    def __call__(self, rows: Rows, clusters: Array, standing: Array) -> Rows:
        found = []
        for index, lists in _places(self.terms, rows, clusters):
            index = index[standing[index] >= self.floors[lists[index]]]
            index = index[ranks_by_label(lists[index], -standing[index], rows.key[index]) == 0]
            found.append(listed(rows, index, _ZONES + lists, 1, standing))
        return Rows.concat(found)


def _zones(terms: Terms) -> Array:
    return np.asarray(_wanted(terms, 3 * terms.allowance.count).clip(1, terms.allowance.count))


def _places(terms: Terms, rows: Rows, clusters: Array) -> Iterator[tuple[Array, Array]]:
    """Which rows may stand on a list, and each row's list."""
    kinds, zones, allowance = terms.ledger.kinds(rows), _zones(terms), terms.allowance
    lists = (np.cumsum(zones) - zones)[kinds] + clusters % zones[kinds]
    if len(zones) > 1:
        yield np.arange(len(rows)), lists
    if allowance.budget < np.inf:
        cheap = terms.ledger.cheapest(_wanted(terms, 8 * allowance.count))[0]
        cheap = np.maximum(cheap, allowance.budget / allowance.count)
        yield np.flatnonzero(step_of(costs_of(rows)) <= cheap[kinds]), lists + zones.sum()

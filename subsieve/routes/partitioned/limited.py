"""The steps of a selection by partitions, under constraints.

Each partition runs greedy a little beyond its share of the limits, and bids those rows with their
gains. A combine takes the best bids that obey the limits. A partition that had nearly all of its
bids taken goes on at the combine's prices. At last each improves its picks within what they use.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest, places_by_label, ranks_by_label
from subsieve.errors import InputError, option
from subsieve.plan.job import Job
from subsieve.routes.partitioned import outlines
from subsieve.routes.partitioned.layout import Layout, Limited, Name, Partition
from subsieve.routes.partitioned.local import Local
from subsieve.routes.partitioned.sets import GREEDY, Offers, offer
from subsieve.solve.constraints.allowance import Allowance
from subsieve.solve.constraints.ledger import step_of
from subsieve.solve.constraints.prices import Prices, relax
from subsieve.solve.constraints.room import Limits, Room
from subsieve.solve.constraints.search import Seeker

_BEYOND, _MORE = 1.5, 4  # times its share, and rows beside that
_NEARLY_ALL = 0.9


class Bids(NamedTuple):
    """Some of a partition's rows that may be picked."""

    places: Array
    gains: Array
    costs: Array
    kinds: Array

    @staticmethod
    def of(limits: Limits, places: Array, gains: Array) -> "Bids":
        return Bids(narrowest(places), gains, limits.costs[places], narrowest(limits.kinds[places]))

    def take(self, index: Array) -> "Bids":
        return Bids(*(each[index] for each in self))


@dataclass(frozen=True)
class Outline(outlines.Outline):
    """Its `random` rows have minus their keys as gains. The kinds `left` have more rows."""

    bids: Bids
    random: Bids
    left: Array


@dataclass(frozen=True)
class Aim(outlines.Aim):
    prices: Prices


class Order(NamedTuple):
    """A partition's picks, and what more it may spend. The prices come to `total` in all."""

    picks: Array
    random: Array
    spare_budget: float
    prices: Prices
    total: float


def _limited(layout: Layout) -> Limited:
    assert layout.limited is not None
    return layout.limited


def _seeker(local: Local, limits: Limits) -> Seeker:
    fill = outlines.least_gain(local.job, local.layout) < 0
    return Seeker(local.margins(), limits, fill)


def outline(job: Job, layout: Layout, partition: Partition) -> Outline:
    local, limited = Local.of(job, layout, partition), _limited(layout)
    limits = limited.terms.on(local.rows)
    limits = limits.under(_share(limited, limits))
    free = np.flatnonzero(~limits.barred)
    if partition.spare or not len(free):  # copies only fill up
        picks = Room(limits).keep(free[np.argsort(limits.costs[free], kind="stable")]).chosen
        gains, others = np.zeros(len(picks)), np.zeros(len(limits))
    else:
        picks, gains, margins, _ = _seeker(local, limits).greedy()
        margins.refresh()
        others = margins.gains
    cheapest = _cheapest(limited, limits)
    more = np.setdiff1d(cheapest, picks)
    bids = Bids.of(limits, np.append(picks, more), np.append(gains, others[more]))
    first = free[ranks_by_label(limits.kinds[free]) < limits.allowance.most[limits.kinds[free]]]
    random = np.union1d(first[: 2 * limits.allowance.count], cheapest)
    lots = np.where(np.isin(random, first), -(local.rows.key[random] / 2.0**64), -2)
    own = outlines.sketch(job, layout, local, min(max(len(picks), 1), len(limits)))
    left = narrowest(np.unique(limits.kinds[np.setdiff1d(free, bids.places)]))
    return Outline(**vars(own), bids=bids, random=Bids.of(limits, random, lots), left=left)


def _share(limited: Limited, limits: Limits) -> Allowance:
    """A partition's part of the allowance, by its part of each kind's rows, and some more."""
    whole, supply = limited.allowance, limited.supply.available.clip(min=1)
    free = np.flatnonzero(~limits.barred)
    own = limits.counts(free)
    least = np.minimum(np.ceil(_BEYOND * whole.least * own / supply), whole.least)
    most = np.minimum(np.ceil(_BEYOND * whole.most * own / supply) + 1, whole.most)
    least, most = (np.minimum(each, own).astype(np.int64) for each in (least, most))
    open_kinds = whole.most > whole.least
    part = own[open_kinds].sum() / max(supply[open_kinds].sum(), 1)
    count = int(least.sum()) + math.ceil(_BEYOND * (whole.count - whole.least.sum()) * part) + _MORE
    budget = whole.budget
    if not whole.counted:
        count, most = len(free), np.minimum(own, whole.most) if len(own) == 1 else most
    if budget < np.inf and len(free):
        spent = count / whole.count if whole.counted else _BEYOND * len(free) / supply.sum()
        needed = limits.costs[limits.cheapest(least, ~limits.barred)].sum()
        budget = max(budget * spent, 1.1 * needed) + 2 * float(np.median(limits.costs[free]))
    return Allowance(count, min(budget, whole.budget), least, most, whole.counted)


def _cheapest(limited: Limited, limits: Limits) -> Array:
    """Its part of the cheapest rows that meet the quotas."""
    whole = limited.allowance
    if whole.budget == np.inf:
        return np.arange(0)
    (last, share), steps = limited.supply.cheapest(whole.least), step_of(limits.costs)
    below, at = (
        limits.counts(np.flatnonzero(compare(steps, last[limits.kinds]) & ~limits.barred))
        for compare in (np.less, np.equal)
    )
    return limits.cheapest(below + np.ceil(at * share), ~limits.barred)


def _joined(allowance: Allowance, parts: Sequence[Bids]) -> tuple[Limits, Array]:
    _, gains, costs, kinds = map(np.concatenate, zip(*parts, strict=True))
    return Limits(allowance, costs, kinds.astype(np.int64), np.zeros(len(costs), bool)), gains


def _split(parts: Sequence[Bids], chosen: Array) -> list[Bids]:
    sizes = np.array([len(each.places) for each in parts])
    chosen, starts = np.sort(chosen), np.cumsum(sizes) - sizes
    owners = places_by_label(np.repeat(np.arange(len(parts)), sizes)[chosen], len(parts))
    return [
        p.take(chosen[own] - start) for p, own, start in zip(parts, owners, starts, strict=True)
    ]


def _auction(job: Job, layout: Layout, parts: Sequence[Bids]) -> tuple[Prices, list[Bids], float]:
    """The prices, each partition's bids that are taken, and what is left of the budget."""
    limits, gains = _joined(_limited(layout).allowance, parts)
    prices, chosen = relax(gains, limits.costs, limits.kinds, limits.allowance)
    spent = float(limits.costs[chosen].sum())
    if spent > limits.allowance.budget:
        raise InputError(
            f"the cheapest rows that were found for the quotas cost {spent:,.12g}, above "
            f"{option('budget')}: raise it, or ask for fewer rows"
        )
    others = np.flatnonzero(gains >= outlines.least_gain(job, layout))
    merits = gains[others] - prices.of(limits.costs[others], limits.kinds[others])
    room = Room(limits, chosen).keep(others[np.argsort(-merits, kind="stable")])
    return prices, _split(parts, room.chosen), max(room.left, 0)


def aim(job: Job, layout: Layout, first: Sequence[Outline]) -> tuple[Aim, list[Outline]]:
    prices, taken, _ = _auction(job, layout, [each.bids for each in first])
    count, short = len(prices.fees), []
    for each, own in zip(first, taken, strict=True):
        bid, won = (np.bincount(b.kinds, minlength=count)[each.left] for b in (each.bids, own))
        if not each.spare and ((won >= _NEARLY_ALL * bid) & (bid > 0)).any():
            short.append(dataclasses.replace(each, bids=own))
    return Aim(-math.inf, np.arange(0), prices), short


def deepen(job: Job, layout: Layout, partition: Partition, own: Outline, goal: Aim) -> Outline:
    local, whole = Local.of(job, layout, partition), _limited(layout).allowance
    limits = _limited(layout).terms.on(local.rows)
    limits = limits.under(dataclasses.replace(whole, least=whole.least * 0))
    found = _seeker(local, limits).greedy(own.bids.places.astype(np.int64), goal.prices)
    bids = Bids.of(limits, found.picks, np.append(own.bids.gains, found.gains))
    return dataclasses.replace(own, bids=bids)


def orders(
    job: Job, layout: Layout, final: Sequence[Outline], accepted: Iterable[Any]
) -> dict[Name, Order]:
    limited, lots = _limited(layout), [each.random for each in final]
    prices, taken, left = _auction(job, layout, [each.bids for each in final])
    limits, keys = _joined(limited.allowance, lots)
    random = _split(lots, Room(limits).keep(np.argsort(-keys, kind="stable")).chosen)
    total = prices.total(limited.allowance.beside(limited.terms.allowance))
    size = max(sum(len(each.places) for each in taken), 1)
    return {
        each.name: Order(
            own.places, some.places, left * (len(own.places) / size or 1e-300), prices, total
        )
        for each, own, some in zip(final, taken, random, strict=True)
    }


def make_offers(job: Job, layout: Layout, partition: Partition, order: Order) -> Offers:
    local, terms = Local.of(job, layout, partition), _limited(layout).terms
    picks, random = order.picks.astype(np.int64), order.random.astype(np.int64)
    limits, whole = terms.on(local.rows), terms.allowance
    if job.polish and len(picks) and not partition.spare:
        counts = limits.counts(picks)
        least = counts * (len(counts) > 1 or whole.least[0] > 0)
        budget = float(limits.costs[picks].sum()) + order.spare_budget
        own = Allowance(len(picks), budget, least, counts)
        if not whole.counted and len(counts) == 1 and not least[0] and whole.most[0] >= whole.count:
            own = Allowance(len(limits), budget, least, counts * 0 + len(limits), False)
        seeker = _seeker(local, limits.under(own))
        rng = np.random.default_rng([job.seed % 2**64, *partition.name])
        picks = seeker.improve(seeker.greedy(picks), job.effort, rng).picks
    picks = local.ranked(np.sort(picks)) if len(picks) else picks
    by_chance = float(local.curve(random).gains.sum()) if len(random) else 0.0
    bound = (
        local.charged(picks, terms.charged(order.prices, local.rows))
        if len(limits)
        else local.base()
    )
    sets, fee = {GREEDY: offer(local, picks, len(picks))}, order.total / whole.count
    used = narrowest(limits.kinds[picks]), math.fsum(limits.costs[picks].tolist())
    return Offers(partition.name, sets, by_chance, random, bound, fee, {}, 0, *used)


def report(limited: Limited, offers: Sequence[Offers]) -> dict[str, Any]:
    """The fields of the constraints. Quotas that were not met are refused here."""
    terms, used = limited.terms, limited.allowance
    kinds = np.concatenate([each.kinds for each in offers if each.kinds is not None])
    counts = np.bincount(kinds, minlength=len(used.most))
    used.require_met(terms.asked, terms.ledger, counts)
    fields = terms.report(used, counts, math.fsum(each.spent for each in offers))
    return fields | {"duplicates": limited.duplicates}

"""Facility location and coverage as markets, with as much work as a run's size pays for."""

import math

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat
from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.functions.function import Function, Point
from subsieve.geometry.products import steps
from subsieve.plan.job import Job
from subsieve.solve.cover.instance import Instance
from subsieve.solve.dual import Fee, Market, lowest_prices

_STEPS, _PARTITION_STEPS = 48, 16  # at an effort of 1
_ROWS_A_STEP, _LEAST_STEPS = 8, 4  # groups may be many and tiny, so each pays for its own steps
_MOST_PAIRS, _MOST_OFFERS = 1 << 26, 1 << 22


def _steps(job: Job, rows: int, most: float) -> int:
    return round(job.effort * (min(most, rows / _ROWS_A_STEP) if job.grouped else most))


def affords_all_pairs(job: Job, rows: int) -> bool:
    """Whether to compare every row with every other, for the bound alone."""
    fits = rows**2 <= job.effort * (job.effort * _MOST_PAIRS + 2 * rows * job.k)
    return fits and _steps(job, rows, _STEPS) >= _LEAST_STEPS


def cover_bound(job: Job, instance: Instance, picks: Array, fee: Fee = None) -> float:
    """A bound on facility location over the instance's candidates, as `lowest_prices` gives it."""
    best, second = instance.base.copy(), instance.base.copy()
    for span in steps(len(picks), len(instance)):
        for similar in instance.similar(picks[span]):
            np.maximum(second, np.minimum(best, similar), out=second)
            np.maximum(best, similar, out=best)

    def above(floors: Array, span: slice) -> Ragged:
        similar = instance.similar(span)
        return Ragged.where(similar > floors, similar)

    floors, allowed = second, _MOST_OFFERS * max(job.effort, 1)
    if instance.count * len(instance) > allowed:  # judged by the first candidates
        for floors in (second, (best + second) / 2, best):
            if len(above(floors, slice(0, 64)).codes) / 64 * instance.count <= allowed:
                break
        else:
            return math.inf
    work = steps(instance.count, len(instance))
    offers = concat(list(spread(lambda span: above(floors, span), work)))
    count = _STEPS if fee is None else _PARTITION_STEPS
    paid = max(4 * len(instance) ** 2, _MOST_OFFERS) / max(len(offers.codes), 1)
    known = float(instance.weights @ best) - float(
        np.broadcast_to(0 if fee is None else fee, instance.count)[picks].sum()
    )
    market = Market(offers, instance.weights, floors)
    k, count = job.k if fee is None else len(picks), _steps(job, len(instance), min(count, paid))
    return lowest_prices(market, (best + second) / 2, known, k, count, fee)[0]


def priced_items(job: Job, function: Function, pool: Rows, picks: Array) -> Point:
    """For coverage, a point whose value is the sum of the prices, and whose gains are profits.

    The prices are fitted to the pool, but like any others they bound all rows.
    """
    items: Ragged = pool["items"]
    codes, firsts, columns = np.unique(items.codes, return_index=True, return_inverse=True)
    alone = Ragged.of(np.ones(len(codes), np.int64), codes, items.values[firsts])
    each, point = Rows(codes, codes, {"items": alone}), function.chosen()
    if not len(codes):
        return point
    weights = function.gains(point, each)  # 0 for what the initial rows cover
    offers = Ragged(items.offsets, columns.astype(np.int32), np.ones(len(columns), np.float32))
    covered = np.bincount(offers[picks].codes, minlength=len(codes))
    market = Market(offers, weights, np.zeros(len(codes), np.float32), 1.0)
    known = float(weights @ (covered > 0))
    prices = lowest_prices(
        market, covered.clip(max=2) / 2, known, job.k, _steps(job, len(pool), _STEPS)
    )[1]
    if prices.any():
        point.add(each.where(prices > 0), prices[prices > 0].astype(np.float64))
    return point

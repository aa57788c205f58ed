"""Facility location and coverage as markets, with as much work as a run's size pays for."""

import math

import numpy as np

from subsieve.blocks.arrays import Array, Ragged, concat
from subsieve.blocks.rows import Rows
from subsieve.blocks.threads import spread
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import steps
from subsieve.offline.cover.instance import Instance
from subsieve.proof.prices import Market, lowest_prices

STEPS, PARTITION_STEPS = 48, 16  # at an effort of 1
_ROWS_A_STEP = 8  # a step on fewer rows costs more than its share of the run
_MOST_PAIRS, _MOST_OFFERS = 1 << 26, 1 << 22


def affords_all_pairs(rows: int, k: int, effort: float) -> bool:
    """Whether to compare every row with every other, for the bound alone."""
    return rows >= 4 * _ROWS_A_STEP and rows**2 <= effort**2 * _MOST_PAIRS + 2 * effort * rows * k


def cover_bound(
    instance: Instance, picks: Array, k: int, effort: float, fee: float | None = None
) -> float:
    """A bound on facility location over the instance's candidates, as `lowest_prices` gives it."""
    best, second = instance.base.copy(), instance.base.copy()
    for span in steps(len(picks), len(instance)):
        for similar in instance.similar(picks[span]):
            np.maximum(second, np.minimum(best, similar), out=second)
            np.maximum(best, similar, out=best)

    def above(floors: Array, span: slice) -> Ragged:
        similar = instance.similar(span)
        return Ragged.where(similar > floors, similar)

    floors, allowed = second, _MOST_OFFERS * max(effort, 1)
    if instance.count * len(instance) > allowed:  # judged by the first candidates
        for floors in (second, (best + second) / 2, best):
            if len(above(floors, slice(0, 64)).codes) / 64 * instance.count <= allowed:
                break
        else:
            return math.inf
    work = steps(instance.count, len(instance))
    offers = concat(list(spread(lambda span: above(floors, span), work)))
    count = min(STEPS if fee is None else PARTITION_STEPS, len(instance) / _ROWS_A_STEP)
    count = min(count, 4 * len(instance) ** 2 / max(len(offers.codes), 1))
    known = float(instance.weights @ best) - (fee or 0) * len(picks)
    market = Market(offers, instance.weights, floors)
    return lowest_prices(market, (best + second) / 2, known, k, round(count * effort), fee)[0]


def priced_items(function: Function, pool: Rows, picks: Array, k: int, effort: float) -> Point:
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
    count = round(min(STEPS, len(pool) / _ROWS_A_STEP) * effort)
    known = float(weights @ (covered > 0))
    prices = lowest_prices(market, covered.clip(max=2) / 2, known, k, count)[1]
    if prices.any():
        point.add(each.where(prices > 0), prices[prices > 0].astype(np.float64))
    return point

"""The polish: greedy from several starts, and local search, within the limits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.feasible import FeasibleSet, feasible_part
from subsieve.solve.greedy import current_prices
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints
from subsieve.solve.solver import BUDGET_BYTES, NOISE, Solver, solver_for

_CONDENSE_ABOVE_BYTES = 32 << 20
_PARTS = 8  # a turn of refilling gives up one of so many parts of the set
_LITTLE, _PATIENCE = 1e-4, 2  # of what a turn's refill gains; such turns in a row
_FEW_PICKS, _KICKS = 64, 48  # small sets also get turns that start from a row outside


class _Merit(NamedTuple):
    """What sets are compared by: first minus the rows that the quotas lack, and then the value."""

    quotas: int
    value: float

    def beats(self, other: "_Merit", margin: float) -> bool:
        return self > (other.quotas, other.value + margin)


def within_memory(
    function: Function,
    pool: Rows,
    limits: RowConstraints,
    effort: float,
    needed: Array = NO_ROWS,
    warm_start: Array = NO_ROWS,
) -> tuple[Solver, Array]:
    """A solver for the pool, and the rising places of its rows in that.

    A large pool is condensed around the `warm_start`, a good set. If that is not enough it is
    thinned, but for the rows that are `needed`.
    """
    stand_in, places = function, np.arange(len(pool))
    if len(warm_start) and function.row_bytes * len(pool) > _CONDENSE_ABOVE_BYTES:
        stand_in = function.condensed(pool.take(warm_start))
    row_bytes = max(stand_in.row_bytes * stand_in.kept_share, 1)
    capacity = max(int(BUDGET_BYTES * effort / row_bytes), 2 * limits.capacity.count, len(needed))
    if capacity < len(pool):
        lots = mix(pool.key) >> np.uint64(1)
        lots[needed] = 1 << 63
        places = largest(lots, capacity)
        pool, limits = pool.take(places), limits.take(places)
    return solver_for(function, pool, limits, stand_in), places


def polish(
    solver: Solver, starts: Sequence[Array], effort: float, rng: np.random.Generator
) -> Array:
    """The best of the `starts`, each completed by greedy, and then improved.

    The first is always completed. Under a budget, the best single row is a start too.
    """
    limits = solver.limits
    picks = solver.greedy(feasible_part(limits, starts[0]))[0]
    merit, small = _merit(solver, picks), len(picks) <= _FEW_PICKS and not limits.only_count
    for start in [*starts[1:], _best_single(solver)]:
        start = feasible_part(limits, start)
        # A large set is worth completing only if it is as good already.
        if len(start) and (small or merit.quotas or solver.value(start) > merit.value):
            trial = solver.greedy(start)[0]
            if (own := _merit(solver, trial)) > merit:
                picks, merit = trial, own
    if limits.only_count and solver.is_best(merit.value):
        return picks
    picks = improve(solver, picks, effort, rng)
    return _kicked(solver, picks, effort, rng) if small else picks


def improve(solver: Solver, picks: Array, effort: float, rng: np.random.Generator) -> Array:
    """A set that is at least as good. Refilling does what the objective's own swaps cannot."""
    limits = solver.limits
    if not len(picks):
        return picks
    if not limits.only_count:
        picks = _refilled(solver, picks, effort, rng)
    swapped = solver.swap(picks, effort, rng)
    if swapped is None:
        return _refilled(solver, picks, effort, rng) if limits.only_count else picks
    if limits.clashes is None and limits.capacity.group_budgets is None:
        return solver.greedy(swapped)[0]
    old_first = np.argsort(~np.isin(swapped, picks), kind="stable")
    trial = solver.greedy(feasible_part(limits, swapped[old_first]))[0]
    return trial if _merit(solver, trial) >= _merit(solver, picks) else picks


def shared_out(solver: Solver, picks: Array) -> tuple[Array, Capacity]:
    """Where some kinds ran out of rows that fit, the others get their places."""
    limits, capacity = solver.limits, solver.limits.capacity
    available = limits.counts(np.arange(len(limits)))
    while capacity.weights is not None:
        counts = limits.counts(picks)
        eager = limits.fill and capacity.budget == np.inf and len(picks) < capacity.count
        stuck = counts < (capacity.most if eager else capacity.least)
        if not stuck.any():
            break
        available = np.where(stuck, counts, available)
        capacity = capacity.within(available)
        picks = solver.under(capacity).greedy(picks)[0]
    return picks, capacity


def _merit(solver: Solver, picks: Array) -> _Merit:
    return _Merit(-solver.limits.lacking(picks), solver.value(picks))


def _beats(trial: _Merit, merit: _Merit) -> bool:
    return trial.beats(merit, NOISE * abs(merit.value))


def _exact_gains(solver: Solver, picks: Array) -> Array:
    gains = solver.gains(picks)
    gains.refresh()
    return gains.values


def _best_single(solver: Solver) -> Array:
    if solver.limits.capacity.budget == np.inf:
        return NO_ROWS
    admitted = np.flatnonzero(FeasibleSet(solver.limits).admits())
    return admitted[largest(_exact_gains(solver, NO_ROWS)[admitted], 1)]


def _refilled(solver: Solver, picks: Array, effort: float, rng: np.random.Generator) -> Array:
    """Give up a part of the set and refill it: the oldest rows first, and then rows at random.

    Turns are costly for a large set under limits, so there they end once they bring little.
    """
    size, order, idle, merit = len(picks), picks, 0, _merit(solver, picks)
    turns = min(round(_PARTS * effort), math.ceil(size * effort)) if size > 1 else 0
    for turn in progress.track(range(turns), "Improving"):
        order, part = rng.permutation(order) if turn >= _PARTS else order, -(-size // _PARTS)
        trial, gains = solver.greedy(order[part:])
        own = _merit(solver, trial)
        idle = 0 if own.beats(merit, _LITTLE * np.abs(gains).sum()) else idle + 1
        if _beats(own, merit):
            picks, order, merit = trial, trial, own
        else:
            order = np.roll(order, -part)
        if size > _FEW_PICKS and idle >= _PATIENCE * effort and not solver.limits.only_count:
            break
    return picks


def _kicked(solver: Solver, picks: Array, effort: float, rng: np.random.Generator) -> Array:
    """Force a row in, keep those picks that still fit, and refill."""
    limits, merit = solver.limits, _merit(solver, picks)
    empty, waiting = FeasibleSet(limits), list[int]()
    count = min(_KICKS, 2 * len(limits), 8 * _KICKS // max(len(picks), 1))
    for _ in range(round(effort * count)):
        if not waiting:
            outside = np.setdiff1d(np.flatnonzero(empty.admits()), picks)
            if not len(outside):
                break
            gains = _exact_gains(solver, picks)
            ways = gains, gains / current_prices(gains, empty)
            best = np.union1d(*(largest(each[outside], count // 4 + 1) for each in ways))
            waiting = rng.permutation(outside[best]).tolist()
        kept = rng.permutation(picks)[rng.integers(2) :]
        trial = solver.greedy(feasible_part(limits, np.append(waiting.pop(), kept)))[0]
        if _beats(own := _merit(solver, trial), merit):
            picks, merit, waiting = trial, own, []
    return picks

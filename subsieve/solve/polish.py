"""The final search for good picks among candidate rows in memory, by greedy and local search.

This search, called the *polish*, runs after the streaming algorithm. That algorithm gives the
theoretical guarantee, but the polish gives most of the practical quality.

It completes several starting sets greedily, and keeps the best. It then improves that set by
swapping rows, or by *refilling*: dropping some picks and running greedy again. Every step obeys the
constraints.
"""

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

# The values of the constants below are guesses.
# If the prepared pool needs more memory than this, the search uses an approximate function.
_CONDENSE_ABOVE_BYTES = 32 << 20
# Each turn of refilling drops 1/_PARTS of the picks.
_PARTS = 8
# A turn of refilling is idle if it improves the set by less than this fraction of the gains of the
# rows that it added.
_SMALL_IMPROVEMENT = 1e-4
# Refilling a large constrained set stops after this many idle turns in a row, at an effort of 1.
_PATIENCE = 2
# A constrained set of at most this many picks is small enough for a more thorough search.
_FEW_PICKS = 64
# The most times that such a search forces an unpicked row in, at an effort of 1.
_FORCED_TRIES = 48


class _Quality(NamedTuple):
    """The key by which sets of picks are compared: meeting the quotas first, and then the value.

    Attributes:
        quotas: Minus the number of rows that the quotas still lack, so that higher is better.
        value: The objective's value for the set.
    """

    quotas: int
    value: float

    def beats(self, other: "_Quality", margin: float) -> bool:
        """Return whether this set of picks is clearly better than the set `other`.

        The set that is closer to meeting the quotas wins. If they are equally close, this set's
        value must exceed the other's by more than `margin`.
        """
        return self > (other.quotas, other.value + margin)


def solver_within_memory(
    function: Function,
    pool: Rows,
    limits: RowConstraints,
    effort: float,
    needed: Array = NO_ROWS,
    warm_start: Array = NO_ROWS,
) -> tuple[Solver, Array]:
    """Set up the search for the best picks among the candidate rows `pool`, within a memory limit.

    Return the object that runs greedy and local search, and the sorted indexes of the candidates
    that it kept.

    If the candidates need too much memory, the objective is replaced by a smaller approximation,
    which is built around the known good picks `warm_start`. If they still do not fit, random
    candidates are dropped, but never those in `needed`. Both arrays hold indexes into `pool`.
    """
    surrogate, kept = function, np.arange(len(pool))
    if len(warm_start) and function.row_bytes * len(pool) > _CONDENSE_ABOVE_BYTES:
        surrogate = function.condensed(pool.take(warm_start))
    row_bytes = max(surrogate.row_bytes * surrogate.kept_share, 1)
    most_rows = max(int(BUDGET_BYTES * effort / row_bytes), 2 * limits.capacity.count, len(needed))
    if most_rows < len(pool):
        priorities = mix(pool.key) >> np.uint64(1)
        priorities[needed] = 1 << 63
        kept = largest(priorities, most_rows)
        pool, limits = pool.take(kept), limits.take(kept)
    return solver_for(function, pool, limits, surrogate), kept


def polish(
    solver: Solver, starts: Sequence[Array], effort: float, rng: np.random.Generator
) -> Array:
    """Return good picks, by completing the starting sets greedily and improving the best one.

    Each of `starts` holds row indexes. The first is always completed, and the others only if that
    is cheap or promising. Under a budget, the best single row is tried as a start too. `effort`
    scales the length of the local search.
    """
    limits = solver.limits
    picks = solver.greedy(feasible_part(limits, starts[0]))[0]
    quality, small = _quality(solver, picks), len(picks) <= _FEW_PICKS and not limits.only_count
    for start in [*starts[1:], _best_single(solver)]:
        start = feasible_part(limits, start)
        # Completing a large set is costly, so it must already beat the best set so far.
        if len(start) and (small or quality.quotas or solver.value(start) > quality.value):
            trial = solver.greedy(start)[0]
            if (trial_quality := _quality(solver, trial)) > quality:
                picks, quality = trial, trial_quality
    if limits.only_count and solver.is_best(quality.value):
        return picks
    picks = improve(solver, picks, effort, rng)
    return _forced_in(solver, picks, effort, rng) if small else picks


def improve(solver: Solver, picks: Array, effort: float, rng: np.random.Generator) -> Array:
    """Improve `picks` by local search, and return a set that is at least as good.

    The search uses the solver's swaps. It also drops some picks and refills the set greedily, if
    the solver has no swaps or if there are constraints beyond the count.
    """
    limits = solver.limits
    if not len(picks):
        return picks
    if not limits.only_count:
        picks = _refilled(solver, picks, effort, rng)
    swapped = solver.swap(picks, effort, rng)
    if swapped is None:
        return _refilled(solver, picks, effort, rng) if limits.only_count else picks
    if limits.alike_pairs is None and limits.capacity.group_budgets is None:
        return solver.greedy(swapped)[0]
    # Swaps ignore group budgets and the limit on similarity, so the result must be checked.
    old_first = np.argsort(~np.isin(swapped, picks), kind="stable")
    trial = solver.greedy(feasible_part(limits, swapped[old_first]))[0]
    return trial if _quality(solver, trial) >= _quality(solver, picks) else picks


def redistribute_quotas(solver: Solver, picks: Array) -> tuple[Array, Capacity]:
    """Give the places that a class cannot fill to the other classes, and pick rows for them.

    A class is the rows with one value of the `--balance` column. Return the picks, extended
    greedily, and the adjusted quotas. Only quotas from a rule such as equal shares are adjusted.
    Those that the user listed in a table are not.
    """
    limits, capacity = solver.limits, solver.limits.capacity
    available = limits.counts(np.arange(len(limits)))
    while capacity.weights is not None:
        counts = limits.counts(picks)
        must_fill = limits.fill and capacity.budget == np.inf and len(picks) < capacity.count
        stuck = counts < (capacity.most if must_fill else capacity.least)
        if not stuck.any():
            break
        available = np.where(stuck, counts, available)
        capacity = capacity.within(available)
        picks = solver.under(capacity).greedy(picks)[0]
    return picks, capacity


def _quality(solver: Solver, picks: Array) -> _Quality:
    return _Quality(-solver.limits.lacking(picks), solver.value(picks))


def _beats(trial: _Quality, quality: _Quality) -> bool:
    """Return whether a trial set of picks beats the current set by more than rounding error."""
    return trial.beats(quality, NOISE * abs(quality.value))


def _exact_gains(solver: Solver, picks: Array) -> Array:
    """Return the gain of adding each of the solver's rows to `picks`."""
    gains = solver.gains(picks)
    gains.refresh()
    return gains.values


def _best_single(solver: Solver) -> Array:
    """Return the index of the best single row that fits the cost budget, in an array.

    Under a budget, greedy ranks rows by gain per cost. It can therefore miss one expensive row that
    beats its whole set. That cannot happen without a budget, so the result is then empty.
    """
    if solver.limits.capacity.budget == np.inf:
        return NO_ROWS
    admitted = np.flatnonzero(FeasibleSet(solver.limits).admits())
    return admitted[largest(_exact_gains(solver, NO_ROWS)[admitted], 1)]


def _refilled(solver: Solver, picks: Array, effort: float, rng: np.random.Generator) -> Array:
    """Improve `picks` by repeatedly dropping some and refilling greedily. Return the best set.

    `effort` scales the number of tries.
    """
    # The first turns drop picks in the order in which they were made, and later turns drop random
    # picks. Turns are costly for a large set under constraints, so that search ends once they stop
    # helping.
    size, order, idle, quality = len(picks), picks, 0, _quality(solver, picks)
    turns = min(round(_PARTS * effort), math.ceil(size * effort)) if size > 1 else 0
    for turn in progress.track(range(turns), "Improving"):
        order, part = rng.permutation(order) if turn >= _PARTS else order, -(-size // _PARTS)
        trial, gains = solver.greedy(order[part:])
        trial_quality = _quality(solver, trial)
        helped = trial_quality.beats(quality, _SMALL_IMPROVEMENT * np.abs(gains).sum())
        idle = 0 if helped else idle + 1
        if _beats(trial_quality, quality):
            picks, order, quality = trial, trial, trial_quality
        else:
            order = np.roll(order, -part)
        if size > _FEW_PICKS and idle >= _PATIENCE * effort and not solver.limits.only_count:
            break
    return picks


def _forced_in(solver: Solver, picks: Array, effort: float, rng: np.random.Generator) -> Array:
    """Improve `picks` under a budget or quotas by forcing in one new row at a time.

    Each try adds an unpicked row with a high gain, drops picks until the constraints hold again,
    and fills any room left greedily. Return the best set found.
    """
    # The forced row's gain is high either in itself or relative to the budget and quota that it
    # uses.
    limits, quality = solver.limits, _quality(solver, picks)
    empty, waiting = FeasibleSet(limits), list[int]()
    count = min(_FORCED_TRIES, 2 * len(limits), 8 * _FORCED_TRIES // max(len(picks), 1))
    for _ in range(round(effort * count)):
        if not waiting:
            outside = np.setdiff1d(np.flatnonzero(empty.admits()), picks)
            if not len(outside):
                break
            gains = _exact_gains(solver, picks)
            rankings = gains, gains / current_prices(gains, empty)
            best = np.union1d(*(largest(scores[outside], count // 4 + 1) for scores in rankings))
            waiting = rng.permutation(outside[best]).tolist()
        kept = rng.permutation(picks)[rng.integers(2) :]
        trial = solver.greedy(feasible_part(limits, np.append(waiting.pop(), kept)))[0]
        if _beats(trial_quality := _quality(solver, trial), quality):
            picks, quality, waiting = trial, trial_quality, []
    return picks

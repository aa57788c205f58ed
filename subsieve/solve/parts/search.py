"""Assigns the units of one window to the parts of a split, by greedy and then by local search.

Think of each unit u as a vector v(u) that holds its weighted size, class counts and features. The
*excess* e(p) of part p is the sum of its units' vectors minus the part's target. The search
minimizes the sum over the parts of ‖e(p)‖² / share(p). It needs only the dot products of those
vectors, so trying a swap takes the same short time however many features there are.
"""

from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled

# Local search goes over all units at most this many times. Later rounds change almost nothing.
_MAX_ROUNDS = 30
# With only a few units, the search often gets stuck in a poor local optimum, so it restarts from
# random orders. It tries _TRIED_PAIRS over the number of pairs of units, and at most _MAX_TRIES.
_TRIED_PAIRS, _MAX_TRIES = 1 << 21, 128
# A change must lower the error by this share of the smallest unit's squared length. Otherwise
# rounding could make two equal units trade places for ever.
_LEAST_GAIN = 1e-4


class WindowProblem(NamedTuple):
    """One window's units and the parts' errors, as dot products of their vectors.

    Attributes:
        gram: The dot product of every two units' vectors.
        overlaps: For each part and unit, the dot product of the unit's vector with the excess that
            the part would have if it got exactly its fraction of every unit.
        fractions: The fraction of the window's rows that each part should get.
        weights: How much each part's squared excess counts.
        sizes: Each unit's number of rows.
        room: How many rows each part can take before it is larger than the user asked.
        overflow_weight: The extra cost of each squared row by which a part exceeds its room.
    """

    gram: Array
    overlaps: Array
    fractions: Array
    weights: Array
    sizes: Array
    room: Array
    overflow_weight: float


def best_parts(problem: WindowProblem, tries: int, rng: np.random.Generator) -> Array:
    """Return the part of each unit. Greedy takes the units in their own order on the first try."""
    count, least_gain = len(problem.sizes), _LEAST_GAIN * float(problem.gram.diagonal().min())
    best, lowest = np.zeros(count, np.int64), np.inf
    for attempt in range(tries):
        order = rng.permutation(count) if attempt else np.arange(count)
        parts, overlaps, room = np.empty_like(best), problem.overlaps.copy(), problem.room.copy()
        state = problem._replace(overlaps=overlaps, room=room)
        _greedy(state, order, parts)
        _improve(state, least_gain, parts)
        if (error := _error(problem, state, parts) if tries > 1 else 0.0) < lowest:
            best, lowest = parts, error
    return best


def affordable_tries(units: int) -> int:
    """Return how many times to solve a window, for an input that has `units` units in all."""
    return min(max(_TRIED_PAIRS // units**2, 1), _MAX_TRIES)


def _error(start: WindowProblem, end: WindowProblem, parts: Array) -> float:
    """Return the error of `parts`, up to a constant, from the states around its search."""
    signs = (parts == np.arange(len(start.weights))[:, None]) - start.fractions[:, None]
    squares = (signs * (start.overlaps + end.overlaps)).sum(axis=1)
    return float(start.weights @ (squares + start.overflow_weight * end.room.clip(max=0) ** 2))


@compiled
def _greedy(state: WindowProblem, order: Array, parts: Array) -> None:
    """Give each unit in turn to the part where it adds least to the error, and update `state`."""
    gram, overlaps, fractions, weights, sizes, room, overflow_weight = state
    for u in order:
        best, lowest = 0, np.inf
        for p in range(len(weights)):
            cost = 2 * overlaps[p, u] + (1 - 2 * fractions[p]) * gram[u, u]
            cost = weights[p] * (cost + overflow_weight * _overflow_change(room[p], sizes[u]))
            if cost < lowest:
                best, lowest = p, cost
        parts[u], room[best] = best, room[best] - sizes[u]
        for p in range(len(weights)):
            sign = (p == best) - fractions[p]
            for v in range(len(parts)):
                overlaps[p, v] += sign * gram[u, v]


@compiled
def _improve(state: WindowProblem, least_gain: float, parts: Array) -> None:
    """Move or swap units between parts while that lowers the error, and update `state`."""
    gram, overlaps, _, weights, sizes, room, overflow_weight = state
    lengths, is_limited = np.diag(gram).copy(), room.min() < sizes.sum()
    for _ in range(_MAX_ROUNDS):
        changed = False
        for u in range(len(parts)):
            p, best, best_part, lowest = parts[u], -1, -1, -least_gain
            # A negative v stands for moving u to the part −v − 1 without taking a unit back.
            for v in range(-len(weights), len(parts)):
                q = parts[v] if v >= 0 else -v - 1
                if q == p:
                    continue
                leaving, arriving, squared = overlaps[p, u], overlaps[q, u], lengths[u]
                if v >= 0:
                    leaving, arriving = leaving - overlaps[p, v], arriving - overlaps[q, v]
                    squared += lengths[v] - 2 * gram[u, v]
                change = weights[p] * (squared - 2 * leaving) + weights[q] * (
                    squared + 2 * arriving
                )
                if is_limited:
                    rows = sizes[u] - (sizes[v] if v >= 0 else 0)
                    change += overflow_weight * weights[p] * _overflow_change(room[p], -rows)
                    change += overflow_weight * weights[q] * _overflow_change(room[q], rows)
                if change < lowest:
                    best, best_part, lowest = v, q, change
            if best_part >= 0:
                changed = True
                _move(state, parts, u, best_part)
                if best >= 0:
                    _move(state, parts, best, p)
        if not changed:
            break


@compiled
def _move(state: WindowProblem, parts: Array, unit: int, part: int) -> None:
    """Move a unit to another part, and update `state`."""
    old, parts[unit] = parts[unit], part
    state.room[old] += state.sizes[unit]
    state.room[part] -= state.sizes[unit]
    for v in range(len(parts)):
        state.overlaps[old, v] -= state.gram[unit, v]
        state.overlaps[part, v] += state.gram[unit, v]


@compiled
def _overflow_change(room: float, rows: float) -> float:
    """Return how much a part's squared overflow grows if the part gets `rows` more rows."""
    return max(rows - room, 0.0) ** 2 - max(-room, 0.0) ** 2

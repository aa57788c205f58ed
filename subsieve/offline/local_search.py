"""Local search: improve a set by exchanging some of its rows."""

import numpy as np

from subsieve.blocks.arrays import Array, largest
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function
from subsieve.offline.greedy import greedy

_SHARES = 8  # one round of refilling gives up this part of the set
_TABU_SIDE = 1024  # tabu search moves at most this many picks, and as many other rows
_NOISE = 1e-9  # a relative improvement below this is rounding


def improve(
    function: Function, rows: Rows, k: int, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """A set of at most k rows that is at least as good as `picks`."""
    if not len(picks):
        return picks
    return function.solver.improve(function, rows, k, picks, effort, rng)


def refill(
    function: Function, rows: Rows, k: int, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Give up a part of the set and refill it greedily: the oldest rows first, which greedy chose
    knowing the least, and then rows at random."""
    value = function.value(rows.take(picks))
    part = -(-len(picks) // _SHARES)
    for turn in range(round(_SHARES * effort)):
        if turn >= _SHARES:
            picks = rng.permutation(picks)
        trial = greedy(function, rows, k, picks[part:])
        trial_value = function.value(rows.take(trial))
        if trial_value > value + _NOISE * abs(value):
            picks, value = trial, trial_value
        else:
            picks = np.roll(picks, -part)
    return picks


def tabu(
    function: Function, rows: Rows, k: int, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Always make the best exchange, even at a loss, but leave rows that just moved alone."""
    fixed, loose = picks[:-_TABU_SIDE], picks[-_TABU_SIDE:]
    gains = function.gains_outside(function.at(rows.take(picks)), rows, picks)
    rivals = largest(gains, min(len(rows) - len(picks), 256 + 2 * len(loose), _TABU_SIDE))
    members = np.concatenate([loose, rivals])
    moving = rows.take(members)
    overlap = function.interactions(moving)
    inside = np.arange(len(members)) < len(loose)
    # What each row adds to the others that are inside, whichever side it is on.
    margins = function.gains(function.at(rows.take(fixed)), moving) - overlap @ inside
    noise = _NOISE * 100 * float(np.abs(margins).sum())
    size, room = len(loose), k - len(fixed)
    best, best_lead, lead = inside.copy(), 0.0, 0.0
    free_from = np.zeros(len(members), np.int64)
    longest_rest = max(min(len(loose), len(rivals)) // 8, 2)
    step = last_success = 0
    patience = round(effort * (32 + 4 * len(loose)))
    while step - last_success < patience and step < 20 * patience:
        step += 1
        free = free_from <= step
        entering = np.where(free & ~inside, margins, -np.inf)
        leaving = np.where(free & inside, margins, np.inf)
        enters, leaves = int(entering.argmax()), int(leaving.argmin())
        if size < room and entering[enters] >= -leaving[leaves] and entering[enters] > -np.inf:
            moves = [enters]
        elif leaving[leaves] == np.inf:
            continue
        else:
            entering += overlap[leaves]
            enters = int(entering.argmax())
            moves = [leaves, enters] if entering[enters] > 0 else [leaves]
        for row in moves:
            sign = -1 if inside[row] else 1
            lead, size = lead + sign * margins[row], size + sign
            margins -= sign * overlap[row]
            inside[row], free_from[row] = sign > 0, step + 2 + rng.integers(longest_rest)
        if lead > best_lead + noise:
            best, best_lead, last_success = inside.copy(), lead, step
    return np.concatenate([fixed, members[best]])

"""Local search: improve a set by exchanging some of its rows."""

import itertools
from collections.abc import Iterator

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.greedy import greedy

_SHARES = 8  # one round of refilling gives up this part of the set
_TABU_SIDE = 1024  # tabu search moves at most this many picks, and as many other rows
# For one spell of moves after another: the longest rest, as a share of the smaller side.
_RESTS, _SPELL = (1 / 8, 1 / 16, 1 / 4, 1 / 32, 1 / 8, 1 / 16, 1 / 2, 1 / 32, 1), 256
NOISE = 1e-9  # a relative improvement below this is rounding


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
    for turn in progress.track(range(round(_SHARES * effort)), "Improving"):
        if turn >= _SHARES:
            picks = rng.permutation(picks)
        trial = greedy(function, rows, k, picks[part:])
        trial_value = function.value(rows.take(trial))
        if trial_value > value + NOISE * abs(value):
            picks, value = trial, trial_value
        else:
            picks = np.roll(picks, -part)
    return picks


def tabu(
    function: Function, rows: Rows, k: int, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Tabu search for a quadratic function. Where not all rows can move at once, each further unit
    of effort is a round on other rows."""
    whole = len(picks) <= _TABU_SIDE and len(rows) - len(picks) <= _rivals(len(picks))
    rounds = 1 if whole else max(round(effort), 1)
    for turn in progress.track(range(rounds), "Improving"):
        if turn and len(picks) > _TABU_SIDE:
            margins = function.gains(function.at(rows.take(picks)), rows.take(picks))
            picks = picks[np.argsort(-margins, kind="stable")]
        picks = _round(function, rows, k, picks, effort / rounds, rng)
    return picks


def _rivals(size: int) -> int:
    return min(256 + 2 * size, _TABU_SIDE)


def _round(
    function: Function, rows: Rows, k: int, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Move the last picks, and the other rows of the highest gains."""
    fixed, loose = picks[:-_TABU_SIDE], picks[-_TABU_SIDE:]
    gains = function.gains_outside(function.at(rows.take(picks)), rows, picks)
    rivals = largest(gains, min(len(rows) - len(picks), _rivals(len(loose))))
    members = np.concatenate([loose, rivals])
    moving = rows.take(members)
    overlap = function.interactions(moving)
    # What each row adds to the others that are inside, whichever side it is on.
    margins = function.gains(function.at(rows.take(fixed)), moving) - overlap[: len(loose)].sum(0)
    if not np.isfinite(margins).all():
        return picks
    patience = round(effort * (32 + 5 * len(loose)))
    best = _walk(overlap, margins, len(loose), k - len(picks), patience, rng)
    return np.concatenate([fixed, members[best]])


def _walk(
    overlap: Array, margins: Array, size: int, room: int, patience: int, rng: np.random.Generator
) -> Array:
    """Always make the best exchange, even at a loss, but leave rows that just moved alone.

    The leading `size` rows start inside. Returns the best set, as a mask, once it has stood for
    `patience` steps, or after four times as many in all.
    """
    count = len(margins)
    inside = np.arange(count) < size
    noise = NOISE * 100 * float(np.abs(margins).sum())
    # Added to the margins, these bar the rows that may not move that way, and break ties by lot.
    grain = NOISE * float(np.abs(margins).mean())
    lots = grain * rng.random(count)
    may_enter, may_leave = np.where(inside, -np.inf, lots), np.where(inside, lots, np.inf)
    resting: dict[int, list[tuple[int, float]]] = {}
    draws = _rests(min(size, count - size), grain, rng)
    best, best_lead, lead = inside.copy(), 0.0, 0.0
    step = last_success = 0
    while step - last_success < patience and step < 4 * patience:
        step += 1
        for row, lot in resting.pop(step, ()):
            (may_leave if inside[row] else may_enter)[row] = lot
        leaves = int((margins + may_leave).argmin())
        loss = margins[leaves] + may_leave[leaves]
        if room and (entering := margins + may_enter).max() > -loss:
            moves = [int(entering.argmax())]
        elif loss < np.inf:
            lead, room = lead - margins[leaves], room + 1
            margins += overlap[leaves]
            inside[leaves], may_leave[leaves] = False, np.inf
            rest, lot = next(draws)
            resting.setdefault(step + rest, []).append((leaves, lot))
            enters = int((margins + may_enter).argmax())
            moves = [enters] if margins[enters] + may_enter[enters] > 0 else []
        else:
            continue
        for enters in moves:
            lead, room = lead + margins[enters], room - 1
            margins -= overlap[enters]
            inside[enters], may_enter[enters] = True, -np.inf
            rest, lot = next(draws)
            resting.setdefault(step + rest, []).append((enters, lot))
        if lead > best_lead + noise:
            best, best_lead, last_success = inside.copy(), lead, step
    return best


def _rests(side: int, grain: float, rng: np.random.Generator) -> Iterator[tuple[int, float]]:
    """For each move, the steps for which the row rests, and its next lot.

    Spells of short rests search near the set, and the rarer spells of long ones carry it away.
    """
    for spell in itertools.cycle(_RESTS):
        rests = 2 + rng.integers(max(int(spell * side), 2), size=_SPELL)
        yield from zip(rests.tolist(), (grain * rng.random(_SPELL)).tolist(), strict=True)

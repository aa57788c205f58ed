"""Greedy: add the row of the highest gain, again and again."""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.rows import Rows
from subsieve.functions.function import Function

# Quadratic greedy recomputes all gains at most this often, and so is exact for k up to here.
_ROUNDS = 128


def greedy(
    function: Function, rows: Rows, k: int, start: Array | None = None, floor: float = 0.0
) -> Array:
    """Extend `start` to k rows, or until the best gain is below `floor`. Ties go to the first."""
    picks = [] if start is None else start.tolist()
    k = min(k, len(rows))
    if len(picks) < k:
        with progress.step("Picking greedily", k - len(picks)):
            function.solver.extend(function, rows, k, floor, picks)
    return np.array(picks, np.int64)


def contenders(gains: Array, count: int) -> tuple[Array, float]:
    """The rows of the highest gains, and a gain that no other row exceeds."""
    top = largest(gains, count)
    return top, float(gains[top].min()) if len(top) < len(gains) else -np.inf


def _ordered(gains: Array) -> Array:
    """The gains with −∞ for NaN, which compares with nothing. Such a row is never picked."""
    return np.asarray(np.fmax(gains, -np.inf))


def lazily(
    function: Function, rows: Rows, k: int, floor: float, picks: list[int], least_batch: int
) -> None:
    """Gains only fall, so an old one is a bound, and only the highest need recomputing."""
    point = function.at(rows.take(np.array(picks, np.int64)))
    bounds = _ordered(function.gains_outside(point, rows, np.array(picks, np.int64)))
    size_when_computed = np.full(len(rows), len(picks))
    batch = least_batch
    while len(picks) < k:
        active, cutoff = contenders(bounds, max(4096, len(rows) // 16))
        own, age = bounds[active], size_when_computed[active]
        while len(picks) < k and own[best := int(own.argmax())] >= cutoff:
            if own[best] < floor or own[best] == -np.inf:
                return
            fresh = age == len(picks)
            if fresh[best]:
                point.add(rows.take(active[best : best + 1]), np.ones(1))
                picks.append(int(active[best]))
                progress.advance()
                own[best], batch = -np.inf, max(batch // 4, least_batch)
                continue
            stale = np.flatnonzero(~fresh & (own >= own[fresh].max(initial=-np.finfo(float).max)))
            stale = stale[largest(own[stale], batch)]
            own[stale] = _ordered(function.gains(point, rows.take(active[stale])))
            age[stale], batch = len(picks), min(2 * batch, 1024)
        bounds[active], size_when_computed[active] = own, age


def by_pairs(function: Function, rows: Rows, k: int, floor: float, picks: list[int]) -> None:
    """Among the contenders, a pick changes all gains by one row of their interactions."""
    point = function.at(rows.take(np.array(picks, np.int64)))
    quota = -(-k // _ROUNDS)  # picks that a round makes even if another row may be better
    while len(picks) < k:
        gains = _ordered(function.gains_outside(point, rows, np.array(picks, np.int64)))
        count = max(min(2 * (k - len(picks)), 256) + 32, min(4 * quota, 4096))
        active, cutoff = contenders(gains, count)
        rivals, own = rows.take(active), gains[active]
        overlap = function.interactions(rivals)
        taken: list[int] = []
        while len(picks) + len(taken) < k:
            best = int(own.argmax())
            needed = max(floor, cutoff) if len(taken) >= quota else floor
            if own[best] < needed or own[best] == -np.inf:
                break
            taken.append(best)
            own -= overlap[best]
            own[best] = -np.inf
        if not taken:
            return
        point.include(rivals.take(np.array(taken)))
        picks += active[taken].tolist()
        progress.advance(len(taken))

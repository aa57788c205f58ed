"""Greedy on a matrix that is held. A pick changes the gains only through the clients it wins."""

import math
from itertools import pairwise

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.solve.cover.instance import Instance

_STEP_FLOATS = 1 << 16
_UNBUFFERED = 64  # numpy would copy a column out to fill its buffers, at several times the cost
AFRESH_BELOW = 1e-4  # of the gains when they were last exact: rounding has built up by then


@np.errstate()  # which restores the size of the buffers
def greedy(
    instance: Instance, k: int, start: Array | None = None, floor: float = -math.inf
) -> tuple[Array, Array]:
    """Extend `start` to k picks, or until the best gain is below `floor`. Give their gains too."""
    similar, count, weights = instance.held, instance.count, instance.weights
    assert similar is not None
    np.setbufsize(_UNBUFFERED)
    start = np.arange(0) if start is None else start
    picks, (gains, best) = start.tolist(), in_order(similar[start], weights, instance.base)
    narrow = weights.astype(np.float32)
    bounds, exact_at = np.zeros(0), math.inf
    while len(picks) < min(k, count):
        if not len(bounds) or 0 < gains[-1] < AFRESH_BELOW * exact_at:
            bounds = all_gains(instance, best)
            bounds[picks] = -np.inf
            exact_at = bounds.max()
        pick = int(bounds.argmax())
        row = similar[pick]
        (won,) = (row > best).nonzero()
        before, after = best[won], row[won]
        gain = float(weights[won].dot(after - before))
        if gain < bounds[pick] * 0.99:
            bounds[pick] = gain
            continue
        if gain < floor:
            break
        lower(bounds, similar, narrow, won, before, after)
        best[won], bounds[pick] = after, -np.inf
        picks.append(pick)
        gains.append(gain)
    return np.array(picks, np.int64), np.array(gains)


def lower(
    gains: Array, similar: Array, weights: Array, won: Array, before: Array, after: Array
) -> None:
    """Take off the gains what they lose as the clients `won` come to be served better."""
    count = len(gains)
    whole = count == similar.shape[1] and similar.flags.c_contiguous  # `take` is then faster
    step = max(_STEP_FLOATS // max(count, 1), 1)
    for first in range(0, len(won), step):
        span = slice(first, first + step)
        own, floor = won[span], before[span, None]
        lost = similar.take(own, axis=0) if whole else similar[own, :count]
        lost.clip(floor, after[span, None], out=lost)
        lost -= floor
        gains -= weights[own].dot(lost)


def in_order(similar: Array, weights: Array, best: Array) -> tuple[list[float], Array]:
    """The gains of picks with these similarities, and how well they leave each client served."""
    levels = np.vstack([best, similar])
    for before, after in pairwise(levels):
        np.maximum(before, after, out=after)
    return (np.diff(levels, axis=0) @ weights).tolist(), levels[-1]


def all_gains(instance: Instance, best: Array) -> Array:
    """Each candidate's gain, if the clients are served as well as `best`."""
    similar = instance.similar(slice(0, instance.count))
    gains, narrow = np.empty(len(similar)), instance.weights.astype(np.float32)
    if not best.any():
        return np.asarray(similar @ narrow, np.float64)
    for span in spans(len(similar), _STEP_FLOATS // len(best)):
        above = np.maximum(similar[span], best)
        above -= best
        gains[span] = above @ narrow
    return gains


def lazily(similar: Array, weights: Array, best: Array, count: int) -> list[int]:
    """Greedy's first `count` picks, from a small matrix of candidates by clients."""
    narrow, order = weights.astype(np.float32), list[int]()
    bounds = (np.maximum(similar, best) - best) @ narrow
    step = max(_STEP_FLOATS // 8 // len(best), 8)
    while len(order) < count:
        rivals, top = (-bounds).argsort(kind="stable")[: len(bounds) - len(order)], 0.0
        if bounds[rivals[0]] <= 0:
            return [*order, *rivals[: count - len(order)].tolist()]
        for first in range(0, len(rivals), step):
            own = rivals[first : first + step]
            if bounds[own[0]] < top:
                break
            above = np.maximum(similar[own], best)
            above -= best
            bounds[own] = gains = above @ narrow
            top = max(top, gains.max())
        order.append(int(bounds.argmax()))
        best, bounds[order[-1]] = np.maximum(best, similar[order[-1]]), -np.inf
    return order

"""Greedy on a matrix that is held. A pick changes the gains only through the clients it wins."""

import math

import numpy as np

from subsieve.blocks.arrays import Array, spans
from subsieve.offline.cover.instance import Instance

_STEP_FLOATS = 1 << 16
_AFRESH_BELOW = 1e-4  # of the gains when they were last exact: rounding has built up by then


def greedy(
    instance: Instance, k: int, start: Array | None = None, floor: float = -math.inf
) -> tuple[Array, Array]:
    """Extend `start` to k picks, or until the best gain is below `floor`. Give their gains too."""
    similar, count, weights = instance.held, instance.count, instance.weights
    assert similar is not None
    start = np.arange(0) if start is None else start
    levels = np.maximum.accumulate(np.vstack([instance.base, similar[start]]))
    picks, gains, best = start.tolist(), (np.diff(levels, axis=0) @ weights).tolist(), levels[-1]
    narrow, step = weights.astype(np.float32), max(_STEP_FLOATS // max(count, 1), 1)
    bounds, exact_at = np.zeros(0), math.inf
    while len(picks) < min(k, count):
        if not len(bounds) or 0 < gains[-1] < _AFRESH_BELOW * exact_at:
            bounds = all_gains(instance, best)
            bounds[picks] = -np.inf
            exact_at = bounds.max()
        pick = int(bounds.argmax())
        (won,) = (similar[pick] > best).nonzero()
        before, after = best[won], similar[pick][won]
        gain = float(weights[won] @ (after - before))
        if gain < bounds[pick] * 0.99:
            bounds[pick] = gain
            continue
        if gain < floor:
            break
        for first in range(0, len(won), step):
            span = slice(first, first + step)
            lost = similar[won[span], :count]
            np.minimum(lost, after[span, None], out=lost)
            lost -= before[span, None]
            bounds -= narrow[won[span]] @ np.maximum(lost, 0, out=lost)
        best[won], bounds[pick] = after, -np.inf
        picks.append(pick)
        gains.append(gain)
    return np.array(picks, np.int64), np.array(gains)


def all_gains(instance: Instance, best: Array) -> Array:
    """Each candidate's gain, if the clients are served as well as `best`."""
    similar = instance.similar(slice(0, instance.count))
    gains, narrow = np.empty(len(similar)), instance.weights.astype(np.float32)
    for span in spans(len(similar), _STEP_FLOATS // len(best)):
        above = np.maximum(similar[span], best)
        above -= best
        gains[span] = above @ narrow
    return gains

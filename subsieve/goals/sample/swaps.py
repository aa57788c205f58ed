"""Local search for a set whose rows add up to a target: each pick gives way to a better row."""

import numpy as np

from subsieve.base.arrays import Array, column_sums, squared_norms
from subsieve.base.compiled import compiled

_WINDOW = 256  # the rows that one pick is tried against
_STAY = 7  # turns with one window, while it is in the cache
_TURNS, _LEAST_TURNS, _MOST_TURNS = 2, 8192, 32768  # for each pick, and in all


def swapped(
    x: Array,
    mean: Array,
    given: Array,
    quota_groups: Array,
    picks: Array,
    effort: float,
    rng: np.random.Generator,
) -> Array:
    """Picks for which ‖`given` + Σ (x[u] − `mean`)‖ is no larger.

    A row takes the place only of one of its kind, and never if that is −1.
    """
    picks, outside = picks.astype(np.int64), np.ones(len(x), bool)
    outside[picks] = False
    others = rng.permutation(np.flatnonzero(outside & (quota_groups >= 0)))[:_MOST_TURNS]
    if not len(others):
        return picks
    windows = np.resize(others, (max(len(others) // _WINDOW, 1), min(len(others), _WINDOW)))
    centre = mean.astype(np.float32)
    # By window, trait and row, so that the sums of a window's rows run side by side.
    held = np.empty((len(windows), x.shape[1], windows.shape[1]), np.float32)
    for window, own in zip(held, windows, strict=True):
        window[:] = (x[own] - centre).T
    lengths = np.stack([squared_norms(x[own] - centre) for own in windows]).astype(np.float32)
    total = given + column_sums(x[picks]) - len(picks) * mean
    turns = round(
        effort * min(max(_TURNS * len(picks), min(64 * len(picks), _LEAST_TURNS)), _MOST_TURNS)
    )
    order = np.resize(rng.permutation(len(picks)), turns)
    _swap(x, centre, total, picks, order, windows, held, lengths, quota_groups)
    return picks


@compiled
def _swap(
    x: Array,
    centre: Array,
    total: Array,
    picks: Array,
    order: Array,
    windows: Array,
    held: Array,
    lengths: Array,
    quota_groups: Array,
) -> None:
    """A pick that leaves takes the other's place in its window."""
    scores = np.empty(windows.shape[1], np.float32)
    for turn in range(len(order)):
        window, leaving = turn // _STAY % len(windows), picks[order[turn]]
        scores[:], own, best = lengths[window], 0.0, 0.0
        for d in range(len(centre)):
            trait = x[leaving, d] - centre[d]
            rest = np.float32(2 * (total[d] - trait))
            own, best = own + trait * trait, best + trait * (rest + trait)
            for j in range(len(scores)):
                scores[j] += rest * held[window, d, j]
        place, best = -1, best - 1e-4 * own
        for j in range(len(scores)):
            row = windows[window, j]
            if scores[j] < best and quota_groups[row] == quota_groups[leaving]:
                place, best = j, scores[j]
        if place >= 0:
            for d in range(len(centre)):
                trait = x[leaving, d] - centre[d]
                total[d] += held[window, d, place] - trait
                held[window, d, place] = trait
            picks[order[turn]], windows[window, place] = windows[window, place], leaving
            lengths[window, place] = own

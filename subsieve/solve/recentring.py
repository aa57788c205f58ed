"""Lower the largest distance to a pick: move each to the middle of the rows nearest to it."""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array
from subsieve.geometry.distances import Anchors
from subsieve.geometry.offsets import between, middle

_BALL_STEPS = 8


def recentred(x: Array, picks: Array, fixed: Array | None, limit: float, rounds: int) -> Array:
    """No move brings two picks, or one and a `fixed` row, within the squared distance `limit`."""
    for _ in progress.track(range(rounds), "Improving"):
        picks = _moved(x, picks, x[:0] if fixed is None else fixed, limit)
    return picks


def _moved(x: Array, picks: Array, others: Array, limit: float) -> Array:
    cells, away = Anchors(np.concatenate([x[picks], others])).nearest(x)
    cells[picks] = np.arange(len(picks))
    members = np.flatnonzero(cells < len(picks))
    members = members[np.argsort(cells[members], kind="stable")]
    own, cells, away = x[members], cells[members], away[members]
    moved = members[_middles(own - middle(own), cells, away)]
    after = between(own, x[moved], cells)
    moved = np.where(after[_highest(after, cells)] < away[_highest(away, cells)], moved, picks)
    while True:
        back = _crowding(np.concatenate([x[moved], others]), limit)[: len(picks)] & (moved != picks)
        if not back.any():
            return moved
        moved[back] = picks[back]


def _highest(values: Array, cells: Array) -> Array:
    """The index of each cell's highest value. Cells are in order, and none is empty."""
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    tops = np.flatnonzero(values == np.maximum.reduceat(values, starts)[cells])
    return tops[np.searchsorted(tops, starts)]


def _middles(x: Array, cells: Array, away: Array) -> Array:
    """The row nearest the centre of each cell's enclosing ball, by Bădoiu and Clarkson's steps."""
    centres = x[_highest(away, cells)].astype(np.float64)
    for step in range(2, _BALL_STEPS + 2):
        centres += (x[_highest(between(x, centres, cells), cells)] - centres) / step
    return _highest(-between(x, centres, cells), cells)


def _crowding(x: Array, limit: float) -> Array:
    close = np.zeros(len(x), bool)
    for own, others, _ in Anchors(x).within(x, limit):
        close[own[own != others]] = True
    return close

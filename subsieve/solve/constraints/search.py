"""Greedy and local search within the limits. Sets are indexes into the rows, in order of taking."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.solve.constraints.allowance import Allowance
from subsieve.solve.constraints.margins import Maker, Margins
from subsieve.solve.constraints.prices import Prices, relax
from subsieve.solve.constraints.room import STEP_ROWS, Limits, Room
from subsieve.solve.greedy import contenders
from subsieve.solve.local_search import NOISE

_PRICINGS, _PRICING_STEPS = 6, 12  # beside those while the set doubles
_ROUNDS = 128  # a round makes this part of the picks, even if a row out of focus may be better
_PARTS = 8  # a turn of local search gives up one of so many parts of the set
_LITTLE, _PATIENCE = 1e-4, 2  # of what a turn's refill gains; such turns in a row
_FEW_PICKS, _KICKS = 64, 48  # small sets also get turns that start from a row outside


class Found(NamedTuple):
    picks: Array
    gains: Array  # of those that greedy took, which come last
    margins: Margins
    standing: tuple[int, float]  # minus the rows that the quotas lack, and the value


@dataclass(frozen=True)
class Seeker:
    """With `fill` it goes on where gains are negative. For the quotas it always does."""

    margins: Maker
    limits: Limits
    fill: bool

    def greedy(self, start: Array = np.arange(0), fixed: Prices | None = None) -> Found:
        """Add the row of the highest gain for its price, again and again.

        The prices are renewed as the gains fall. With `fixed` ones it ends once no row is worth its
        own.
        """
        limits, room, margins = self.limits, Room(self.limits, start), self.margins(start)
        gains: list[float] = []
        stride, renewal = max(limits.allowance.count // _PRICINGS, 1), 0
        while (admitted := room.admits()).any():
            size = len(room.picks)
            if size >= renewal or not margins.lazy:
                margins.refresh()
            if size >= renewal:
                prices = _weights(margins.gains, room, admitted, fixed)
                renewal = size + max(min(size, stride), 1)
            merits = self._merits(margins.gains, prices, room, slice(None), admitted, fixed)
            width = min(margins.width, STEP_ROWS) if limits.clashes else margins.width
            active, cutoff = contenders(merits, width)
            active = active[merits[active] > -np.inf]
            if not len(active):
                break
            room.look_at(active)
            margins.focus(active)
            sure = size + min(limits.allowance.count // _ROUNDS, size // _PARTS)
            while len(room.picks) < renewal:
                own = margins.gains[active], prices[active], room, active, room.admits(active)
                merits = self._merits(*own, fixed)
                row = int(active[best := merits.argmax()])
                if merits[best] == -np.inf or (merits[best] < cutoff and len(room.picks) >= sure):
                    break
                if margins.is_exact(row, active, merits):
                    gains.append(float(margins.gains[row]))
                    margins.take(row)
                    room.take(row)
            progress.advance(len(room.picks) - size)
        standing = -limits.allowance.lacking(room.counts), margins.value()
        return Found(room.chosen, np.array(gains), margins, standing)

    def _merits(
        self,
        gains: Array,
        prices: Array,
        room: Room,
        index: Array | slice,
        admitted: Array,
        fixed: Prices | None,
    ) -> Array:
        if fixed is not None:
            admitted = admitted & (gains >= prices)
        elif not self.fill:
            admitted = admitted & ((gains >= 0) | (room.owed[self.limits.kinds[index]] > 0))
        return np.where(admitted, np.where(gains > 0, gains / prices, gains), -np.inf)

    def solve(self, starts: Sequence[Array], effort: float, rng: np.random.Generator) -> Found:
        """The best of greedy, the best single row and the `starts`, each completed; improved."""
        with progress.step("Picking greedily", self.limits.allowance.count):
            found = self.greedy()
        for start in [*starts, *self._best_single()]:
            start = Room(self.limits).keep(start).chosen
            if self._is_promising(start, found):
                found = max(found, self.greedy(start), key=lambda each: each.standing)
        found = self.improve(found, effort, rng)
        return self._kicked(found, effort, rng) if len(found.picks) <= _FEW_PICKS else found

    def _best_single(self) -> Iterator[Array]:
        if self.limits.allowance.budget < np.inf and (admitted := Room(self.limits).admits()).any():
            margins = self.margins(np.arange(0))
            margins.refresh()
            yield np.array([np.where(admitted, margins.gains, -np.inf).argmax()])

    def _is_promising(self, start: Array, found: Found) -> bool:
        """A large set is worth completing only if it is about as good already."""
        if len(found.picks) <= _FEW_PICKS or not len(start):
            return bool(len(start))
        return self.margins(start).value() >= found.standing[1] or bool(found.standing[0])

    def improve(self, found: Found, effort: float, rng: np.random.Generator) -> Found:
        """Give up a part of the set and refill it: the oldest rows first, and then any.

        A large set's turns are costly, so they end once they bring next to nothing.
        """
        size, picks, idle = len(found.picks), found.picks, 0
        turns = round(_PARTS * effort) if size > 1 else 0
        for turn in progress.track(range(min(turns, math.ceil(size * effort))), "Improving"):
            picks, part = rng.permutation(picks) if turn >= _PARTS else picks, -(-size // _PARTS)
            trial, (lacking, value) = self.greedy(picks[part:]), found.standing
            worthwhile = trial.standing > (lacking, value + _LITTLE * np.abs(trial.gains).sum())
            idle = 0 if worthwhile else idle + 1
            found = trial if _is_better(trial, found) else found
            picks = trial.picks if found is trial else np.roll(picks, -part)
            if size > _FEW_PICKS and idle >= _PATIENCE * effort:
                break
        return found

    def _kicked(self, found: Found, effort: float, rng: np.random.Generator) -> Found:
        """Force a row in, keep those picks that still fit, and refill."""
        empty, rivals = Room(self.limits), list[int]()
        count = min(_KICKS, 2 * len(self.limits), 8 * _KICKS // max(len(found.picks), 1))
        for _ in range(round(effort * count)):
            if not rivals:
                outside = empty.admits()
                outside[found.picks] = False
                if not outside.any():
                    break
                found.margins.refresh()
                gains, outside = found.margins.gains, np.flatnonzero(outside)
                prices = _weights(gains, empty, empty.admits(), None)
                best = (largest(g[outside], count // 4 + 1) for g in (gains, gains / prices))
                rivals = rng.permutation(outside[np.union1d(*best)]).tolist()
            kept = rng.permutation(found.picks)[rng.integers(2) :]
            trial = self.greedy(Room(self.limits).keep(np.append(rivals.pop(), kept)).chosen)
            if _is_better(trial, found):
                found, rivals = trial, []
        return found

    def shared_out(self, found: Found) -> tuple[Found, Allowance]:
        """Where some kinds ran out of rows that fit, the others get their places."""
        allowance, available = (
            self.limits.allowance,
            self.limits.counts(np.arange(len(self.limits))),
        )
        while allowance.weights is not None:
            counts = self.limits.counts(found.picks)
            eager = self.fill and allowance.budget == np.inf and counts.sum() < allowance.count
            stuck = counts < (allowance.most if eager else allowance.least)
            if not stuck.any():
                break
            available = np.where(stuck, counts, available)
            allowance = allowance.within(available)
            found = replace(self, limits=self.limits.under(allowance)).greedy(found.picks)
        return found, allowance


def _is_better(trial: Found, found: Found) -> bool:
    lacking, value = found.standing
    return trial.standing > (lacking, value + NOISE * abs(value))


def _weights(gains: Array, room: Room, admitted: Array, fixed: Prices | None) -> Array:
    """Each row's price, which is above 0 so that gains can be divided by it."""
    limits, rest = room.limits, room.rest()
    some = np.flatnonzero(admitted & np.isfinite(gains))
    if fixed is not None:
        prices = fixed.of(limits.costs, limits.kinds)
    elif len(rest.most) == 1 and not rest.counted:
        prices = limits.costs
    else:
        own = gains[some], limits.costs[some], limits.kinds[some]
        prices = relax(*own, rest, _PRICING_STEPS)[0].of(limits.costs, limits.kinds)
    usual = prices[some].max(initial=0) or np.abs(gains[some]).max(initial=0) or 1.0
    return np.asarray(prices + 1e-12 * usual)

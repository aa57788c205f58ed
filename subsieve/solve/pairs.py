"""The solver of quadratic functions, whose `interactions` say how a pick changes all gains."""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.compiled import compiled, compiled_step
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.gains import Gains
from subsieve.solve.greedy import ROUNDS
from subsieve.solve.solver import NOISE, Solver

_TABU_SIDE = 1024  # tabu search moves at most this many picks, and as many other rows
# For one spell of moves after another: the longest rest, as a share of the smaller side. Spells of
# short rests search near the set, and the rarer spells of long ones carry it away.
_RESTS, _SPELL = (1 / 8, 1 / 16, 1 / 4, 1 / 32, 1 / 8, 1 / 16, 1 / 2, 1 / 32, 1), 256


def round_width(count: int, size: int) -> int:
    """How many contenders to compare pair by pair, on the way from `size` picks to `count`."""
    return max(min(2 * (count - size), 256) + 32, min(4 * count // ROUNDS, 4096))


class PairGains(Gains):
    """Within a round, a pick lowers the contenders' gains by one row of their interactions."""

    def __init__(self, function: Function, rows: Rows, picks: Array, count: int) -> None:
        self.function, self.rows, self.width = function, rows, round_width(count, len(picks))
        self.point, self.waiting = function.chosen(), picks.tolist()
        self.inside = np.zeros(len(rows), bool)

    def refresh(self) -> None:
        self.point.include(self.rows.take(np.array(self.waiting, np.int64)))
        self.inside[self.waiting], self.waiting = True, []
        gains = self.function.gains_outside(self.point, self.rows, self.inside)
        self.values = np.fmax(gains, -np.inf)  # for NaN too

    def begin_round(self, contenders: Array) -> None:
        self.contenders = contenders
        self.interactions = self.function.interactions(self.rows.take(contenders))

    def add(self, row: int) -> None:
        _lower(self.values, self.contenders, self.interactions, row)
        self.waiting.append(row)


@compiled_step
def _lower(values: Array, contenders: Array, interactions: Array, row: int) -> None:
    place = 0
    while contenders[place] != row:
        place += 1
    for i in range(len(contenders)):
        values[contenders[i]] -= interactions[place, i]


class PairSolver(Solver):
    def gains(self, picks: Array) -> Gains:
        return PairGains(self.stand_in, self.prepared, picks, self.limits.capacity.count)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Tabu search. Where not all rows can move at once, effort buys rounds on other rows."""
        f, rows = self.stand_in, self.prepared
        whole = len(picks) <= _TABU_SIDE and len(rows) - len(picks) <= _outsiders(len(picks))
        rounds = 1 if whole else max(round(effort), 1)
        for turn in progress.track(range(rounds), "Improving"):
            if turn and len(picks) > _TABU_SIDE:
                margins = f.gains(f.at(rows.take(picks)), rows.take(picks))
                picks = picks[np.argsort(-margins, kind="stable")]
            picks = self._round(picks, effort / rounds, rng)
        return picks

    def _round(self, picks: Array, effort: float, rng: np.random.Generator) -> Array:
        """Move the last picks, and the other rows of the highest gains."""
        f, rows, limits = self.stand_in, self.prepared, self.limits
        fixed, loose = picks[:-_TABU_SIDE], picks[-_TABU_SIDE:]
        others, rule = np.delete(np.arange(len(rows)), picks), limits.swap_rule(picks)
        if len(others) > _outsiders(len(loose)):
            gains = f.gains_outside(f.at(rows.take(picks)), rows, picks)
            gains[rule.costs > rule.costs[loose].max() + rule.left] = -np.inf
            others = others[largest(gains[others], _outsiders(len(loose)))]
        members = np.concatenate([loose, others])
        moving, rule, size = rows.take(members), rule.take(members), len(loose)
        overlap = f.interactions(moving)
        # What each row adds to the others that are inside, whichever side it is on.
        margins = f.gains(f.at(rows.take(fixed)), moving) - overlap[:size].sum(axis=0)
        if not np.isfinite(margins).all():
            return picks
        patience, count = round(effort * (32 + 5 * size)), len(members)
        spells = np.array(_RESTS)[np.arange(8 * patience + 2) // _SPELL % len(_RESTS)]
        rests = 2 + rng.integers(np.maximum((spells * min(size, count - size)).astype(int), 2))
        lots = NOISE * float(np.abs(margins).mean()) * rng.random(count + len(rests))
        inside, noise = np.arange(count) < size, NOISE * 100 * float(np.abs(margins).sum())
        room = limits.capacity.largest - len(picks) if limits.resizes else -1
        best, rested = inside.copy(), np.zeros(count, np.int64)
        state = margins, inside, best, rested, rests, lots
        _tabu(overlap, *state, room, patience, noise, rule.costs, rule.quota_groups, rule.left)
        return np.concatenate([fixed, members[best]])


def _outsiders(size: int) -> int:
    return min(256 + 2 * size, _TABU_SIDE)


@compiled
def _tabu(
    overlap: Array,
    margins: Array,
    inside: Array,
    best: Array,
    rested: Array,
    rests: Array,
    lots: Array,
    room: int,
    patience: int,
    noise: float,
    costs: Array,
    quota_groups: Array,
    left: float,
) -> None:
    """Always make the best move, even at a loss, but let rows that just moved rest.

    It ends once the `best` set has stood for `patience` steps, or after four times as many in all.
    There is `room` for more picks; at −1 the size is fixed. `lots` break ties.
    """
    count, lead, best_lead = len(margins), 0.0, 0.0
    step = last_success = moves = 0
    while step - last_success < patience and step < 4 * patience:
        step += 1
        leaves, loss, enters, gain = -1, np.inf, -1, -np.inf
        for row in range(count):
            own = margins[row] + lots[row]
            if rested[row] <= step and inside[row] and own < loss:
                leaves, loss = row, own
            elif rested[row] <= step and not inside[row] and own > gain:
                enters, gain = row, own
        if room > 0 and gain > -loss:
            leaves = -1
        elif leaves >= 0:
            enters, gain = -1, -np.inf if room < 0 else 0.0
            for row in range(count):
                own = margins[row] + overlap[leaves, row] + lots[row]
                fits = (
                    quota_groups[row] == quota_groups[leaves] and costs[row] - costs[leaves] <= left
                )
                if own > gain and fits and rested[row] <= step and not inside[row]:
                    enters, gain = row, own
            if enters < 0 and room < 0:
                rested[leaves] = step + rests[moves]
                continue
        else:
            continue
        room += (enters < 0) - (leaves < 0)
        for row, sign in ((leaves, -1), (enters, 1)):
            if row >= 0:
                lead, left = lead + sign * margins[row], left - sign * costs[row]
                for other in range(count):
                    margins[other] -= sign * overlap[row, other]
                inside[row], rested[row], lots[row] = (
                    sign > 0,
                    step + rests[moves],
                    lots[count + moves],
                )
                moves += 1
        if lead > best_lead + noise:
            best_lead, last_success = lead, step
            for row in range(count):
                best[row] = inside[row]

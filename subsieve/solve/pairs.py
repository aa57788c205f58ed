"""Greedy and local search for objectives made of terms for single rows and for pairs of rows.

Max-cut, graph cut and the utility objectives have this quadratic form. `Function.interactions`
tells how much picking one row lowers the gain of another, so gains are updated by a subtraction.
The local search is tabu search: it always makes the best move, even at a loss, and forbids moving a
row again for a number of steps called its *tenure*.
"""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.compiled import compiled, compiled_step
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.gains import Gains
from subsieve.solve.greedy import ROUNDS
from subsieve.solve.solver import NOISE, Solver

# One round of tabu search works on at most this many picks, and as many unpicked rows. It limits
# the size of the matrix of interactions, and its value is a guess.
_TABU_SIDE = 1024
# The longest tenure in each successive phase of the search, as a fraction of the number of picks or
# of unpicked rows, whichever is smaller. Short tenures search near the current set, and the rarer
# long ones move away from it. With a single tenure, max-cut can stall in one optimum.
_TENURES = (1 / 8, 1 / 16, 1 / 4, 1 / 32, 1 / 8, 1 / 16, 1 / 2, 1 / 32, 1)
_PHASE_MOVES = 256  # the number of moves in a phase; the value is a guess


def round_width(count: int, size: int) -> int:
    """Return how many of the rows with the highest gains greedy should put on its shortlist.

    Greedy computes the objective's pairwise terms within the shortlist once, and then makes several
    picks from it. The selection has `size` picks so far, and is to have `count`.
    """
    return max(min(2 * (count - size), 256) + 32, min(4 * count // ROUNDS, 4096))


class PairGains(Gains):
    """A tracker of marginal gains for an objective that sums terms for single rows and for pairs.

    Graph cut is one example. After a pick, each other row's gain falls by the term for that pair,
    so an update is only a subtraction. `count` is the final number of picks.
    """

    # The pairwise terms are computed once in each round of greedy, among that round's contenders.

    def __init__(self, function: Function, rows: Rows, picks: Array, count: int) -> None:
        self.function, self.rows, self.width = function, rows, round_width(count, len(picks))
        self.point, self.pending = function.chosen(), picks.tolist()
        self.inside = np.zeros(len(rows), bool)

    def refresh(self) -> None:
        self.point.include(self.rows.take(np.array(self.pending, np.int64)))
        self.inside[self.pending], self.pending = True, []
        gains = self.function.gains_outside(self.point, self.rows, self.inside)
        # `fmax` turns NaN into −∞.
        self.values = np.fmax(gains, -np.inf)

    def begin_round(self, contenders: Array) -> None:
        self.contenders = contenders
        self.interactions = self.function.interactions(self.rows.take(contenders))

    def add(self, row: int) -> None:
        _lower_gains(self.values, self.contenders, self.interactions, row)
        self.pending.append(row)


@compiled_step
def _lower_gains(values: Array, contenders: Array, interactions: Array, row: int) -> None:
    """Update the marginal gains after `row` is picked, for a pairwise objective like graph cut.

    `values` holds every row's gain, but only those at the indexes `contenders` are updated. `row`
    must be one of them. `interactions[i, j]` is how much picking `contenders[i]` lowers the gain of
    `contenders[j]`.
    """
    place = 0
    while contenders[place] != row:
        place += 1
    for i in range(len(contenders)):
        values[contenders[i]] -= interactions[place, i]


class PairSolver(Solver):
    """The solver for objectives made of single-row and pairwise terms, such as graph cut."""

    def gains(self, picks: Array) -> Gains:
        return PairGains(self.surrogate, self.prepared, picks, self.limits.capacity.count)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Improve `picks` by tabu search, and return a set that is at least as good.

        `effort` scales the length of the search.
        """
        # If there are too many rows to search at once, more effort adds rounds, and the rows that
        # may move are chosen anew for each round.
        f, rows = self.surrogate, self.prepared
        size = len(picks)
        all_can_move = size <= _TABU_SIDE and len(rows) - size <= _unpicked_count(size)
        rounds = 1 if all_can_move else max(round(effort), 1)
        for turn in progress.track(range(rounds), "Improving"):
            if turn and len(picks) > _TABU_SIDE:
                margins = f.gains(f.at(rows.take(picks)), rows.take(picks))
                picks = picks[np.argsort(-margins, kind="stable")]
            picks = self._round(picks, effort / rounds, rng)
        return picks

    def _round(self, picks: Array, effort: float, rng: np.random.Generator) -> Array:
        """Run one tabu search that starts from `picks`, and return the best set that it found."""
        # To save memory, only the last `_TABU_SIDE` picks and the unpicked rows with the highest
        # gains take part. The earlier picks stay in the set.
        f, rows, limits = self.surrogate, self.prepared, self.limits
        fixed, movable = picks[:-_TABU_SIDE], picks[-_TABU_SIDE:]
        others, rule = np.delete(np.arange(len(rows)), picks), limits.swap_rule(picks)
        if len(others) > _unpicked_count(len(movable)):
            gains = f.gains_outside(f.at(rows.take(picks)), rows, picks)
            gains[rule.costs > rule.costs[movable].max() + rule.left] = -np.inf
            others = others[largest(gains[others], _unpicked_count(len(movable)))]
        members = np.concatenate([movable, others])
        moving, rule, size = rows.take(members), rule.take(members), len(movable)
        interactions = f.interactions(moving)
        # A row's margin is what it adds to the other picks, whether or not it is picked itself.
        margins = f.gains(f.at(rows.take(fixed)), moving) - interactions[:size].sum(axis=0)
        if not np.isfinite(margins).all():
            return picks
        patience, count = round(effort * (32 + 5 * size)), len(members)
        tenure_shares = np.array(_TENURES)[
            np.arange(8 * patience + 2) // _PHASE_MOVES % len(_TENURES)
        ]
        tenures = 2 + rng.integers(
            np.maximum((tenure_shares * min(size, count - size)).astype(int), 2)
        )
        tie_breakers = NOISE * float(np.abs(margins).mean()) * rng.random(count + len(tenures))
        inside, noise = np.arange(count) < size, NOISE * 100 * float(np.abs(margins).sum())
        room = limits.capacity.largest - len(picks) if limits.resizes else -1
        best, free_from = inside.copy(), np.zeros(count, np.int64)
        state = margins, inside, best, free_from, tenures, tie_breakers
        _tabu(interactions, *state, room, patience, noise, rule.costs, rule.quota_groups, rule.left)
        return np.concatenate([fixed, members[best]])


def _unpicked_count(size: int) -> int:
    """Return how many unpicked rows a tabu search considers as replacements for `size` picks."""
    return min(256 + 2 * size, _TABU_SIDE)


@compiled
def _tabu(
    interactions: Array,
    margins: Array,
    inside: Array,
    best: Array,
    free_from: Array,
    tenures: Array,
    tie_breakers: Array,
    room: int,
    patience: int,
    noise: float,
    costs: Array,
    quota_groups: Array,
    left: float,
) -> None:
    """Run tabu search on an objective with pairwise terms, and write the best set into `best`.

    Each step makes the best move, even at a loss, among the rows that have not moved recently. The
    search ends after `patience` steps without a new best set, or four times as many in all.

    Args:
        interactions: How much each pair of rows lowers the value when both are picked.
        margins: What each row adds to the other picks. Updated in place.
        inside: A mask of the current picks. Updated in place.
        best: A mask of the best set so far. Updated in place.
        free_from: The step from which each row may move again. Updated in place.
        tenures: For each successive move, the number of steps until the row may move again.
        tie_breakers: Tiny random numbers: one for each row, and then one for each move.
        room: How many more picks the set may take, or −1 if its size is fixed.
        patience: The number of steps to go on without finding a better set.
        noise: An improvement up to this size counts as rounding error.
        costs: The cost of each row.
        quota_groups: The quota group of each row. A swap stays within one group.
        left: The unspent budget.
    """
    count, improvement, best_improvement = len(margins), 0.0, 0.0
    step = last_success = moves = 0
    while step - last_success < patience and step < 4 * patience:
        step += 1
        leaves, loss, enters, gain = -1, np.inf, -1, -np.inf
        for row in range(count):
            margin = margins[row] + tie_breakers[row]
            if free_from[row] <= step and inside[row] and margin < loss:
                leaves, loss = row, margin
            elif free_from[row] <= step and not inside[row] and margin > gain:
                enters, gain = row, margin
        if room > 0 and gain > -loss:
            leaves = -1
        elif leaves >= 0:
            enters, gain = -1, -np.inf if room < 0 else 0.0
            for row in range(count):
                margin = margins[row] + interactions[leaves, row] + tie_breakers[row]
                fits = (
                    quota_groups[row] == quota_groups[leaves] and costs[row] - costs[leaves] <= left
                )
                if margin > gain and fits and free_from[row] <= step and not inside[row]:
                    enters, gain = row, margin
            if enters < 0 and room < 0:
                free_from[leaves] = step + tenures[moves]
                continue
        else:
            continue
        room += (enters < 0) - (leaves < 0)
        for row, sign in ((leaves, -1), (enters, 1)):
            if row >= 0:
                improvement, left = improvement + sign * margins[row], left - sign * costs[row]
                for other in range(count):
                    margins[other] -= sign * interactions[row, other]
                inside[row], free_from[row], tie_breakers[row] = (
                    sign > 0,
                    step + tenures[moves],
                    tie_breakers[count + moves],
                )
                moves += 1
        if improvement > best_improvement + noise:
            best_improvement, last_success = improvement, step
            for row in range(count):
                best[row] = inside[row]

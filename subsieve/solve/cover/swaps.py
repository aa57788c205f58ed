"""Local search for facility location, which swaps picks for better candidates.

The method follows FasterPAM (Schubert and Rousseeuw, 2021). A *client* is a row to be represented,
and is assigned to its most similar pick.

To save time and memory, the search ignores a client's similarity to any candidate that does not
beat its third best pick. This can only understate the value of a new set, so the result is never
worse than the starting picks.
"""

# An ignored similarity counts as the client's base, its similarity before any pick. So the search
# maximizes a lower bound on the value that is exact for the starting picks.

import math
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat, ranks_by_label
from subsieve.base.compiled import compiled
from subsieve.solve.cover import small_swaps
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import DenseSimilarities
from subsieve.solve.row_constraints import RowConstraints, SwapRule

# The values of the constants below are guesses.
# The most passes over all candidates, at an effort of 1.
_SWEEPS = 8
# A problem with more than _SHORTLIST_ABOVE similarities is first narrowed to _SHORTLIST candidates
# for each pick, at an effort of 1.
_SHORTLIST, _SHORTLIST_ABOVE = 6, 1 << 16
# The most times that the search runs, each time with newly chosen similarities.
_MAX_RESTARTS = 8
# The search runs again if it closed more than this fraction of the distance to the perfect value,
# at which every client is its own pick.
_RESTART_ABOVE = 0.05
# If candidates × picks × clients is at most this, `small_swaps` rates all swaps at once.
_FEW_TRIPLES = 1 << 16
# A swap must improve the value by more than this fraction, or it counts as rounding error.
_NOISE = 1e-9


def improve(
    instance: FacilityInstance, picks: Array, limits: RowConstraints, effort: float
) -> Array:
    """Improve facility-location `picks` by swaps, and return as many picks, at least as good."""
    (clients, count), sweeps = instance.shape, math.ceil(_SWEEPS * effort)
    if not 0 < len(picks) < count:
        return picks
    if len(picks) * clients * count <= _FEW_TRIPLES:
        return small_swaps.improve(instance, picks, limits.swap_rule(picks), max(sweeps // 2, 1))
    perfect = float(instance.weights @ instance.kernel.diagonal(instance.clients))
    per_pick = math.ceil(_SHORTLIST * effort)
    for _ in range(_MAX_RESTARTS):
        narrowed, members, rule = instance, np.arange(count), limits.swap_rule(picks)
        if (
            instance.fits
            and clients * count > _SHORTLIST_ABOVE
            and 2 * per_pick * len(picks) < count
        ):
            members = _shortlist(instance, picks, rule, per_pick)
            narrowed = instance.among(members)
        start = np.searchsorted(members, picks)
        found, before, after = _swapped(narrowed, start, rule.take(members), sweeps)
        picks = members[found]
        # After a large improvement other similarities matter, so the search must run again.
        if after - before <= _RESTART_ABOVE * abs(perfect - before):
            break
    return picks


def _shortlist(instance: FacilityInstance, picks: Array, rule: SwapRule, per_pick: int) -> Array:
    """Return one array of indexes: all the picks, and the candidates most worth swapping in.

    Each candidate is filed under the pick that it could best replace. For each pick, the `per_pick`
    candidates whose best swap gains the most are kept.
    """
    matrix, count = instance.similar.matrix, instance.shape[1]
    tops, top_picks = instance.similar.top_three(picks, instance.base)
    order = np.argsort(top_picks[:, 0], kind="stable")
    assigned_picks, starts = np.unique(top_picks[order, 0], return_index=True)
    gains, best, kept, nearest = np.zeros(count), np.full(count, -np.inf), *np.zeros((2, count))
    homes = np.zeros(count, np.int64)
    groups = assigned_picks, np.append(starts, len(order)), order
    outputs = gains, best, kept, nearest, homes
    _rate_swaps(
        matrix, instance.weights, tops, *groups, rule.costs, rule.quota_groups, rule.left, *outputs
    )
    chosen = (ranks_by_label(homes, -(gains + best)) < per_pick) & (gains > 0)
    chosen[picks] = True
    return np.flatnonzero(chosen)


@compiled
def _rate_swaps(
    matrix: Array,
    weights: Array,
    tops: Array,
    assigned_picks: Array,
    starts: Array,
    order: Array,
    costs: Array,
    quota_groups: Array,
    left: float,
    gains: Array,
    best: Array,
    kept: Array,
    nearest: Array,
    homes: Array,
) -> None:
    """Compute how much each candidate row could improve facility location by replacing a pick.

    A client is a row to be represented, and is assigned to its most similar pick. The results are
    written into `gains`, `best` and `homes`. A candidate's best swap changes the objective by its
    entry in `gains` plus its entry in `best`.

    Args:
        matrix: The similarities, with a row for each client and a column for each candidate.
        weights: The weight of each client.
        tops: Each client's highest similarities to the picks, best first.
        assigned_picks: The picks that have clients, with −1 for clients that have no pick.
        starts: Where the clients of each of those picks start in `order`.
        order: The clients, sorted by their pick.
        costs: The cost of each candidate.
        quota_groups: Each candidate's value of `--balance`, which a swap must preserve.
        left: The unspent budget.
        gains: Receives the change in the objective from adding each candidate.
        best: Receives the change from then removing the pick that is missed least.
        kept: Scratch space.
        nearest: Scratch space.
        homes: Receives the pick that each candidate resembles most, judged by that pick's clients.
            It need not be the pick that the best swap removes.
    """
    # `loss` is what a pick's clients lose by falling back to their second best pick. `kept` is the
    # part of that loss that each candidate would recover. `nearest` is the most that the candidate
    # recovers for any one pick, and `homes` is that pick.
    for i in range(len(assigned_picks)):
        pick, loss = assigned_picks[i], 0.0
        for v in order[starts[i] : starts[i + 1]]:
            weight, first, second = weights[v], tops[v, 0], tops[v, 1]
            loss += weight * (first - second)
            for j in range(len(gains)):
                similar = np.float64(matrix[v, j])
                gains[j] += weight * max(similar - first, 0.0)
                kept[j] += weight * (min(max(similar, second), first) - second)
        for j in range(len(gains) if pick >= 0 else 0):
            if quota_groups[j] == quota_groups[pick] and costs[j] - costs[pick] <= left:
                best[j] = max(best[j], kept[j] - loss)
            if kept[j] > nearest[j]:
                nearest[j], homes[j] = kept[j], pick
            kept[j] = 0


def _swapped(
    instance: FacilityInstance, picks: Array, rule: SwapRule, sweeps: int
) -> tuple[Array, float, float]:
    """Improve facility-location `picks` by up to `sweeps` passes of swaps, on a sparse matrix.

    Each data row keeps only its similarities to its three best picks, and to candidates that beat
    the third. Ignoring the others can only understate the value of a new set.

    Return the new picks, the value before the swaps, and a lower bound on the value after them.
    """

    def close(span: slice, similar: DenseSimilarities) -> tuple[Ragged, Array]:
        """Shrink the similarities of the data rows in `span` to those that the swap search needs.

        Return two things. The first is a sparse matrix that keeps, for each row, its three most
        similar picks and every candidate that is more similar than the third. The second is each
        row's highest similarity to any pick.
        """
        tops, top_picks = similar.top_three(picks, instance.base[span])
        return similar.above(tops[:, 2], top_picks), tops[:, 0]

    by_client, levels = map(concat, zip(*instance.by_blocks(close, "Trying rows"), strict=True))
    (clients, count), k, before = instance.shape, len(picks), float(instance.weights @ levels)
    by_candidate, picks = by_client.transposed(count), picks.copy()
    slots = np.full(count, k)
    slots[picks] = np.arange(k)
    first, second = np.zeros((2, clients))
    gained = _sweep(
        (by_client.offsets, by_client.codes, by_client.values),
        (by_candidate.offsets, by_candidate.codes, by_candidate.values),
        (instance.weights, instance.base, first, second, np.full(clients, k)),
        (picks, slots, np.zeros(k + 1), np.zeros(k + 1), np.zeros(k + 1, np.int64)),
        (rule.costs, rule.quota_groups, np.zeros(rule.quota_groups.max() + 1, np.int64), rule.left),
        sweeps,
        _NOISE * abs(before),
    )
    return picks, before, before + gained


# The offsets, indexes and values of a `Ragged`, as compiled functions take them.
_Lists = tuple[Array, Array, Array]
_Five = tuple[Array, Array, Array, Array, Array]


@compiled
def _sweep(
    by_client: _Lists,
    by_candidate: _Lists,
    clients: _Five,
    chosen: _Five,
    rule: tuple[Array, Array, Array, float],
    sweeps: int,
    noise: float,
) -> float:
    """Try each candidate in place of a pick, and make the swaps that improve facility location.

    Return the total improvement. The arrays are updated in place. A client is a row to be
    represented. A slot is a position in the array of picks.

    Args:
        by_client: For each client, a sparse list of candidates and similarities.
        by_candidate: For each candidate, a sparse list of clients and similarities.
        clients: Each client's weight, similarity before any pick, best and second best similarity
            to a pick, and the slot of its best pick.
        chosen: The pick in each slot, the slot of each candidate, the loss from emptying each slot,
            and two scratch arrays.
        rule: The candidates' costs, their classes (a swap stays within one class), a scratch array,
            and the unspent budget.
        sweeps: The most passes over all candidates.
        noise: A swap must gain more than this.
    """
    # The slots are 0 to k − 1, and the slot k means no pick. A candidate is tried in the slots
    # whose clients it could take over, and in the slot of the least useful pick of its quota group.
    offsets, client_ids, similar = by_candidate
    weights, _, first, second, slot = clients
    picks, slots, losses, kept, tried = chosen
    costs, quota_groups, weakest, left = rule
    k, total = len(picks), 0.0
    for v in range(len(weights)):
        _assign_client(v, by_client, clients, slots, losses)
    for _ in range(sweeps):
        before = total
        _find_weakest(picks, quota_groups, losses, weakest)
        for j in range(len(slots)):
            if slots[j] < k or quota_groups[j] < 0:
                continue
            gain, count = 0.0, 1
            tried[0] = weakest[quota_groups[j]]
            for entry in range(offsets[j], offsets[j + 1]):
                v = client_ids[entry]
                gain += weights[v] * max(similar[entry] - first[v], 0.0)
                recovered = weights[v] * (min(similar[entry], first[v]) - second[v])
                if recovered > 0:
                    if kept[slot[v]] == 0 and slot[v] != tried[0]:
                        tried[count], count = slot[v], count + 1
                    kept[slot[v]] += recovered
            best_slot, change = k, noise
            for tried_slot in tried[:count]:
                if tried_slot < k and gain + kept[tried_slot] - losses[tried_slot] > change:
                    leaving = picks[tried_slot]
                    if (
                        quota_groups[leaving] == quota_groups[j]
                        and costs[j] - costs[leaving] <= left
                    ):
                        best_slot, change = tried_slot, gain + kept[tried_slot] - losses[tried_slot]
                kept[tried_slot] = 0
            if best_slot == k:
                continue
            leaving = picks[best_slot]
            picks[best_slot], slots[j], slots[leaving] = j, best_slot, k
            total, left = total + change, left - costs[j] + costs[leaving]
            for row in (leaving, j):
                for entry in range(offsets[row], offsets[row + 1]):
                    if similar[entry] >= second[client_ids[entry]]:
                        _assign_client(
                            np.int64(client_ids[entry]), by_client, clients, slots, losses
                        )
            if best_slot == tried[0]:
                _find_weakest(picks, quota_groups, losses, weakest)
        if total == before:
            break
    return total


@compiled
def _assign_client(v: Any, by_client: _Lists, clients: _Five, slots: Array, losses: Array) -> None:
    """Assign the data row v to its most similar pick, and record the result in `clients`.

    `by_client` lists each data row's similarities to the candidates. `slots` holds each candidate's
    position among the picks. `losses` holds the objective value lost by removing each pick, and is
    updated too.
    """
    # A client adds weight × (best − second best similarity) to the loss of its pick. That amount
    # moves from its old pick to its new one. `_sweep` describes the arrays in full.
    offsets, candidates, similar = by_client
    weights, base, first, second, slot = clients
    k = len(losses) - 1
    losses[slot[v]] -= weights[v] * (first[v] - second[v])
    first[v], second[v], slot[v] = base[v], base[v], k
    for entry in range(offsets[v], offsets[v + 1]):
        if slots[candidates[entry]] < k and similar[entry] > second[v]:
            second[v] = min(similar[entry], first[v])
            if similar[entry] > first[v]:
                first[v], slot[v] = similar[entry], slots[candidates[entry]]
    losses[slot[v]] += weights[v] * (first[v] - second[v])


@compiled
def _find_weakest(picks: Array, quota_groups: Array, losses: Array, weakest: Array) -> None:
    """Find in each quota group the pick whose removal loses least, and write it into `weakest`.

    A quota group is the rows with one value of `--balance`, and `quota_groups` holds each row's
    group. `losses` holds the objective value lost by removing each pick. The results are positions
    in `picks`. A group without picks gets `len(picks)`.
    """
    for quota_group in range(len(weakest)):
        weakest[quota_group] = len(picks)
    for slot in range(len(picks)):
        other = weakest[quota_groups[picks[slot]]]
        if other == len(picks) or losses[slot] < losses[other]:
            weakest[quota_groups[picks[slot]]] = slot

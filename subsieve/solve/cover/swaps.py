"""Local search by swaps, as in FasterPAM (Schubert and Rousseeuw, 2021).

It keeps a similarity only if it beats the client's third best pick. The others count as the
client's base, so it maximizes a lower bound on f that is exact where it starts: it never loses.
"""

import math
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat, ranks_by_label
from subsieve.base.compiled import compiled
from subsieve.solve.cover import small_swaps
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import DenseSimilarities
from subsieve.solve.row_constraints import RowConstraints, SwapRule

_SWEEPS = 8  # over all candidates, at an effort of 1
_SHORTLIST, _SHORTLIST_ABOVE = 6, 1 << 16  # candidates for each pick; similarities
_MAX_RESTARTS = 8
_RESTART_ABOVE = 0.05  # of what the picks lack of serving each client as it serves itself
_FEW_TRIPLES = 1 << 16  # of a candidate, a pick and a client
_NOISE = 1e-9  # of the value


def improve(
    instance: FacilityInstance, picks: Array, limits: RowConstraints, effort: float
) -> Array:
    """As many picks, with a value that is at least as high."""
    (clients, count), sweeps = instance.shape, math.ceil(_SWEEPS * effort)
    if not 0 < len(picks) < count:
        return picks
    if len(picks) * clients * count <= _FEW_TRIPLES:
        return small_swaps.improve(instance, picks, limits.swap_rule(picks), max(sweeps // 2, 1))
    perfect = float(instance.weights @ instance.kernel.diagonal(instance.clients))
    each = math.ceil(_SHORTLIST * effort)
    for _ in range(_MAX_RESTARTS):
        own, members, rule = instance, np.arange(count), limits.swap_rule(picks)
        if instance.fits and clients * count > _SHORTLIST_ABOVE and 2 * each * len(picks) < count:
            members = _shortlist(instance, picks, rule, each)
            own = instance.among(members)
        start = np.searchsorted(members, picks)
        found, before, after = _swapped(own, start, rule.take(members), sweeps)
        picks = members[found]
        # After large changes, the similarities that were kept are the wrong ones.
        if after - before <= _RESTART_ABOVE * abs(perfect - before):
            break
    return picks


def _shortlist(instance: FacilityInstance, picks: Array, rule: SwapRule, each: int) -> Array:
    """The picks, and near each the few candidates whose best swap gains the most."""
    matrix, count = instance.similar.matrix, instance.shape[1]
    tops, givers = instance.similar.top_three(picks, instance.base)
    order = np.argsort(givers[:, 0], kind="stable")
    servers, starts = np.unique(givers[order, 0], return_index=True)
    gains, best, kept, nearest = np.zeros(count), np.full(count, -np.inf), *np.zeros((2, count))
    homes = np.zeros(count, np.int64)
    groups = servers, np.append(starts, len(order)), order
    outputs = gains, best, kept, nearest, homes
    _rate_swaps(
        matrix, instance.weights, tops, *groups, rule.costs, rule.quota_groups, rule.left, *outputs
    )
    chosen = (ranks_by_label(homes, -(gains + best)) < each) & (gains > 0)
    chosen[picks] = True
    return np.flatnonzero(chosen)


@compiled
def _rate_swaps(
    matrix: Array,
    weights: Array,
    tops: Array,
    servers: Array,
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
    """Go through the clients pick by pick. A swap changes f by the candidate's gain, and by what
    it keeps of that pick's clients less what they lose. `best` is the highest such difference, and
    a candidate's home is the pick of which it keeps the most."""
    for i in range(len(servers)):
        pick, loss = servers[i], 0.0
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
    """The better picks, the value before, and a lower bound on the value after."""

    def close(span: slice, similar: DenseSimilarities) -> tuple[Ragged, Array]:
        tops, givers = similar.top_three(picks, instance.base[span])
        return similar.above(tops[:, 2], givers), tops[:, 0]

    lists, levels = map(concat, zip(*instance.by_blocks(close, "Trying rows"), strict=True))
    (clients, count), k, before = instance.shape, len(picks), float(instance.weights @ levels)
    served, picks = lists.transposed(count), picks.copy()
    slots = np.full(count, k)
    slots[picks] = np.arange(k)
    first, second = np.zeros((2, clients))
    gained = _sweep(
        (lists.offsets, lists.codes, lists.values),
        (served.offsets, served.codes, served.values),
        (instance.weights, instance.base, first, second, np.full(clients, k)),
        (picks, slots, np.zeros(k + 1), np.zeros(k + 1), np.zeros(k + 1, np.int64)),
        (rule.costs, rule.quota_groups, np.zeros(rule.quota_groups.max() + 1, np.int64), rule.left),
        sweeps,
        _NOISE * abs(before),
    )
    return picks, before, before + gained


_Lists = tuple[Array, Array, Array]  # the arrays of a Ragged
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
    """Each candidate in turn takes the place where it gains the most. Gives the total gain.

    A pick has a *slot* from 0 to k − 1, and the slot k stands for none. A candidate is tried in
    the slots whose clients it could serve, and in that of the least useful pick of its kind.
    """
    offsets, served, similar = by_candidate
    weights, _, first, second, slot = clients
    picks, slots, losses, kept, tried = chosen
    costs, quota_groups, idlest, left = rule
    k, total = len(picks), 0.0
    for v in range(len(weights)):
        _serve(v, by_client, clients, slots, losses)
    for _ in range(sweeps):
        before = total
        _find_idlest(picks, quota_groups, losses, idlest)
        for j in range(len(slots)):
            if slots[j] < k or quota_groups[j] < 0:
                continue
            gain, count = 0.0, 1
            tried[0] = idlest[quota_groups[j]]
            for entry in range(offsets[j], offsets[j + 1]):
                v = served[entry]
                gain += weights[v] * max(similar[entry] - first[v], 0.0)
                rescued = weights[v] * (min(similar[entry], first[v]) - second[v])
                if rescued > 0:
                    if kept[slot[v]] == 0 and slot[v] != tried[0]:
                        tried[count], count = slot[v], count + 1
                    kept[slot[v]] += rescued
            place, change = k, noise
            for own in tried[:count]:
                if own < k and gain + kept[own] - losses[own] > change:
                    out = picks[own]
                    if quota_groups[out] == quota_groups[j] and costs[j] - costs[out] <= left:
                        place, change = own, gain + kept[own] - losses[own]
                kept[own] = 0
            if place == k:
                continue
            out = picks[place]
            picks[place], slots[j], slots[out] = j, place, k
            total, left = total + change, left - costs[j] + costs[out]
            for row in (out, j):
                for entry in range(offsets[row], offsets[row + 1]):
                    if similar[entry] >= second[served[entry]]:
                        _serve(np.int64(served[entry]), by_client, clients, slots, losses)
            if place == tried[0]:
                _find_idlest(picks, quota_groups, losses, idlest)
        if total == before:
            break
    return total


@compiled
def _serve(v: Any, by_client: _Lists, clients: _Five, slots: Array, losses: Array) -> None:
    """Find a client's two best levels, and charge their difference to the pick that serves it."""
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
def _find_idlest(picks: Array, quota_groups: Array, losses: Array, idlest: Array) -> None:
    for kind in range(len(idlest)):
        idlest[kind] = len(picks)
    for own in range(len(picks)):
        other = idlest[quota_groups[picks[own]]]
        if other == len(picks) or losses[own] < losses[other]:
            idlest[quota_groups[picks[own]]] = own

"""Local search by many swaps at once, on only the similarities that could matter.

A similarity is kept if it beats the client's third best pick. The others count as the client's
base, so the search maximizes a lower bound on f that is exact where it starts: it never loses.
"""

from typing import NamedTuple

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Ragged, concat, firsts
from subsieve.base.threads import spread
from subsieve.geometry.products import steps
from subsieve.solve.cover import small_swaps
from subsieve.solve.cover.instance import Instance

_KEPT_PICKS = 3
_MAX_RESTARTS = 8
_RESTART_ABOVE = 0.05  # of what the picks lack of serving each client as it serves itself
_FEW_TRIPLES = 1 << 16  # of a candidate, a pick and a client
_FEW_PICKS = 64
_NOISE = 1e-7  # of the value


class _Service(NamedTuple):
    """Each client's best and second best similarity, and which pick, or k, gives the best."""

    best: Array
    second: Array
    slot: Array
    value: float


def improve(instance: Instance, picks: Array, rounds: int) -> Array:
    """As many picks, with a value that is at least as high."""
    if not 0 < len(picks) < instance.count:
        return picks
    if instance.held is not None and len(picks) * instance.held.size <= _FEW_TRIPLES:
        return small_swaps.improve(instance, picks, max(rounds // 2, 1))
    perfect = float(instance.weights @ instance.kernel.diagonal(instance.x))
    for _ in range(_MAX_RESTARTS):
        close = _close_clients(instance, picks)
        service = _service(instance, close, picks)
        start = service.value
        for _ in progress.track(range(rounds), "Swapping"):
            if not (better := _swap(instance, close, picks, service)):
                break
            picks, service = better
        # After large changes, the similarities that were kept are the wrong ones.
        if service.value - start <= _RESTART_ABOVE * abs(perfect - start):
            break
    return picks


def _close_clients(instance: Instance, picks: Array) -> Ragged:
    """For each candidate, the clients that it would be one of the best few picks of."""
    kept, threaded = min(_KEPT_PICKS, len(picks)), instance.held is None

    def best_picks(span: slice) -> tuple[Array, Array]:
        similar = instance.similar(span, picks)
        clients = np.arange(len(similar))
        slots = np.empty((len(similar), kept), np.int64)
        tops = np.empty(slots.shape, similar.dtype)
        for rank in range(kept):
            slots[:, rank] = slot = similar.argmax(axis=1)
            tops[:, rank], similar[clients, slot] = similar[clients, slot], -np.inf
        return slots, tops

    work = list(steps(len(instance), len(picks), 4))
    parts = progress.track(spread(best_picks, work, threaded), "Serving rows", len(work))
    slots, tops = map(np.concatenate, zip(*parts, strict=True))
    floors = np.maximum(instance.base, tops[:, -1]) if kept == _KEPT_PICKS else instance.base
    others = np.setdiff1d(np.arange(instance.count), picks)

    def above_floors(span: slice) -> Ragged:
        similar = instance.similar(others[span])
        return Ragged.where(similar > floors, similar)

    order = np.argsort(slots.ravel(), kind="stable")
    lengths = np.bincount(slots.ravel(), minlength=len(picks))
    own = Ragged.of(lengths, (order // kept).astype(np.int32), tops.ravel()[order])
    work = list(steps(len(others), len(instance)))
    kept_parts = progress.track(spread(above_floors, work, threaded), "Trying rows", len(work))
    close: Ragged = concat([own, *kept_parts])
    return close[np.argsort(np.concatenate([picks, others]))]


def _service(instance: Instance, close: Ragged, picks: Array) -> _Service:
    own = close[picks]
    clients, similar = own.codes.astype(np.int64), own.values
    slots = own.spread(np.arange(len(picks)))
    best, second = instance.base.copy(), instance.base.copy()
    np.maximum.at(best, clients, similar)
    slot, serves = np.full(len(best), len(picks)), similar == best[clients]
    slot[clients[serves]] = slots[serves]
    np.maximum.at(second, clients, np.where(slots == slot[clients], 0, similar))
    return _Service(best, second, slot, float(instance.weights @ best))


def _swap(
    instance: Instance, close: Ragged, picks: Array, service: _Service
) -> tuple[Array, _Service] | None:
    """Make the best swaps together, and fewer of them while they spoil each other."""
    entering, leaving, promised = _proposals(instance, close, len(picks), service)
    count = int(np.count_nonzero(promised > _NOISE * abs(service.value)))
    while count:
        trial = picks.copy()
        trial[leaving[:count]] = entering[:count]
        after = _service(instance, close, trial)
        if after.value - service.value > 0.4 * promised[:count].sum():
            return trial, after
        count //= 2
    return None


def _proposals(
    instance: Instance, close: Ragged, k: int, service: _Service
) -> tuple[Array, Array, Array]:
    """Swaps that share no row, best first: the candidate, the slot, and what it alone would gain.

    A candidate may replace the pick that serves it, or any of a few picks; or one of the least
    useful picks may move to it.
    """
    best, second, slot, _ = service
    losses = np.bincount(slot, instance.weights * (best - second), k + 1)
    losses[k] = np.inf
    near = close.keep(close.values > second.take(close.codes))
    clients, home = near.codes.astype(np.int64), slot[: instance.count]
    weights, had = instance.weights.take(clients), best.take(clients)
    gains = near.row_sums(weights * (near.values - had).clip(min=0))
    rescued = weights * (np.minimum(near.values, had) - second.take(clients))
    movers = np.argsort(-gains, kind="stable")
    movers = movers[firsts(home[movers])][: max(k // 2, 1)]
    idlest = np.argsort(losses, kind="stable")[: len(movers)]
    if k <= _FEW_PICKS:
        pairs = near.spread(np.arange(instance.count) * (k + 1)) + slot.take(clients)
        table = np.bincount(pairs, rescued, instance.count * (k + 1)).reshape(-1, k + 1)
        home = (table - losses).argmax(axis=1)
        in_place = gains + table[np.arange(instance.count), home]
    else:
        in_place = gains + near.row_sums(rescued * (slot.take(clients) == near.spread(home)))
    entering = np.concatenate([np.arange(instance.count), movers])
    leaving = np.concatenate([home, idlest])
    promised = np.concatenate([in_place, gains[movers]]) - losses[leaving]
    order = np.flatnonzero((promised > 0) & (gains[entering] > 0))
    order = order[np.argsort(-promised[order], kind="stable")]
    order = order[firsts(leaving[order])]
    order = order[firsts(entering[order])]
    return entering[order], leaving[order], promised[order]

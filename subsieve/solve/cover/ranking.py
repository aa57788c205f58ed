"""The order in which greedy would take all picks, without a matrix of picks by clients.

It goes in phases. Each looks at enough clients to tell its picks apart, and only at similarities
that beat what the earlier phases have reached.
"""

import heapq

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Ragged, concat
from subsieve.base.threads import spread
from subsieve.geometry.products import steps
from subsieve.solve.cover.greedy import lazily
from subsieve.solve.cover.instance import Instance

_GROWTH = 12  # from phase to phase
_CLIENTS_A_PICK, _LEAST_CLIENTS = 16, 2048


def best_first(instance: Instance, picks: Array, shuffled: Array) -> Array:
    """`shuffled` holds the clients in random order."""
    if instance.held is not None:
        return picks[lazily(instance.held[picks], instance.weights, instance.base, len(picks))]
    ranked, waiting = picks[:0], picks
    while len(waiting):
        goal = max(_GROWTH * len(ranked), _GROWTH)
        size = max(_CLIENTS_A_PICK * goal, _LEAST_CLIENTS)
        taken = _phase(instance, ranked, waiting[: size // 2], shuffled[:size], goal - len(ranked))
        ranked, waiting = np.concatenate([ranked, waiting[taken]]), np.delete(waiting, taken)
    return ranked


def _phase(instance: Instance, ranked: Array, rivals: Array, clients: Array, count: int) -> Array:
    kernel, x = instance.kernel, instance.x[clients]
    weights, best = instance.weights[clients], instance.base[clients]
    if len(ranked):
        best = np.maximum(best, kernel.nearest(x, instance.x[ranked])[1])

    def above_best(span: slice) -> Ragged:
        similar = kernel.matrix(instance.x[rivals[span]], x, padded=False)
        return Ragged.where(similar > best, similar)

    work = list(steps(len(rivals), len(clients)))
    close: Ragged = concat(list(progress.track(spread(above_best, work), "Ranking", len(work))))
    gains = close.row_sums(weights[close.codes] * (close.values - best[close.codes]))
    heap = list(zip((-gains).tolist(), range(len(rivals)), strict=True))
    heapq.heapify(heap)
    taken: list[int] = []
    while heap and len(taken) < count:
        _, rival = heapq.heappop(heap)
        span = slice(*close.offsets[rival : rival + 2])
        own, had = close.codes[span], best.take(close.codes[span])
        after = np.maximum(close.values[span], had)
        gain = float(weights.take(own) @ (after - had))
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, rival))
        else:
            best[own] = after
            taken.append(rival)
    return np.array(taken)

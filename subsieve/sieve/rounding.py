"""Randomized pipage rounding."""

import numpy as np

from subsieve.base.arrays import Array


def round_pipage(x: Array, k: int, rng: np.random.Generator) -> Array:
    """The indexes of a random set of at most k elements that holds each u with probability x[u].

    Each step moves weight between two fractional elements until one is whole or gone. F is convex
    along such moves, so the expected f of the set is at least F(x). Needs Σx ≤ k.
    """
    chosen, held, weight = all_but_one(x, rng)
    if len(chosen) < k and rng.random() < weight:
        chosen.append(held)
    return np.sort(np.array(chosen, np.int64))


def all_but_one(x: Array, rng: np.random.Generator) -> tuple[list[int], int, float]:
    """The elements that end whole, the one that is still fractional, and its weight."""
    chosen = []
    held, weight = -1, 0.0  # the one element seen so far that is still fractional
    for u, (share, coin) in enumerate(zip(x.tolist(), rng.random(len(x)).tolist(), strict=True)):
        total = weight + share
        if total < 1:
            if coin * total < share:
                held = u
            weight = total
            continue
        if coin * (2 - total) < 1 - weight:
            chosen.append(u)
        else:
            chosen.append(held)
            held = u
        weight = total - 1
    return chosen, held, weight

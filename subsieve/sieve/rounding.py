"""Draw a set of rows, given each row's probability of being picked, by pipage rounding.

Some algorithms here return such probabilities in place of a set. Unlike independent draws, this
rounding never picks too many rows, and it loses no value in expectation.
"""

import numpy as np

from subsieve.base.arrays import Array


def round_pipage(x: Array, k: int, rng: np.random.Generator) -> Array:
    """Return the indexes of a random set of at most k rows that holds row u with probability x[u].

    The weights `x` must add up to at most k. Each step moves weight between two fractional rows
    until one has the weight 0 or 1. The expected value of a submodular function is convex along
    such moves. So in expectation the set is at least as good as drawing each row independently.
    """
    chosen, fractional, weight = round_all_but_one(x, rng)
    if len(chosen) < k and rng.random() < weight:
        chosen.append(fractional)
    return np.sort(np.array(chosen, np.int64))


def round_all_but_one(x: Array, rng: np.random.Generator) -> tuple[list[int], int, float]:
    """Round the probabilities `x` to 0 or 1 at random, keeping their sum, except for one leftover.

    Return the indexes that were rounded to 1, the index of the leftover entry, and its remaining
    probability. If nothing is left over, that probability is 0, and the index is either −1 or that
    of an entry rounded to 0.
    """
    chosen = []
    # The one row seen so far whose weight is still fractional, and that weight.
    fractional, weight = -1, 0.0
    for u, (share, coin) in enumerate(zip(x.tolist(), rng.random(len(x)).tolist(), strict=True)):
        total = weight + share
        if total < 1:
            if coin * total < share:
                fractional = u
            weight = total
            continue
        if coin * (2 - total) < 1 - weight:
            chosen.append(u)
        else:
            chosen.append(fractional)
            fractional = u
        weight = total - 1
    return chosen, fractional, weight

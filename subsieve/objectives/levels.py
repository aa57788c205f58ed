"""The compiled inner loops that compute the marginal gains of facility location.

Each row to be represented, called a *reference row*, keeps a sorted list of its highest
similarities to the rows chosen so far. These are its *levels*: `levels[j, v]` is the j-th highest
similarity of reference row v. A new row's gain is a weighted sum of the amounts by which its
similarities exceed the levels.

An ordinary set of picks needs only the top level. If rows are picked with some probability, any
level may turn out to be the best similarity, so several are kept.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled


def excess(similar: Array, levels: Array, weights: Array) -> Array:
    """Return each candidate row's gain in facility location, given the similarities so far.

    The gain of row u is Σⱼ Σᵥ weights[j, v]·max(0, similar[u, v] − levels[j, v]). Here v runs over
    the reference rows that the objective sums over, and `levels[j, v]` is the j-th highest
    similarity of v to the rows chosen so far.
    """
    dtype, totals = np.result_type(similar, levels), np.empty(len(similar))
    similar, levels, weights = (np.ascontiguousarray(x, dtype) for x in (similar, levels, weights))
    _each_excess(similar, levels, weights, np.empty(levels.shape[1], dtype), totals)
    return totals


@compiled
def _each_excess(similar: Array, levels: Array, weights: Array, sums: Array, totals: Array) -> None:
    """Write each candidate row's marginal gain in facility location into `totals`.

    totals[u] is Σⱼ Σᵥ weights[j, v]·max(0, similar[u, v] − levels[j, v]). Here v runs over the rows
    to be represented, and `similar[u, v]` is the similarity of candidate u to v. `levels[j, v]` is
    the j-th highest similarity of v to the rows chosen so far. `sums` is scratch space.
    """
    for u in range(len(similar)):
        totals[u] = _excess(similar[u], levels, weights, len(levels), sums)


@compiled
def _excess(similar: Array, levels: Array, weights: Array, depth: int, sums: Array) -> float:
    """Return one candidate row's marginal gain in facility location.

    The gain is Σⱼ Σᵥ weights[j, v]·max(0, similar[v] − levels[j, v]), for j below `depth`. Here v
    runs over the rows to be represented, and `similar[v]` is the candidate's similarity to v.
    `levels[j, v]` is the j-th highest similarity of v to the rows chosen so far. `sums` is scratch
    space with one entry for each v.
    """
    for v in range(len(sums)):
        sums[v] = 0
    for j in range(depth):
        for v in range(len(sums)):
            sums[v] += weights[j, v] * (max(similar[v], levels[j, v]) - levels[j, v])
    count = len(sums)
    # Add the upper half onto the lower half. Unlike a running sum, that can be vectorized.
    while count > 1:
        half = count // 2
        count -= half
        upper = sums[count:]
        for v in range(half):
            sums[v] += upper[v]
    return float(sums[0])


@compiled
def sieve_in_turn(
    similar: Array,
    turns: Array,
    levels: Array,
    depth: int,
    weighted: Array,
    as_last: Array,
    floor: float,
    top: float,
    room: int,
    sums: Array,
    passed: Array,
) -> tuple[int, int]:
    """Go through candidate rows in order, and add those whose facility-location gain reaches `top`.

    Each added row is included in the selection only with some probability, so a gain is an expected
    gain. The first candidate is always added.

    Args:
        similar: The similarity of each candidate to each row v that is to be represented.
        turns: The indexes of the candidates to go through, in order.
        levels: `levels[j, v]` is the j-th highest similarity of v to the rows added so far. It is
            updated in place.
        depth: How many rows of `levels` are in use.
        weighted: The weight of v, times the probability that `levels[j, v]` is v's best similarity
            to an included row.
        as_last: Replaces `weighted` for the last level in use, which takes all the probability that
            is left.
        floor: A candidate with a lower gain is skipped.
        top: A candidate with at least this gain is added. A gain from `floor` up to `top` stops the
            loop, so that the caller can decide on that candidate.
        room: How many candidates may be added. The loop stops before one more would be.
        sums: Scratch space with one entry for each v.
        passed: The output, which is set to True for each turn whose candidate was added.

    Returns:
        The number of turns that were decided, and the new depth.
    """
    current = weighted.copy()
    for v in range(len(sums)):
        current[depth - 1, v] = as_last[depth - 1, v]
    for i in range(len(turns)):
        row_similar = similar[turns[i]]
        derivative = _excess(row_similar, levels, current, depth, sums) if i else np.inf
        if derivative < floor:
            continue
        if derivative < top or not room:
            return i, depth
        # The last level is the baseline that holds without any fractional row, so a lower
        # similarity is raised to it.
        for v in range(len(sums)):
            sums[v] = max(row_similar[v], levels[depth - 1, v])
        for j in range(depth):
            for v in range(len(sums)):
                levels[j, v], sums[v] = max(levels[j, v], sums[v]), min(levels[j, v], sums[v])
        if depth < len(levels):
            for v in range(len(sums)):
                levels[depth, v] = sums[v]
                current[depth - 1, v], current[depth, v] = weighted[depth - 1, v], as_last[depth, v]
            depth += 1
        passed[i], room = True, room - 1
    return len(turns), depth

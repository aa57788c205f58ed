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
    """Return each candidate row's expected marginal gain in facility location.

    The picks are drawn at random, so a data row v has several possible best similarities to the
    picks. `levels[j, v]` is the j-th of them, and `weights[j, v]` is its probability times the
    weight of v. `similar[u, v]` is the similarity of candidate u to v.

    The gain of u is Σⱼ Σᵥ weights[j, v]·max(0, similar[u, v] − levels[j, v]).
    """
    dtype, totals = np.result_type(similar, levels), np.empty(len(similar))
    similar, levels, weights = (np.ascontiguousarray(x, dtype) for x in (similar, levels, weights))
    _each_excess(similar, levels, weights, np.empty(levels.shape[1], dtype), totals)
    return totals


@compiled
def _each_excess(similar: Array, levels: Array, weights: Array, sums: Array, totals: Array) -> None:
    """Write each candidate row's expected marginal gain in facility location into `totals`.

    totals[u] is Σⱼ Σᵥ weights[j, v]·max(0, similar[u, v] − levels[j, v]), for a candidate u and
    data rows v. `levels[j, v]` is one possible value of v's best similarity to randomly drawn
    picks, and `weights[j, v]` is its probability times the weight of v. `sums` is scratch space.
    """
    for u in range(len(similar)):
        totals[u] = _excess(similar[u], levels, weights, len(levels), sums)


@compiled
def _excess(similar: Array, levels: Array, weights: Array, depth: int, sums: Array) -> float:
    """Return one candidate row's expected marginal gain in facility location.

    The gain is Σⱼ Σᵥ weights[j, v]·max(0, similar[v] − levels[j, v]), for j below `depth` and data
    rows v. `levels[j, v]` is one possible value of v's best similarity to randomly drawn picks, and
    `weights[j, v]` is its probability times the weight of v. `sums` is scratch space.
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
    """Test candidate rows in order, and keep those whose facility-location gain reaches `top`.

    The final picks will be a random subset of the kept rows, so gains are expected values. The
    first candidate is kept without a test.

    Args:
        similar: The similarity of each candidate to each data row v.
        turns: The indexes of the candidates to go through, in order.
        levels: `levels[j, v]` is the j-th highest similarity of v to the rows kept so far. It is
            updated in place.
        depth: How many similarities `levels` holds so far for each v.
        weighted: Entry [j, v] is the weight of v, times the probability that `levels[j, v]` ends up
            as v's highest similarity to a pick.
        as_last: The entries that replace `weighted[j]` while j is the last row of `levels` in use.
            They also include the probabilities of all later j.
        floor: A candidate with a lower gain is skipped.
        top: A candidate with at least this gain is kept. A gain between `floor` and `top` stops the
            loop, so that the caller can decide on that candidate.
        room: The most candidates that may be kept.
        sums: Scratch space with one entry for each v.
        passed: The output, which is set to True at the positions in `turns` of the kept candidates.

    Returns:
        How many candidates were skipped or kept before the loop stopped, and the new depth.
    """
    # The caller has already accepted the first candidate. Every kept row has the same probability
    # of becoming a pick.
    # The last level in use takes all the probability that is left, so its weight is from `as_last`.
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

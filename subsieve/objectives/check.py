"""A random search for sets on which an objective breaks the algorithm's assumptions.

The command `subsieve check` uses it to test that a user's function is submodular and non-negative,
and monotone if it claims to be.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function


@dataclass(frozen=True)
class Counterexample:
    """Evidence that a set function is not submodular, not monotone or not non-negative.

    Attributes:
        broken: The property that fails: "submodular", "monotone" or "non-negative".
        sets: The sets that show the failure, as arrays of row indexes. For submodularity they are
            A, A + u, B and B + u, where B contains A and u is one more row. For monotonicity they
            are A and A + u. For non-negativity there is one set.
        values: The function's value on each of the sets.
    """

    broken: str
    sets: list[Array]
    values: list[float]


def find_counterexamples(
    function: Function, rows: Rows, largest: int, trials: int, seed: int
) -> list[Counterexample]:
    """Test on random sets whether `function` is submodular and non-negative, and return failures.

    If the function claims to be monotone, that is tested too. The result has one counterexample for
    each property that fails. Each of the `trials` uses a set of up to `largest` of the `rows`.
    """
    # A trial draws a set, a subset of it, and one more row. Early trials draw small sets, so that
    # the examples are short.
    rng = np.random.default_rng(seed % 2**64)
    rows = function.ready(rows)
    found: dict[str, Counterexample] = {}
    for trial in range(trials if len(rows) else 0):
        max_size = max(round(min(largest + 1, len(rows)) ** min(2 * trial / trials + 0.1, 1)), 2)
        drawn = rng.permutation(len(rows))[: rng.integers(2, max_size + 1)]
        extra, big = drawn[:1], drawn[1:]
        small = big[: rng.integers(max(len(big), 1))]
        sets = [small, np.append(small, extra), big, np.append(big, extra)]
        values = [function.value(rows.take(members)) for members in sets]
        # A smaller violation may be the rounding of float32.
        tolerance = 1e-6 * max(map(abs, values))
        if values[3] - values[2] > values[1] - values[0] + tolerance:
            found.setdefault("submodular", Counterexample("submodular", sets, values))
        if function.monotone and values[3] < values[2] - tolerance:
            found.setdefault("monotone", Counterexample("monotone", sets[2:], values[2:]))
        for members, value in zip(sets, values, strict=True):
            if value < -tolerance:
                found.setdefault("non-negative", Counterexample("non-negative", [members], [value]))
    return list(found.values())

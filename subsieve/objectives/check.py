"""Looking for counterexamples to what the algorithm assumes of an objective."""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function


@dataclass(frozen=True)
class Counterexample:
    """A broken property, with the sets of row indexes that show it and their values.

    For submodularity the sets are A, A + u, B and B + u, where B holds A. For monotonicity they
    are A and A + u, and for non-negativity there is one.
    """

    broken: str
    sets: list[Array]
    values: list[float]


def find_counterexamples(
    function: Function, rows: Rows, largest: int, trials: int, seed: int
) -> list[Counterexample]:
    """Try random sets of up to `largest` rows, small ones first, so that an example is short."""
    rng = np.random.default_rng(seed % 2**64)
    rows = function.ready(rows)
    found: dict[str, Counterexample] = {}
    for trial in range(trials if len(rows) else 0):
        limit = max(round(min(largest + 1, len(rows)) ** min(2 * trial / trials + 0.1, 1)), 2)
        drawn = rng.permutation(len(rows))[: rng.integers(2, limit + 1)]
        extra, big = drawn[:1], drawn[1:]
        small = big[: rng.integers(max(len(big), 1))]
        sets = [small, np.append(small, extra), big, np.append(big, extra)]
        values = [function.value(rows.take(members)) for members in sets]
        noise = 1e-6 * max(map(abs, values))
        if values[3] - values[2] > values[1] - values[0] + noise:
            found.setdefault("submodular", Counterexample("submodular", sets, values))
        if function.monotone and values[3] < values[2] - noise:
            found.setdefault("monotone", Counterexample("monotone", sets[2:], values[2:]))
        for members, value in zip(sets, values, strict=True):
            if value < -noise:
                found.setdefault("non-negative", Counterexample("non-negative", [members], [value]))
    return list(found.values())

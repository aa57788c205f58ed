"""The algorithms that can make the final choice of k rows among those kept from the stream.

The user names one with `--offline`, so called because these algorithms see all their rows at once.
Each has a proved approximation ratio. Each takes the objective, rows from `Function.prepare`, k and
a random generator, and returns the indexes of at most k rows.
"""

from collections.abc import Callable

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.double_greedy import double_greedy
from subsieve.solve.exact import exact_search
from subsieve.solve.random_greedy import random_greedy

SOLVERS: dict[str, Callable[[Function, Rows, int, np.random.Generator], Array]] = {
    "double-greedy": double_greedy,
    "random-greedy": random_greedy,
    "exact": exact_search,
}

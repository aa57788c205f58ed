"""The table from each name that `--offline` accepts to its solver.

An offline solver picks at most k of the rows that a sieve kept, with a proved approximation ratio.
It takes a function, prepared rows, k and a random generator, and returns row indexes.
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

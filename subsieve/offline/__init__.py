"""Offline solvers. Each takes prepared rows in memory, and returns the indexes of a set."""

from collections.abc import Callable

import numpy as np

from subsieve.arrays import Array
from subsieve.function import Function
from subsieve.offline.double_greedy import double_greedy
from subsieve.offline.exact import exact_search
from subsieve.offline.random_greedy import random_greedy
from subsieve.rows import Rows

SOLVERS: dict[str, Callable[[Function, Rows, int, np.random.Generator], Array]] = {
    "double-greedy": double_greedy,
    "random-greedy": random_greedy,
    "exact": exact_search,
}

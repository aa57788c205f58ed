"""The objectives in decimals of 200 digits, from the input as it is given."""

import decimal
import functools
import itertools
from decimal import Decimal

import numpy as np

DIGITS = decimal.Context(prec=200)
exactly = np.frompyfunc(lambda value: Decimal(float(value)), 1, 1)
ZERO = Decimal(0)
_SHORT = decimal.Context(prec=50)  # logarithms and powers are slow, and nothing cancels after them


def standardized(x, centre):
    mean = x.sum(axis=0) / len(x)
    spread = np.sqrt(((x - mean) ** 2).sum(axis=0) / len(x))
    constant = (x == x[0]).all(axis=0)
    return np.where(constant & centre, ZERO, x - mean * centre) / np.where(constant, 1, spread)


def unit(x):
    norms = np.sqrt((x * x).sum(axis=1, keepdims=True))
    return x / np.where(norms == 0, 1, norms)


def squares(x):
    return ((x[:, None] - x) ** 2).sum(axis=2)


def variance(x):
    return squares(x).sum() / (2 * len(x) ** 2)


def similarities(x, name, gamma=None):
    if name == "rbf":
        gamma = Decimal(gamma) if gamma else 1 / (variance(x) or Decimal(1))
        falling = np.frompyfunc(lambda t: _SHORT.exp(-t) if t < 2000 else ZERO, 1, 1)
        return falling(gamma * squares(x))
    return x @ x.T if name == "dot" else (1 + unit(x) @ unit(x).T) / 2


def log1p(value):
    return value if value < Decimal("1e-20") else _SHORT.ln(1 + value)


def log_det(s):
    total = ZERO
    while len(s):
        total += log1p(s[0, 0])
        s = s[1:, 1:] - np.outer(s[0, 1:], s[0, 1:] / (1 + s[0, 0]))
    return total


def pairs(s, members):
    return sum((s[u, v] for u, v in itertools.combinations(members, 2)), ZERO)


def in_floats(f):
    """f on any collection of row numbers, remembered."""

    @functools.cache
    def of_set(members):
        with decimal.localcontext(DIGITS):
            return float(f(sorted(members))) if members else 0.0

    return lambda members: of_set(frozenset(map(int, members)))

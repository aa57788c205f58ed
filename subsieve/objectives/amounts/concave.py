"""The concave functions φ, and a quadrature of each as a sum of exponentials."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array


class Concave(NamedTuple):
    """φ(z) = ∫ (1 − e^{−tz})·density(t) d(log t)."""

    apply: Callable[[Array], Array]
    density: Callable[[Array], Array]
    last_rate: float  # the density is negligible above this t


CONCAVE = {
    "sqrt": Concave(np.sqrt, lambda t: 0.5 / np.sqrt(np.pi * t), math.inf),
    "log1p": Concave(np.log1p, lambda t: np.exp(-t), 25.0),
    "saturate": Concave(lambda z: z / (1 + z), lambda t: t * np.exp(-t), 25.0),
}

# The trapezoid rule in log t with this step is off by less than 1e-5 of φ. Each rate is twice the
# one before, so its exponential is the square of the one before.
_STEP = math.log(2)
_LINEAR_BELOW = 1e-4  # where t·z is below this, 1 − e^{−tz} is taken for t·z
_FLAT_ABOVE = 16.0  # where it is above this, for 1
_TAIL = np.arange(1, 80)  # nodes that are lumped at either end
_FEW_ENTRIES = 4096  # up to here, one call for all rates is quicker than squaring


class Quadrature(NamedTuple):
    """The rates t = 2^node and their weights, then the lumped weights of z and of [z > 0]."""

    rates: Array
    weights: Array
    low: float
    high: float


@functools.lru_cache(maxsize=1024)
def rule(concave: str, nodes: range) -> Quadrature:
    density, rates = CONCAVE[concave].density, np.exp2(np.array(nodes, np.float64))
    below, above = rates[0] * np.exp2(-_TAIL * 1.0), rates[-1] * np.exp2(_TAIL * 1.0)
    low, high = float(density(below) @ below), float(density(above).sum())
    return Quadrature(rates, _STEP * density(rates), _STEP * low, _STEP * high)


def nodes_for(concave: str, least: float, most: float, linear: float = _LINEAR_BELOW) -> range:
    """The nodes that sums from `least` to `most` need."""
    stop = math.ceil(math.log2(min(_FLAT_ABOVE / least, CONCAVE[concave].last_rate))) + 1
    return range(min(math.floor(math.log2(linear / most)), stop - 1), stop)


def decays(z: Array, rates: Array) -> Iterator[tuple[slice, Array]]:
    """e^{−tz} − 1 for runs of the rates t, along a new first axis. Each may overwrite the last."""
    if z.size <= _FEW_ENTRIES and rates[0] > 1e-12 and rates[-1] < 1e12:  # within float32
        decay = np.multiply.outer(-rates.astype(np.float32), z)
        yield slice(0, len(rates)), np.expm1(decay, out=decay)
        return
    decay = np.expm1(z * -np.float32(rates[0]))[None]
    scratch = np.empty_like(decay)
    for node in range(len(rates)):
        yield slice(node, node + 1), decay
        decay *= np.add(decay, 2, out=scratch)

"""Concave functions φ, such as √z, and their approximation by sums of exponentials.

The objective `feature-based` applies φ to a feature's total Z over the picks. If rows are picked
independently at random, it needs the expectation of φ(Z). That is hard for φ itself, but easy for
e^{−tZ}, whose expectation is a product over the rows.

Each φ is an integral of 1 − e^{−tz} over the *rate* t, and a quadrature turns the integral into a
short sum. The rates are powers of 2, and a rate's exponent is called its *node*.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array


class Concave(NamedTuple):
    """A concave function φ(z), such as √z, together with a way to write it as an integral.

        φ(z) = ∫ (1 − e^{−tz})·density(t) dt/t,  for t from 0 to ∞

    This form is useful for a random z, because the mean of e^{−tz} is easier to compute than the
    mean of φ(z).

    Attributes:
        apply: φ itself.
        density: The function of t in the integral.
        last_rate: The t above which the density is negligible.
    """

    apply: Callable[[Array], Array]
    density: Callable[[Array], Array]
    last_rate: float


CONCAVE = {
    "sqrt": Concave(np.sqrt, lambda t: 0.5 / np.sqrt(np.pi * t), math.inf),
    "log1p": Concave(np.log1p, lambda t: np.exp(-t), 25.0),
    "saturate": Concave(lambda z: z / (1 + z), lambda t: t * np.exp(-t), 25.0),
}

# The step of the trapezoid rule in log t. With this step, the rule is off by less than 1e-5 of φ.
# Each rate is twice the one before, so its exponential is the square of the one before.
_STEP = math.log(2)
# Where t·z is below this, 1 − e^{−tz} is replaced by t·z.
_LINEAR_BELOW = 1e-4
# Where t·z is above this, 1 − e^{−tz} is replaced by 1, which is off by about 1e-7 at most.
_FLAT_ABOVE = 16.0
# How far the nodes reach that are merged into one term at either end of a quadrature. The weights
# of any further nodes are negligible.
_TAIL = np.arange(1, 80)
# For up to this many entries, one numpy call for all rates is quicker than squaring from rate to
# rate. The value is a guess.
_FEW_ENTRIES = 4096


class Quadrature(NamedTuple):
    """The coefficients of an approximation to a concave function φ(z), such as √z, for z ≥ 0.

        φ(z) ≈ low·z + Σᵢ weights[i]·(1 − e^{−rates[i]·z}) + high·[z > 0]

    Here [z > 0] is 1 for a positive z, and 0 otherwise.
    """

    # The sum is cut from an infinite one. `low` replaces the terms with rates below `rates`, which
    # are nearly linear in z. `high` replaces those with higher rates, which are nearly constant for
    # z > 0.

    rates: Array
    weights: Array
    low: float
    high: float


@functools.lru_cache(maxsize=1024)
def quadrature_for(concave: str, nodes: range) -> Quadrature:
    """Return the rates and weights that approximate a concave function φ(z) by exponentials.

    `concave` names φ, such as "sqrt". The approximation has a term weight·(1 − e^{−rate·z}) for
    each integer n in `nodes`, with rate = 2ⁿ.
    """
    density, rates = CONCAVE[concave].density, np.exp2(np.array(nodes, np.float64))
    below, above = rates[0] * np.exp2(-_TAIL * 1.0), rates[-1] * np.exp2(_TAIL * 1.0)
    low, high = float(density(below) @ below), float(density(above).sum())
    return Quadrature(rates, _STEP * density(rates), _STEP * low, _STEP * high)


def nodes_for(concave: str, least: float, most: float, linear: float = _LINEAR_BELOW) -> range:
    """Return which exponentials are needed to approximate a concave function φ(z), such as √z.

    φ is approximated by a weighted sum of terms 1 − e^{−tz}, with t = 2^node for integer nodes. The
    result is the range of nodes that matter for z from `least` to `most`. At lower nodes t·z is
    below `linear`, so the term is nearly linear in z. At higher nodes the term is nearly constant,
    or has a negligible weight.
    """
    stop = math.ceil(math.log2(min(_FLAT_ABOVE / least, CONCAVE[concave].last_rate))) + 1
    return range(min(math.floor(math.log2(linear / most)), stop - 1), stop)


def decays(z: Array, rates: Array) -> Iterator[tuple[slice, Array]]:
    """Compute e^{−tz} − 1 for each number t in `rates` and each entry of `z`, in chunks of `rates`.

    Yield pairs (chunk, values), where `chunk` is a slice and `values[i]` has the results for t =
    `rates[chunk][i]`. Each rate must be twice the one before. The next pair may overwrite `values`.
    """
    # Concave functions of z, such as √z, are approximated by weighted sums of these terms.
    if z.size <= _FEW_ENTRIES and rates[0] > 1e-12 and rates[-1] < 1e12:  # within float32
        decay = np.multiply.outer(-rates.astype(np.float32), z)
        yield slice(0, len(rates)), np.expm1(decay, out=decay)
        return
    decay = np.expm1(z * -np.float32(rates[0]))[None]
    scratch = np.empty_like(decay)
    for node in range(len(rates)):
        yield slice(node, node + 1), decay
        # Doubling t squares e^{−tz}. For d = e^{−tz} − 1, that turns d into d·(d + 2).
        decay *= np.add(decay, 2, out=scratch)

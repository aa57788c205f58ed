"""The settings of the streaming algorithm, which keeps each row whose gain reaches a threshold.

The settings say how high the thresholds are, how many are tried, and with what probability a kept
row enters the solution. They also determine what fraction of the optimum is guaranteed.

`resolve` turns the user's `--preset`, and any settings that the user overrides, into a `Parameters`
object. docs/algorithm.md lists the presets and their formulas.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError, option, suggest

# The default ε of the preset "exhaustive", which guarantees 1/(3 + ε) of the optimum.
DEFAULT_EPSILON = 0.5
# The largest number that `--samples` accepts. The value is a guess.
MAX_SAMPLES = 10_000


def _double_greedy_alpha(p: float) -> float:
    """Return the approximation ratio of double greedy when it picks the fraction p of its rows."""
    # For k of n rows, the ratio is 1/(1 + n/(2√((n − k)k))). For p ≥ 1/2 it is 1/2.
    # Each row that a sieve keeps has the weight p, and the weights add up to at most k. So a sieve
    # with room left holds fewer than n = k/p rows.
    return 1 / (1 + 1 / (2 * math.sqrt(p - p * p))) if p < 0.5 else 0.5


# The approximation ratio α of each offline solver, as a function of the row weight p.
ALPHAS: dict[str, Callable[[float], float]] = {
    "double-greedy": _double_greedy_alpha,
    "random-greedy": lambda p: 1 / math.e,
    "exact": lambda p: 1.0,
}
PRESETS = ("default", "polynomial", "exhaustive")


@dataclass(frozen=True)
class Parameters:
    """The constants of the streaming algorithm of Alaluf and Feldman, "Making a Sieve Random".

    The algorithm guesses the best value τ that k rows can have, and keeps each row whose marginal
    gain is at least cτ/k. It keeps at most about k/p rows. At the end, an in-memory solver picks k
    of them.

    Attributes:
        preset: The value of `--preset`, which names the set of default constants.
        p: The weight of a kept row. Gains are averaged over random subsets of the kept rows, which
            hold each row with this probability.
        c: The factor in the threshold cτ/k.
        grid_step: The spacing of the guesses, which are the powers of 1 + grid_step.
        offline: The name of the in-memory solver.
        always_solve: Whether to run that solver even where plain greedy is proved good enough.
        tau: The only guess to try, or None to try a whole range.
        samples: How many random subsets are drawn to estimate a gain, or "theory" for as many as
            the paper requires. With None, gains are estimated only if there is no exact formula.
    """

    preset: str
    p: float
    c: float
    grid_step: float
    offline: str
    always_solve: bool
    tau: float | None
    samples: int | str | None

    @property
    def alpha(self) -> float:
        """Return the approximation ratio of the solver that picks k rows after the stream ends."""
        return ALPHAS[self.offline](self.p)

    @property
    def paper_share(self) -> float:
        """Return the streaming algorithm's approximation ratio, by Alaluf and Feldman's proof.

        The algorithm works from a guess τ of the best possible value. If τ is not too high, meaning
        at most the true best value, the result's expected value is at least this ratio times τ.
        """
        alpha, rest = self.alpha, 1 - self.p
        return min(self.c, alpha * (rest - self.c) / (alpha + rest**2))

    @property
    def share(self) -> float:
        """Return the fraction of the optimum that the streaming algorithm guarantees on average.

        This assumes that the algorithm guesses the optimum exactly when it sets its threshold.
        """
        # For any guess τ up to the optimum, the result's expected value is at least this ratio
        # times τ.
        # The later analysis cited in `_later_c` covers only one value of c, and proves the ratio c
        # there. Any other c gets the ratio of the original paper.
        is_later_c = math.isclose(self.c, _later_c(self.alpha, self.p), rel_tol=1e-12)
        return self.c if is_later_c else self.paper_share

    def weights(self, k: int, start: int, count: int) -> Array:
        """Return the weights of the next `count` rows that the streaming algorithm keeps.

        `start` rows have been kept so far. Each row gets the weight `self.p`, but the total may not
        exceed k. With k = 1 and p = 0.4, the first three rows get 0.4, 0.4 and 0.2.
        """
        # A weight is the probability with which the row is drawn into a candidate solution.
        return np.minimum(self.p, k - self.p * np.arange(start, start + count))

    def support(self, k: int) -> int:
        """Return the most rows that one run of the streaming algorithm keeps in order to pick k."""
        # Each kept row has the weight p, and the weights add up to at most k. That allows ⌈k/p⌉
        # rows.
        return math.ceil(k / self.p - 1e-9)


def resolve(
    preset: str = "default",
    p: float | None = None,
    c: float | None = None,
    grid_step: float | None = None,
    offline: str | None = None,
    epsilon: float | None = None,
    tau: float | None = None,
    samples: int | str | None = None,
) -> Parameters:
    """Return the streaming algorithm's constants: those of `preset`, with the user's overrides.

    Raise `InputError` for an unknown name or a value out of range.

    Args:
        preset: The name of a set of defaults.
        p: The weight of each row that the algorithm keeps. It stops when the weights add up to k.
        c: A row is kept if its gain is at least cτ/k, where τ is a guess of the best value of k
            rows. The default follows from `p` and `offline`.
        grid_step: The spacing of the guesses τ, which are the powers of 1 + grid_step.
        offline: The name of the solver that picks k of the kept rows at the end.
        epsilon: A shorthand that sets the defaults of `p` and `grid_step` to epsilon/8.
        tau: The only guess to try, in place of a whole range.
        samples: How many random subsets of the kept rows are drawn to estimate a row's gain.
            "theory" means enough for the approximation guarantee to hold.
    """
    if preset not in PRESETS:
        raise InputError(f"unknown preset {preset!r}: {suggest(str(preset), PRESETS)}")
    if offline is not None and offline not in ALPHAS:
        raise InputError(f"unknown offline solver {offline!r}: {suggest(str(offline), ALPHAS)}")
    for name, value in (("p", p), ("c", c), ("grid_step", grid_step)):
        _check_range(name, value, "between 0 and 1", lambda v: 1e-12 <= v < 1)
    _check_range("epsilon", epsilon, "above 0 and at most 1", lambda v: 1e-11 <= v <= 1)
    _check_range("tau", tau, "above 0", lambda v: 0 < v < math.inf)
    counted = isinstance(samples, Integral) and 1 <= int(samples) <= MAX_SAMPLES
    if not counted and samples not in (None, "theory"):
        raise InputError(
            f"{option('samples')} must be 'theory' or 1 to {MAX_SAMPLES:,}, not {samples!r}"
        )

    if epsilon is not None or preset == "exhaustive":
        default_p = default_step = (epsilon or DEFAULT_EPSILON) / 8
    else:
        default_p, default_step = (0.24, 0.0001) if preset == "polynomial" else (0.1464, 0.05)
    p = float(p or default_p)
    solver = offline or ("exact" if preset == "exhaustive" else "double-greedy")
    alpha = ALPHAS[solver](p)
    default_c = alpha * (1 - p) / (2 * alpha + (1 - p) ** 2)
    if preset != "polynomial":
        default_c = _later_c(alpha, p)
    return Parameters(
        preset=preset,
        p=p,
        c=float(c or default_c),
        grid_step=float(grid_step or default_step),
        offline=solver,
        always_solve=offline is not None,
        tau=None if tau is None else float(tau),
        samples=int(samples) if isinstance(samples, Integral) else samples,
    )


def _later_c(alpha: float, p: float) -> float:
    """Return the factor c in the streaming algorithm's threshold, by Alaluf et al.'s analysis.

    The algorithm keeps rows whose gain is at least cτ/k, where τ is a guess of the best value of k
    rows. It keeps up to k/p rows, and a solver with the approximation ratio `alpha` then picks k of
    them.
    """
    # For this c, Alaluf, Ene, Feldman, Nguyen and Suh (arXiv 1911.12959) prove a stronger guarantee
    # than Alaluf and Feldman's original paper does.
    return alpha * (1 - p) / (1 + alpha)


def _check_range(name: str, value: Any, wanted: str, fits: Callable[[float], bool]) -> None:
    """Raise `InputError` unless the option `name` is None or a number that `fits` accepts.

    `wanted` describes the allowed range in the message.
    """
    if value is not None and not (isinstance(value, Real) and fits(float(value))):
        raise InputError(f"{option(name)} must be a number {wanted}, not {value!r}")

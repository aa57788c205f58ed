"""The constants of the sieve algorithm, and the approximation ratio that they guarantee.

`resolve` turns the user's `--preset` and its overrides into `Parameters`, which the sieves and the
report read. docs/algorithm.md lists the presets and their formulas.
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
    """Return the approximation ratio of double greedy on the rows that a sieve kept.

    The ratio for picking k of n rows is 1/(1 + n/(2√((n − k)k))). Each kept row has the weight p,
    so a sieve with room left holds fewer than n = k/p rows. From p = 1/2, the ratio is 1/2.
    """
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
    """The constants that control the sieves in one run.

    A sieve keeps each row whose marginal gain reaches a threshold, which is based on a guess τ of
    the best value of k rows. An offline solver then picks k of the kept rows.

    Attributes:
        preset: The name of the preset that supplied the defaults.
        p: The fractional weight with which a row joins a sieve.
        c: The factor in the threshold. A row joins when its derivative is at least cτ/k.
        grid_step: The paper's ε′. The guesses τ are powers of 1 + ε′.
        offline: The name of the offline solver, whose result the paper calls S₂.
        always_solve: Whether to run that solver even where greedy is proved good enough.
        tau: The only guess to run, as in the paper's Algorithm 1. None runs a grid of guesses.
        samples: How many random sets estimate a derivative (the paper's Algorithm 3), or "theory"
            for the paper's count. None samples only if the objective has no exact formula.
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
        """Return the offline solver's approximation ratio on the rows that a sieve kept."""
        return ALPHAS[self.offline](self.p)

    @property
    def paper_share(self) -> float:
        """Return the approximation ratio that the paper proves for these constants.

        In expectation, a sieve's result reaches this fraction of its guess τ of the optimum,
        provided that τ is at most the true optimum.
        """
        alpha, rest = self.alpha, 1 - self.p
        return min(self.c, alpha * (rest - self.c) / (alpha + rest**2))

    @property
    def share(self) -> float:
        """Return the best approximation ratio proved for these constants, relative to a guess τ.

        τ is a sieve's guess of the optimum, and must not exceed the true optimum. The ratio is
        `paper_share`, except at the one threshold factor c that the authors' later analysis covers,
        where the ratio is c itself.
        """
        is_later_c = math.isclose(self.c, _later_c(self.alpha, self.p), rel_tol=1e-12)
        return self.c if is_later_c else self.paper_share

    def weights(self, k: int, start: int, count: int) -> Array:
        """Return the weights of the next `count` rows to join a sieve that holds `start` rows.

        Each weight is min(p, k − ‖x‖₁), where ‖x‖₁ is the total weight before the row joins.
        """
        return np.minimum(self.p, k - self.p * np.arange(start, start + count))

    def support(self, k: int) -> int:
        """Return the number of rows in a full sieve, whose weights of p each add up to k."""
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
    """Return the sieve's constants for a preset, with any that the user gave as overrides.

    A constant that is not given is derived from the others. `epsilon` sets the defaults of both `p`
    and `grid_step` to epsilon/8. Raise `InputError` for an unknown name or a value out of range.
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
    """Return the threshold factor c = α(1 − p)/(1 + α), at which a stronger guarantee is proved.

    A sieve keeps rows whose gain is at least cτ/k, for a guess τ of the optimum. α is the offline
    solver's approximation ratio, and p is the weight of a kept row. The proof is the later analysis
    by Alaluf, Ene, Feldman, Nguyen and Suh (arXiv 1911.12959).
    """
    return alpha * (1 - p) / (1 + alpha)


def _check_range(name: str, value: Any, wanted: str, fits: Callable[[float], bool]) -> None:
    """Raise `InputError` unless the option `name` is None or a number that `fits` accepts.

    `wanted` describes the allowed range in the message.
    """
    if value is not None and not (isinstance(value, Real) and fits(float(value))):
        raise InputError(f"{option(name)} must be a number {wanted}, not {value!r}")

"""The paper's constants: presets, overrides, and the share of the optimum that they prove."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError, option, suggest

DEFAULT_EPSILON = 0.5
MAX_SAMPLES = 10_000


def _double_greedy_alpha(p: float) -> float:
    """1/(1 + n/(2√((n − k)k))) at n = k/p rows, which no sieve that is still open reaches."""
    return 1 / (1 + 1 / (2 * math.sqrt(p - p * p))) if p < 0.5 else 0.5


ALPHAS: dict[str, Callable[[float], float]] = {
    "double-greedy": _double_greedy_alpha,
    "random-greedy": lambda p: 1 / math.e,
    "exact": lambda p: 1.0,
}
PRESETS = ("default", "polynomial", "exhaustive")


@dataclass(frozen=True)
class Parameters:
    """The constants of one run.

    Attributes:
        p: The weight with which a row joins a sieve.
        c: A row joins when its derivative is at least cτ/k.
        grid_step: ε′. The guesses τ are powers of 1 + ε′.
        offline: The solver for S₂.
        always_solve: Run that solver even where greedy's result is already certified.
        tau: The only guess, for Algorithm 1.
        samples: For Algorithm 3, a count or "theory". None samples only where it must.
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
        """The share of its support's optimum that the offline solver reaches."""
        return ALPHAS[self.offline](self.p)

    @property
    def paper_share(self) -> float:
        """The share of τ that the paper proves for any τ up to the optimum."""
        alpha, rest = self.alpha, 1 - self.p
        return min(self.c, alpha * (rest - self.c) / (alpha + rest**2))

    @property
    def share(self) -> float:
        """The same, or c itself at the c that the authors' later analysis covers."""
        later = math.isclose(self.c, _later_c(self.alpha, self.p), rel_tol=1e-12)
        return self.c if later else self.paper_share

    def weights(self, k: int, start: int, count: int) -> Array:
        """min(p, k − ‖x‖₁) for the rows that join a sieve after `start` others."""
        return np.minimum(self.p, k - self.p * np.arange(start, start + count))

    def support(self, k: int) -> int:
        """The number of rows in a full sieve."""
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
    """A preset with its overrides. What is not given follows from what is."""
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
        own_p = own_step = (epsilon or DEFAULT_EPSILON) / 8
    else:
        own_p, own_step = (0.24, 0.0001) if preset == "polynomial" else (0.1464, 0.05)
    p = float(p or own_p)
    solver = offline or ("exact" if preset == "exhaustive" else "double-greedy")
    alpha = ALPHAS[solver](p)
    own_c = alpha * (1 - p) / (2 * alpha + (1 - p) ** 2)
    if preset != "polynomial":
        own_c = _later_c(alpha, p)
    return Parameters(
        preset=preset,
        p=p,
        c=float(c or own_c),
        grid_step=float(grid_step or own_step),
        offline=solver,
        always_solve=offline is not None,
        tau=None if tau is None else float(tau),
        samples=int(samples) if isinstance(samples, Integral) else samples,
    )


def _later_c(alpha: float, p: float) -> float:
    return alpha * (1 - p) / (1 + alpha)


def _check_range(name: str, value: Any, wanted: str, fits: Callable[[float], bool]) -> None:
    if value is not None and not (isinstance(value, Real) and fits(float(value))):
        raise InputError(f"{option(name)} must be a number {wanted}, not {value!r}")

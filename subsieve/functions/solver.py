"""The offline algorithms that a function hands over as the ones that suit it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows

if TYPE_CHECKING:
    from subsieve.functions.function import Function

# Where derivatives are costly, optional work is done only on so many rows.
_FEW_TO_SOLVE, _FEW_TO_BOUND = 256, 512


@dataclass(frozen=True)
class Solver(ABC):
    """Greedy, local search and the gradient on prepared rows, and what optional work is worth it.

    Attributes:
        cheap: A derivative costs no more than reading the row.
    """

    cheap: bool = False
    gradient_rows: ClassVar[int]  # the most rows on which `gradient` is quick

    @abstractmethod
    def extend(
        self, function: "Function", rows: Rows, k: int, floor: float, picks: list[int]
    ) -> None:
        """Add the row of the highest gain to `picks`, until there are k or it is below `floor`."""

    @abstractmethod
    def improve(
        self,
        function: "Function",
        rows: Rows,
        k: int,
        picks: Array,
        effort: float,
        rng: np.random.Generator,
    ) -> Array:
        """A set of at most k rows that is at least as good as `picks`, which are not none."""

    @abstractmethod
    def gradient(self, function: "Function", rows: Rows) -> Callable[[Array], Array]:
        """∇F as a function of x, for an x that lives on these rows."""

    @property
    def spare_guesses(self) -> bool:
        """Whether to run some guesses that the proof does not need."""
        return self.cheap

    def worth_solving(self, support_size: int) -> bool:
        """Whether to run greedy on a support where the proof does not need it."""
        return self.cheap or support_size <= _FEW_TO_SOLVE

    def worth_bounding(self, support_size: int, pool_size: int) -> bool:
        """Whether to take a bound from a sieve's x."""
        return support_size <= self.gradient_rows and (self.cheap or pool_size <= _FEW_TO_BOUND)

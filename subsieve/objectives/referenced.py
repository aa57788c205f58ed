"""Functions that sum a term over all rows v of the data, and so work on a reference sample."""

from abc import abstractmethod

import numpy as np

from subsieve.blocks.arrays import Array, spans
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function
from subsieve.functions.solver import Solver
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import kernel_settings
from subsieve.offline.solvers import Lazy

_CACHE_FLOATS = 1 << 16  # temporaries of this size stay in the CPU's second-level cache


class Referenced(Function):
    """Prepares the column `similar`: each row's similarity to every reference row."""

    monotone = nonnegative = True
    solver: Solver = Lazy()

    def __init__(self, kernel: Kernel, population: Population) -> None:
        self.kernel, self.settings = kernel, kernel_settings(kernel)
        self.reference, self.weights = population.reference["x"], population.weights
        self.estimated = not population.complete
        self.row_bytes = 4 * len(self.weights)

    @abstractmethod
    def running_totals(self, similar: Array, block: Rows, carried: Array) -> tuple[Array, Array]:
        """The block's share of f after each pick, and a state a row to carry to further picks."""

    def prepare(self, rows: Rows) -> Rows:
        if "similar" in rows.columns:
            return rows
        return rows.adding(similar=self.kernel.matrix(rows["x"], self.reference))

    def tally(self, picks: Rows, block: Rows) -> Array:
        totals = np.zeros(len(picks) + 1)
        for outer in spans(len(block) if self.estimated else 0, 4096):
            part = block.take(outer)
            carried: Array = np.zeros(len(part), np.float32)
            for span in spans(len(picks), 256):
                similar = self.kernel.matrix(picks["x"][span], part["x"], padded=False)
                running, carried = self.running_totals(similar, part, carried)
                totals[1:][span] += running
        return np.diff(totals)

    def exact_gains(self, picks: Rows) -> Array:
        return np.zeros(len(picks)) if self.estimated else super().exact_gains(picks)


def excess(similar: Array, levels: Array, weights: Array) -> Array:
    """Σⱼ Σᵥ weights[j, v]·max(0, similar[u, v] − levels[j, v]) for each row u."""
    totals, weights = np.zeros(len(similar)), weights.astype(np.float32, copy=False)
    for some in spans(len(levels), _CACHE_FLOATS // levels.shape[1]):
        own, flat = levels[some], weights[some].ravel()
        for span in spans(len(similar), _CACHE_FLOATS // own.size):
            above = np.maximum(similar[span, None], own)
            above -= own
            totals[span] += np.vecdot(above.reshape(len(above), -1), flat)
    return totals

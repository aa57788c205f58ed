"""The solver for facility location: greedy selection, local search, and a bound on the optimum.

The algorithms are in the other modules of this package, and `CoverSolver` puts them behind one
interface. The facility-location objective subclasses it to supply the rows and their similarity.
"""

import dataclasses
from abc import ABC, abstractmethod

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.cover import swaps
from subsieve.solve.cover.bound import cover_bound
from subsieve.solve.cover.by_regions import greedy_on
from subsieve.solve.cover.gains import DenseGains, SparseGains
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import SparseSimilarities
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints
from subsieve.solve.solver import Solver, solver_for

# The relative error that we allow for in a sum of float32 similarities.
_ROUNDING = 1e-5
# In `_ranked_in_phases`, the number of ranked picks grows by this factor in each phase. The value
# is a guess.
_GROWTH = 12
# Each phase samples this many clients for each pick, and at least the second number in total. Both
# values are guesses.
_CLIENTS_PER_PICK, _LEAST_CLIENTS = 8, 2048


class CoverSolver(Solver, ABC):
    """The solver for facility location, which picks rows so that every row has a similar pick.

    It works directly on the matrix of similarities between rows.
    """

    # If the matrix is too large for memory, greedy uses `surrogate`, an approximation of the
    # objective.

    @abstractmethod
    def make_instance(self) -> FacilityInstance:
        """Return the data for facility location: the vectors, their weights and the similarity.

        The rows that may be picked must be `self.rows`.
        """

    def __init__(
        self,
        function: Function,
        rows: Rows,
        limits: RowConstraints,
        surrogate: Function | None = None,
    ) -> None:
        super().__init__(function, rows, limits, surrogate)
        self.instance = self.make_instance()

    def gains(self, picks: Array) -> Gains:
        instance = self.instance
        if instance.fits:
            return DenseGains(instance.similar, instance.weights, instance.base, picks)
        if self.surrogate is self.function:
            return super().gains(picks)
        return solver_for(self.surrogate, self.prepared, self.limits).gains(picks)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        return swaps.improve(self.instance, picks, self.limits, effort)

    def bound(self, picks: Array, effort: float, prices: Array | None = None) -> float:
        return cover_bound(self.instance, picks, self.limits.capacity.count, effort, prices)

    def value(self, picks: Array) -> float:
        exact = self.instance.fits or self.surrogate is self.function
        return self.instance.value(picks) if exact else super().value(picks)

    def singles(self) -> Array:
        instance = self.instance
        parts = instance.by_blocks(
            lambda at, s: s.gains(instance.weights[at], instance.base[at]), "Scoring rows"
        )
        return np.asarray(sum(parts) * (1 + _ROUNDING))

    def gain_rounding_error(self, picks: Array) -> float:
        return 0.0

    def exact_gains(self, picks: Array) -> Array:
        instance = self.instance
        if not instance.fits:
            return super().exact_gains(picks)
        return instance.similar.assign(picks, instance.weights, instance.base.copy())

    def ranked(self, picks: Array) -> Array:
        picks = np.sort(picks)
        instance = self.instance.among(picks)
        if len(picks) <= 1:
            return picks
        if not instance.fits:
            return np.asarray(picks[_ranked_in_phases(instance)])
        return np.asarray(
            picks[
                greedy_on(instance.similar.matrix, instance.weights, instance.base, len(picks))[0]
            ]
        )


def _ranked_in_phases(instance: FacilityInstance) -> Array:
    """Return all candidates' indexes, about in the order in which greedy would pick them.

    This is for facility-location problems whose similarity matrix is too large for memory, so gains
    are estimated on samples of the data.
    """
    # Each phase appends more candidates to the ranking than the last, and uses a larger sample.
    # To save memory, a phase keeps only the similarities that beat the picks of earlier phases.
    shuffled = np.argsort(mix(np.arange(instance.shape[0])))
    ranked, waiting = NO_ROWS, np.arange(instance.shape[1])
    while len(waiting):
        target_count = max(_GROWTH * len(ranked), _GROWTH)
        target_count = target_count if 2 * target_count < instance.shape[1] else instance.shape[1]
        sampled = shuffled[: max(_CLIENTS_PER_PICK * target_count, _LEAST_CLIENTS)]
        sample = instance
        if len(sampled) < len(shuffled):
            columns = {n: getattr(instance, n)[sampled] for n in ("clients", "weights", "base")}
            sample = dataclasses.replace(instance, **columns)
        unranked = sample.among(waiting[: max(len(sampled) // 2, target_count)])
        levels = sample.among(ranked).levels(np.arange(len(ranked)))
        lists: Ragged = concat(unranked.by_blocks(lambda at, s: s.above(levels[at]), "Ranking"))  # noqa: B023
        gains = SparseGains(
            SparseSimilarities(lists.transposed(unranked.shape[1])),
            unranked.weights,
            levels,
            NO_ROWS,
        )
        chosen = FeasibleSet(
            RowConstraints.of_count(unranked.shape[1], target_count - len(ranked), fill=True)
        )
        greedy(gains, chosen)
        taken = chosen.rows
        ranked, waiting = np.concatenate([ranked, waiting[taken]]), np.delete(waiting, taken)
    return ranked

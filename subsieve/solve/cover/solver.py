"""Facility location's gains, swaps and bound, on its similarities."""

import dataclasses
from abc import ABC, abstractmethod

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.cover import swaps
from subsieve.solve.cover.bound import cover_bound
from subsieve.solve.cover.by_patches import greedy_on
from subsieve.solve.cover.gains import DenseGains, SparseGains
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import SparseSimilarities
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints
from subsieve.solve.solver import Solver, solver_for

_ROUNDING = 1e-5  # the share that a sum of float32 similarities may be off by
_GROWTH = 12  # of the ranked picks, from phase to phase
_CLIENTS_A_PICK, _LEAST_CLIENTS = 8, 2048


class CoverSolver(Solver, ABC):
    """Where the matrix is too large to hold, greedy goes by the stand-in."""

    @abstractmethod
    def make_instance(self) -> FacilityInstance: ...

    def __init__(
        self,
        function: Function,
        rows: Rows,
        limits: RowConstraints,
        stand_in: Function | None = None,
    ) -> None:
        super().__init__(function, rows, limits, stand_in)
        self.instance = self.make_instance()

    def gains(self, picks: Array) -> Gains:
        own = self.instance
        if own.fits:
            return DenseGains(own.similar, own.weights, own.base, picks)
        if self.stand_in is self.function:
            return super().gains(picks)
        return solver_for(self.stand_in, self.prepared, self.limits).gains(picks)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        return swaps.improve(self.instance, picks, self.limits, effort)

    def bound(self, picks: Array, effort: float, prices: Array | None = None) -> float:
        return cover_bound(self.instance, picks, self.limits.capacity.count, effort, prices)

    def value(self, picks: Array) -> float:
        exact = self.instance.fits or self.stand_in is self.function
        return self.instance.value(picks) if exact else super().value(picks)

    def singles(self) -> Array:
        own = self.instance
        parts = own.by_blocks(lambda at, s: s.gains(own.weights[at], own.base[at]), "Scoring rows")
        return np.asarray(sum(parts) * (1 + _ROUNDING))

    def doubt(self, picks: Array) -> float:
        return 0.0

    def exact_gains(self, picks: Array) -> Array:
        own = self.instance
        if not own.fits:
            return super().exact_gains(picks)
        return own.similar.serve(picks, own.weights, own.base.copy())

    def ranked(self, picks: Array) -> Array:
        picks = np.sort(picks)
        own = self.instance.among(picks)
        if len(picks) <= 1:
            return picks
        if not own.fits:
            return np.asarray(picks[_ranked_in_phases(own)])
        return np.asarray(
            picks[greedy_on(own.similar.matrix, own.weights, own.base, len(picks))[0]]
        )


def _ranked_in_phases(instance: FacilityInstance) -> Array:
    """About the order in which greedy would take all candidates.

    Each phase looks at enough clients to tell its picks apart, and only at similarities that beat
    what the earlier phases have reached.
    """
    shuffled = np.argsort(mix(np.arange(instance.shape[0])))
    ranked, waiting = NO_ROWS, np.arange(instance.shape[1])
    while len(waiting):
        goal = max(_GROWTH * len(ranked), _GROWTH)
        goal = goal if 2 * goal < instance.shape[1] else instance.shape[1]
        some = shuffled[: max(_CLIENTS_A_PICK * goal, _LEAST_CLIENTS)]
        sample = instance
        if len(some) < len(shuffled):
            columns = {n: getattr(instance, n)[some] for n in ("clients", "weights", "base")}
            sample = dataclasses.replace(instance, **columns)
        own = sample.among(waiting[: max(len(some) // 2, goal)])
        levels = sample.among(ranked).levels(np.arange(len(ranked)))
        lists: Ragged = concat(own.by_blocks(lambda at, s: s.above(levels[at]), "Ranking"))  # noqa: B023
        gains = SparseGains(
            SparseSimilarities(lists.transposed(own.shape[1])), own.weights, levels, NO_ROWS
        )
        chosen = FeasibleSet(RowConstraints.of_count(own.shape[1], goal - len(ranked), fill=True))
        greedy(gains, chosen)
        taken = chosen.rows
        ranked, waiting = np.concatenate([ranked, waiting[taken]]), np.delete(waiting, taken)
    return ranked

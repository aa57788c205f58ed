"""For dispersion: the draft is half of the picks, as central rows of the sample.

Farthest-first goes on from it, among the rows that the scan finds farthest.
"""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix, largest, ranks_by_label, row_dots
from subsieve.base.rows import Rows
from subsieve.base.top_rows import as_list_entries
from subsieve.columns.initial import candidates
from subsieve.geometry.distances import Anchors
from subsieve.geometry.offsets import relative_to
from subsieve.objectives.dispersion import recentre_picks, squared_covering_radius
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem
from subsieve.routes.whole.searches.in_pool import PoolSearch
from subsieve.routes.whole.searches.search import SearchInput, SearchResult
from subsieve.solve.farthest import farthest_first
from subsieve.solve.solver import Solver, solver_for

_OF_ALL = -1  # the list beside those of the zones
_INNER, _CLEARLY, _FEW_PICKS = 1 / 5, 0.9, 256  # the first two are of squared distances
_CUTS, _RINGS, _RING_RATIO = 4, 16, 1.5


@dataclass(frozen=True)
class DistanceSearch(PoolSearch):
    """Around each pick of the draft, planes and rings cut zones, and each lists its farthest rows.

    Attributes:
        inner: The squared distance within which there are no zones.
    """

    anchors: Anchors | None = None
    inner: float = 0.0

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "DistanceSearch"]:
        function, rows = problem.function, problem.function.ready(sample)
        picks, levels = farthest_first(rows["x"], -(-job.k // 2), problem.initial.columns.get("x"))
        warm_start = sample.take(
            recentre_picks(function, rows, picks[levels > 0], job.search.effort)
        )
        served = Rows.concat([problem.initial, warm_start])
        inner = float(levels[-1]) * _INNER if len(levels) > 1 else 0.0
        complete = len(sample) + len(problem.found) >= problem.summary.rows
        return warm_start, DistanceSearch(
            anchors=None if complete else Anchors(served["x"]), inner=inner
        )

    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        rows, count = (
            candidates(block).in_order(),
            job.sizes.top_row_count(problem.summary.rows) // 2,
        )
        if self.anchors is None or not len(rows):
            return Rows(), Rows()
        nearest, away = self.anchors.nearest(rows["x"])
        zones = self._zones(rows["x"], nearest, away)
        places = math.ceil(count / len(self.anchors) / 2**_CUTS)
        far = np.flatnonzero((ranks_by_label(zones, -away) < places) & (away > self.inner))
        lists = [
            as_list_entries(rows, far, zones, places, away),
            as_list_entries(rows, largest(away, count), _OF_ALL, count, away),
        ]
        return Rows.concat(lists), Rows()

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        function, rows, sieved = problem.function, gathered.pool, gathered.sieved
        if job.search.polish and not job.search.constraints:
            solver = solver_for(function, rows, gathered.limits)
            picks = self._continued(job, solver, rows.find(problem.warm_start_uids))
            own, to_beat = (function.value(rows.take(each)) for each in (picks, sieved))
            if own >= to_beat or (job.search.exactly_k and len(sieved) < len(picks)):
                return SearchResult(picks, sieved, gathered.limits.capacity)
        return super().best(job, problem, gathered._replace(top_rows=Rows()))

    def _continued(self, job: Job, solver: Solver, warm_start: Array) -> Array:
        """Where outliers that the sample missed need most of the picks, it starts afresh."""
        function, rows, (picks, levels) = solver.function, solver.rows, solver.greedy(warm_start)
        if job.k > _FEW_PICKS and levels.min(initial=np.inf) < self.inner / _INNER:
            return picks
        fresh = solver.greedy()[0]
        clearly = _CLEARLY * squared_covering_radius(function, rows, picks)
        return (
            fresh
            if len(fresh) and squared_covering_radius(function, rows, fresh) < clearly
            else picks
        )

    def _zones(self, x: Matrix, nearest: Array, away: Array) -> Array:
        assert self.anchors is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            rings = np.log(away / self.inner) / math.log(_RING_RATIO**2)
        zones = nearest * _RINGS + np.nan_to_num(rings).clip(0, _RINGS - 1).astype(np.int64)
        quarter_turns = np.arange(self.anchors.x.shape[1]) * math.pi / 2
        x = relative_to(x, self.anchors.origin, x.dtype)
        anchors = relative_to(self.anchors.x, self.anchors.origin, x.dtype)
        for cut in range(_CUTS):  # with two features, the planes are evenly spaced
            normal = np.cos(math.pi * cut / _CUTS * (1 + quarter_turns // math.pi) + quarter_turns)
            zones = 2 * zones + (row_dots(x, normal) > row_dots(anchors, normal)[nearest])
        return np.asarray(zones)

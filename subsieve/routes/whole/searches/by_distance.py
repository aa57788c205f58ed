"""The search for the objective `dispersion`, which spreads the picks over the data.

Half of the picks are chosen on a random sample: they are spread far apart, and then each is moved
towards the middle of the rows around it. A pass over the whole input collects the rows that are
farthest from those picks. Farthest-first selection then takes the other half from the collected
rows.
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

# The number of the list of the farthest rows overall. Each zone has a list too, numbered from 0.
_OF_ALL = -1
# The values of the constants below are guesses.
#
# Zones begin at this fraction of the squared distance at which the warm start's last pick was made.
_INNER = 1 / 5
# A fresh start wins only if its squared covering radius is below this fraction of the other set's.
_CLEARLY = 0.9
# Up to this many picks, a fresh start is always tried.
_FEW_PICKS = 256
# The space around a pick is cut into zones by this many planes and this many rings. Each ring's
# radius is `_RING_RATIO` times that of the ring before.
_CUTS, _RINGS, _RING_RATIO = 4, 16, 1.5


@dataclass(frozen=True)
class DistanceSearch(PoolSearch):
    """The strategy that picks well-spread rows, for the objective `dispersion`.

    Half of the picks come from a random sample. A pass over the input then collects the rows
    farthest from those picks, as candidates for the other half.
    """

    # The farthest rows overall might all lie in one place. So the space around each pick is divided
    # into zones by distance and direction, and each zone's farthest rows are collected too.

    # The picks from the sample, and any rows chosen before this run. This is None if the sample
    # held all rows, so that none need collecting.
    anchors: Anchors | None = None
    # A zone ignores rows within this squared distance of their nearest anchor.
    inner: float = 0.0

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "DistanceSearch"]:
        """Choose the first half of the picks from the random `sample`, spread far apart.

        The other half is left for remote rows that the sample may have missed.

        Returns:
            The picked rows, and a search object that will later add the other half.
        """
        function, rows = problem.function, problem.function.ready(sample)
        picks, squares = farthest_first(rows["x"], -(-job.k // 2), problem.initial.columns.get("x"))
        warm_start = sample.take(
            recentre_picks(function, rows, picks[squares > 0], job.search.effort)
        )
        anchor_rows = Rows.concat([problem.initial, warm_start])
        inner = float(squares[-1]) * _INNER if len(squares) > 1 else 0.0
        complete = len(sample) + len(problem.found) >= problem.summary.rows
        return warm_start, DistanceSearch(
            anchors=None if complete else Anchors(anchor_rows["x"]), inner=inner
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
        nearest, squares = self.anchors.nearest(rows["x"])
        zones = self._zones(rows["x"], nearest, squares)
        list_size = math.ceil(count / len(self.anchors) / 2**_CUTS)
        far = np.flatnonzero((ranks_by_label(zones, -squares) < list_size) & (squares > self.inner))
        lists = [
            as_list_entries(rows, far, zones, list_size, squares),
            as_list_entries(rows, largest(squares, count), _OF_ALL, count, squares),
        ]
        return Rows.concat(lists), Rows()

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        function, rows, sieved = problem.function, gathered.pool, gathered.sieved
        if job.search.polish and not job.search.constraints:
            solver = solver_for(function, rows, gathered.limits)
            picks = self._continued(job, solver, rows.find(problem.warm_start_uids))
            value, to_beat = (function.value(rows.take(indexes)) for indexes in (picks, sieved))
            if value >= to_beat or (job.search.exactly_k and len(sieved) < len(picks)):
                return SearchResult(picks, sieved, gathered.limits.capacity)
        return super().best(job, problem, gathered._replace(top_rows=Rows()))

    def _continued(self, job: Job, solver: Solver, warm_start: Array) -> Array:
        """Return the indexes of k well-spread rows, found by greedily adding rows to `warm_start`.

        If greedy does clearly better when it starts from the empty set, that result is returned.
        """
        function, rows, (picks, squares) = solver.function, solver.rows, solver.greedy(warm_start)
        if job.k > _FEW_PICKS and squares.min(initial=np.inf) < self.inner / _INNER:
            return picks
        # The warm start comes from a sample, and outliers that the sample missed may need most of
        # the picks. A fresh start wins if it covers the rows within a clearly smaller radius.
        fresh = solver.greedy()[0]
        radius_to_beat = _CLEARLY * squared_covering_radius(function, rows, picks)
        return (
            fresh
            if len(fresh) and squared_covering_radius(function, rows, fresh) < radius_to_beat
            else picks
        )

    def _zones(self, x: Matrix, nearest: Array, squares: Array) -> Array:
        """Divide the rows `x` into zones of space, and return each row's zone number.

        Taking candidates from every zone keeps them from all lying in one place. Two rows share a
        zone if they have the same nearest pick, and lie at a similar distance and direction from
        it. For each row, `nearest` holds the index of that pick, and `squares` the squared distance
        to it.
        """
        assert self.anchors is not None
        # The distance gives the row's ring, and planes through the pick cut each ring further.
        with np.errstate(divide="ignore", invalid="ignore"):
            rings = np.log(squares / self.inner) / math.log(_RING_RATIO**2)
        zones = nearest * _RINGS + np.nan_to_num(rings).clip(0, _RINGS - 1).astype(np.int64)
        quarter_turns = np.arange(self.anchors.x.shape[1]) * math.pi / 2
        x = relative_to(x, self.anchors.origin, x.dtype)
        anchors = relative_to(self.anchors.x, self.anchors.origin, x.dtype)
        for cut in range(_CUTS):  # With two features, the planes are evenly spaced.
            normal = np.cos(math.pi * cut / _CUTS * (1 + quarter_turns // math.pi) + quarter_turns)
            zones = 2 * zones + (row_dots(x, normal) > row_dots(anchors, normal)[nearest])
        return np.asarray(zones)

"""For facility location: cluster the sample, find each cluster's best rows in the scan, and swap.

The rows that the clusters serve worst are listed too, so that a rare kind of row gets its pick
though the sample has missed it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array, ranks_by_label
from subsieve.base.hashing import hash_column
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST, as_list_entries
from subsieve.columns.constraint_columns import MASS
from subsieve.columns.initial import candidates, may_be_picked
from subsieve.geometry.centres import Centres
from subsieve.geometry.similarity import Kernel
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.problem import Problem, constraints_on, for_polish
from subsieve.routes.whole.polish_reference import ReferenceSampler, with_certain
from subsieve.routes.whole.searches.in_pool import floor_for
from subsieve.routes.whole.searches.search import Search, SearchInput, SearchResult, Shortlist
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.cover.by_regions import greedy_by_regions, greedy_on
from subsieve.solve.feasible import feasible_part
from subsieve.solve.polish import improve
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints
from subsieve.solve.solver import solver_for

_NEEDIEST_LIST, _NEEDIEST = -1, 1024
_MAX_LLOYD_STEPS = 6
_WITH_RUNNERS_UP = 1.25  # times k
_PRODUCTS = 160 << 20  # that Lloyd's steps and the swaps may each compute, at an effort of 1
_FEW_PICKS = 32  # up to here there are more candidates, and every start is improved
_FEW_KEPT = 1 << 20  # with so few similarities to keep, every row is a candidate


class _Pace(NamedTuple):
    """For each pick, the rows that the draft sees and the most candidates; the swaps' effort."""

    seed_rows: int
    candidates: int
    effort: float


def _pace(search: SearchPlan) -> _Pace:
    """A job that allows partitions asks for speed, also where it gets only one."""
    return _Pace(64, 14, 1) if search.partitions is None else _Pace(24, 4, 0.5)


@dataclass(frozen=True)
class ClusterSearch(Search):
    """The search for one group. Without `centres` the draft saw all rows, so a scan adds nothing.

    Attributes:
        floors: For each centre, the standing that a row needs for its list.
        settled: Whether the draft is too large to be improved on by swaps.
        runners_up: The uids of greedy's next picks, which may yet outrank a settled draft's.
        sampler: Draws the reference, unless the sample is all rows.
        zones: Under constraints, lists further rows by their cluster and their standing.
    """

    kernel: Kernel
    centres: Centres | None = None
    floors: Array | None = None
    need_floor: float = math.inf
    sampler: ReferenceSampler | None = None
    settled: bool = False
    runners_up: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    zones: Callable[[Rows, Array, Array], Rows] | None = None

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "ClusterSearch"]:
        """The draft, which is greedy's set on the sample, and the search that follows from it."""
        count = problem.summary.rows
        kernel = problem.summary.kernel(job)
        exact = not problem.function.estimated
        picks = _warm_start(job, problem, kernel, sample, exact)
        warm_start = sample.take(picks[: job.k])
        complete = len(sample) + len(problem.found) >= count
        if (
            exact
            and complete
            and 3 * len(sample) ** 2 <= _FEW_KEPT * job.search.effort * len(warm_start)
        ):
            return warm_start, ClusterSearch(kernel)
        # A job that allows partitions also counts how long the rows are.
        length = max(sample["x"].size / len(sample) / 128, 1) if job.search.partitions else 1
        costly = count * len(warm_start) * length > _PRODUCTS * job.search.effort
        if complete and costly and _pace(job.search).seed_rows * job.k >= count:
            return warm_start, ClusterSearch(
                kernel, settled=True, runners_up=sample.uid[picks[job.k :]]
            )
        centres = Centres.at(kernel, warm_start, problem.initial)
        affordable = round(job.search.effort * _PRODUCTS / (len(sample) * len(centres)))
        steps = min(affordable, round(_MAX_LLOYD_STEPS * job.search.effort))
        centres = centres.after_lloyd_steps(sample["x"], steps, sample.columns.get(MASS))
        serving, standing, need = _judged(centres, sample)
        floors = np.where(np.arange(len(centres)) < len(warm_start), -np.inf, np.inf)
        last = ranks_by_label(serving, -standing) == _places(job) - 1
        np.maximum.at(floors, serving[last], standing[last] - 1e-5 * np.abs(standing[last]))
        sampler = None
        if not complete:
            chance = job.sizes.reference / count if job.sizes.reference < count else math.inf
            sampler = ReferenceSampler.of(sample, need, serving, len(centres), chance)
        need_floor = floor_for(need, 2 * _NEEDIEST / count)
        return warm_start, ClusterSearch(kernel, centres, floors, need_floor, sampler)

    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        if self.centres is None or self.floors is None:
            return Rows(), Rows()
        serving, standing, need = _judged(self.centres, block)
        drawn = self.sampler.draw(block, need, serving) if self.sampler else Rows()
        rows, free = candidates(block), may_be_picked(block)
        serving, standing, need = serving[free], standing[free], need[free]
        central = np.flatnonzero(standing >= self.floors[serving])
        lists = [
            as_list_entries(rows, central, serving, _places(job), standing),
            as_list_entries(
                rows, np.flatnonzero(need > self.need_floor), _NEEDIEST_LIST, _NEEDIEST, need
            ),
        ]
        lists += [self.zones(rows, serving, standing)] if self.zones else []
        return Rows.concat(lists), drawn

    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """Its rows are clients too, so that each counts what it gains for itself."""
        pool, function = gathered.pool.only("x", MASS), problem.function
        warm_start = pool.find(problem.warm_start_uids)
        starts, places, needy = self._candidates(job, pool, warm_start, gathered.top_rows)
        if self.centres is None and not self._is_quick(job.search, problem):
            places = np.arange(len(pool))
        places = np.unique(np.concatenate([places, *starts, more]))
        if function.estimated:
            others = np.setdiff1d(needy if self.sampler else np.arange(len(pool)), places)
            clients = with_certain(pool.take(np.concatenate([places, others])), gathered.reference)
            function = for_polish(job, problem, clients, gathered.scales)
        return Shortlist(function, pool, places, [NO_ROWS, *starts[:-1]], starts[-1])

    def _is_quick(self, search: SearchPlan, problem: Problem) -> bool:
        """Whether the draft obeys the limits as it is, and needs no greedy after it."""
        full = self.settled and len(problem.warm_start_uids) == search.k
        return not search.constraints or (search.constraints.named() == ["max_similarity"] and full)

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        if not self._is_quick(job.search, problem):
            return super().best(job, problem, gathered)
        # Where f is exact, no later scan compares the picks with the sieves' set.
        exact = [] if problem.function.estimated else [gathered.sieved]
        runners_up = gathered.pool.find(self.runners_up)
        more = np.concatenate([runners_up, *exact])
        function, pool, places, (_, *starts), warm_start = self.shortlist(
            job, problem, gathered, more
        )
        rows, size = pool.take(places), gathered.limits.capacity.largest
        solver = solver_for(function, rows, RowConstraints.of_count(len(places), size, fill=True))

        def filled_up(sets: list[Array]) -> list[Array]:
            return [_filled(np.searchsorted(places, each), rows, size) for each in sets]

        found = filled_up([*starts, warm_start])
        if job.k > _FEW_PICKS * job.search.effort and len(found) > 1:
            found = [max(found, key=solver.value)]
        if not self.settled:
            rng, effort = (
                np.random.default_rng(job.search.seed % 2**64),
                _pace(job.search).effort * job.search.effort,
            )
            found = [improve(solver, each, effort, rng) for each in found]
        picks = max(found, key=solver.value) if len(found) > 1 else found[0]
        ranked = solver.ranked(np.union1d(picks, np.searchsorted(places, runners_up)))[:size]
        for other in [] if job.search.constraints else filled_up(exact):
            ranked = solver.ranked(other) if solver.value(other) > solver.value(ranked) else ranked
        return SearchResult(places[ranked], gathered.sieved, gathered.limits.capacity)

    def _candidates(
        self, job: Job, pool: Rows, warm_start: Array, top_rows: Rows
    ) -> tuple[list[Array], Array, Array]:
        """Sets to start from, rows that may replace their picks, and the rows of highest need."""
        if self.centres is None or not len(top_rows):
            enough = self.settled and len(warm_start) == job.k
            return [warm_start], warm_start if enough else np.arange(len(pool)), warm_start[:0]
        places, lists = pool.find(top_rows.uid), top_rows[LIST]
        central, needy = places[lists >= 0], places[lists < 0]
        bests = central[np.diff(lists[lists >= 0], prepend=-1) != 0]
        rare = needy[self._unlike(pool.take(needy), min(job.k, _NEEDIEST // 4))]
        # Random rows, and at least so many that there are k to fill up from.
        count = job.k * max(_candidates_a_pick(job) - _places(job) - 1, len(warm_start) < job.k)
        anywhere = np.arange(min(count, len(pool)))
        return [warm_start, bests], np.concatenate([central, rare, anywhere]), needy

    def _unlike(self, rows: Rows, count: int) -> Array:
        """Some of the rows, that stand for the rest."""
        size = len(rows)
        if size <= count:
            return np.arange(size)
        return greedy_on(self.kernel.square(rows["x"]), np.ones(size), np.zeros(size), count)[0]


def _judged(centres: Centres, rows: Rows) -> tuple[Array, Array, Array]:
    serving, standing, need = centres.assign(rows["x"])
    return serving, standing, need * rows.columns.get(MASS, 1)


def _candidates_a_pick(job: Job) -> int:
    affordable = _PRODUCTS / (job.k * job.sizes.reference / job.search.effort)
    most = _pace(job.search).candidates * (3 if job.k <= _FEW_PICKS else 1)
    return max(round(min(affordable, most) * math.sqrt(job.search.effort)), 2)


def _places(job: Job) -> int:
    """How many of them are central rows of a cluster."""
    return max(_candidates_a_pick(job) // 2, 1)


def _warm_start(job: Job, problem: Problem, kernel: Kernel, sample: Rows, exact: bool) -> Array:
    """Greedy's picks, and a few more, among the distinct rows of the sample's start."""
    enough = max(_pace(job.search).seed_rows * job.k, limits.MAX_PARTITION_ROWS)
    x = sample["x"] if exact else sample["x"][: math.ceil(enough * max(job.search.effort, 1))]
    _, firsts, places = np.unique(hash_column(x), return_index=True, return_inverse=True)
    mass = sample[MASS][: len(places)] if MASS in sample.columns else None
    order, copies = np.argsort(firsts), np.bincount(places, mass)
    x, weights = x[firsts[order]], copies[order].astype(np.float64)
    base, most = np.zeros(len(weights)), limits.MAX_PARTITION_ROWS * (2 if exact else 1)
    if problem.initial:
        base[:] = kernel.nearest(x, problem.initial["x"])[1].clip(min=0)
    count, patches = math.ceil(_WITH_RUNNERS_UP * job.k), (kernel, x, weights, base)
    if job.search.constraints.named() != ["max_similarity"]:
        return np.asarray(firsts[order][greedy_by_regions(*patches, count, most, job.search.seed)])
    picks = firsts[order][greedy_by_regions(*patches, 2 * job.k, most, job.search.seed)]
    own = constraints_on(job, problem, sample.take(picks)).under(Capacity.of_count(count))
    return np.asarray(picks[feasible_part(own, np.arange(len(picks)))])


def _filled(picks: Array, rows: Rows, k: int) -> Array:
    """The picks and further rows up to k, copies last."""
    if len(picks) >= min(k, len(rows)):
        return picks
    order = np.concatenate([picks, np.setdiff1d(np.arange(len(rows)), picks)])
    copy = ranks_by_label(hash_column(rows["x"][order]))[len(picks) :] > 0
    return np.concatenate([picks, order[len(picks) :][np.argsort(copy, kind="stable")]])[:k]

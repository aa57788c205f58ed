"""The search for facility-location, which looks for picks near the centres of clusters.

Greedy finds a first set of picks on a random sample. A few steps of k-means move centres from those
picks to the middle of their clusters. A pass over the input then collects the rows nearest to each
centre, and local search swaps picks for those rows.

The pass also collects the rows that are farthest from all centres. So a small, remote cluster gets
a pick even if the sample missed it.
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
from subsieve.objectives.facility_location import FacilityFunction
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.problem import Problem, constraints_on, polish_function
from subsieve.routes.whole.polish_reference import ReferenceSampler, with_certain
from subsieve.routes.whole.searches.in_pool import floor_for
from subsieve.routes.whole.searches.search import Search, SearchInput, SearchResult, Shortlist
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.cover.by_regions import greedy_by_regions, greedy_on
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.feasible import feasible_part
from subsieve.solve.polish import improve
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints
from subsieve.solve.solver import solver_for

# The number of the list of the worst-represented rows. The clusters' lists are numbered from 0.
_NEEDIEST_LIST = -1
# The constants below trade time for quality, and their values are guesses.
#
# How many of the worst-represented rows are listed.
_NEEDIEST = 1024
# The most steps of k-means, at an effort of 1.
_MAX_LLOYD_STEPS = 6
# Greedy picks this multiple of k rows on the sample. The picks after the first k are runners-up.
_WITH_RUNNERS_UP = 1.25
# How many similarities k-means and the swaps may each compute, at an effort of 1.
_PRODUCTS = 160 << 20
# Up to this many picks, each pick gets more candidates, and every starting set is improved.
_FEW_PICKS = 32
# If the swaps would need to keep at most this many similarities, every row is a candidate.
_FEW_KEPT = 1 << 20


class _Pace(NamedTuple):
    """Settings that trade time for quality when k rows are picked for facility-location.

    Greedy first picks from a random sample, and local search then swaps picks for better rows.

    Attributes:
        seed_rows: The sample for greedy has about `seed_rows` × k rows.
        candidates: Local search considers up to about `candidates` × k rows.
        effort: A multiplier for the amount of work that local search may do.
    """

    seed_rows: int
    candidates: int
    effort: float


def _pace(search: SearchPlan) -> _Pace:
    """Return the settings that decide how thorough the search for facility-location picks is."""
    # A job that allows partitions asks for speed, even if the data ends up unsplit. So it gets
    # lower settings.
    # The values are guesses.
    return _Pace(64, 14, 1) if search.partitions is None else _Pace(24, 4, 0.5)


@dataclass(frozen=True)
class ClusterSearch(Search):
    """The search for facility-location, which takes rows near cluster centres as candidate picks.

    The centres come from running greedy and then k-means on a random sample. One pass over the
    input collects the rows nearest to each centre, and the outliers that are far from all centres.
    Local search then chooses the picks among the collected rows.
    """

    # The similarity between rows.
    kernel: Kernel
    # The clusters' centres, or None if the sample held all rows and none need collecting.
    centres: Centres | None = None
    # For each centre, the least similarity at which a row is collected as near to it.
    floors: Array | None = None
    # A row is collected as an outlier if its need is above this. The need is how much the row's
    # similarity to the nearest centre would rise if a centre were placed on the row.
    need_floor: float = math.inf
    # The sampler of the rows on which the objective is estimated, or None if the random sample held
    # all rows.
    sampler: ReferenceSampler | None = None
    # Whether greedy's solution is so large that local search is skipped as too slow.
    settled: bool = False
    # If `settled`, the unique ids of the rows that greedy chose after the first k. `best` ranks
    # them together with the k, so they may still replace some of the k.
    runners_up: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    # Under constraints, a function that collects further candidates. It takes the rows, their
    # clusters, and their similarities to the centres.
    cluster_lists: Callable[[Rows, Array, Array], Rows] | None = None

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "ClusterSearch"]:
        """Run greedy on the random `sample`, to get a first solution for facility-location.

        The picks also serve as starting centres for k-means on `sample`. `reference` is not used.

        Returns:
            The picked rows, and a search object that will look for better picks near the k-means
                centres.
        """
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
        # A job that allows partitions asks for speed, so the number of features counts as cost too.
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
        clusters, centrality, need = assign_to_centres(problem, centres, sample)
        floors = np.where(np.arange(len(centres)) < len(warm_start), -np.inf, np.inf)
        last = ranks_by_label(clusters, -centrality) == _central_rows_per_cluster(job) - 1
        np.maximum.at(floors, clusters[last], centrality[last] - 1e-5 * np.abs(centrality[last]))
        sampler = None
        if not complete:
            chance = job.sizes.reference / count if job.sizes.reference < count else math.inf
            sampler = ReferenceSampler.of(sample, need, clusters, len(centres), chance)
        need_floor = floor_for(need, 2 * _NEEDIEST / count)
        return warm_start, ClusterSearch(kernel, centres, floors, need_floor, sampler)

    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        if self.centres is None or self.floors is None:
            return Rows(), Rows()
        clusters, centrality, need = assign_to_centres(problem, self.centres, block)
        drawn = self.sampler.draw(block, need, clusters) if self.sampler else Rows()
        rows, pickable = candidates(block), may_be_picked(block)
        clusters, centrality, need = clusters[pickable], centrality[pickable], need[pickable]
        central = np.flatnonzero(centrality >= self.floors[clusters])
        lists = [
            as_list_entries(rows, central, clusters, _central_rows_per_cluster(job), centrality),
            as_list_entries(
                rows, np.flatnonzero(need > self.need_floor), _NEEDIEST_LIST, _NEEDIEST, need
            ),
        ]
        lists += [self.cluster_lists(rows, clusters, centrality)] if self.cluster_lists else []
        return Rows.concat(lists), drawn

    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """Narrow the candidate rows down for local search, mainly to rows near k-means centres.

        `gathered` holds all candidate rows. `more` holds the indexes of those that must be kept.

        Returns:
            A record of the kept rows, the objective to maximize, and the sets of rows from which
                local search starts.
        """
        pool, function = gathered.pool.only("x", "score", MASS), problem.function
        warm_start = pool.find(problem.warm_start_uids)
        # The warm start, some outliers and some random rows stay too.
        starts, places, needy = self._candidates(job, problem, pool, warm_start, gathered.top_rows)
        if self.centres is None and not self._is_quick(job.search, problem):
            places = np.arange(len(pool))
        places = np.unique(np.concatenate([places, *starts, more]))
        if function.estimated:
            # The candidates join the sample on which the objective is estimated. So a candidate's
            # gain includes its similarity to itself.
            others = np.setdiff1d(needy if self.sampler else np.arange(len(pool)), places)
            clients = with_certain(pool.take(np.concatenate([places, others])), gathered.reference)
            function = polish_function(job, problem, clients, gathered.scales)
        return Shortlist(function, pool, places, [NO_ROWS, *starts[:-1]], starts[-1])

    def _is_quick(self, search: SearchPlan, problem: Problem) -> bool:
        """Return whether the picks can be chosen by the faster code that checks no constraints."""
        # They can if the job has no constraints. They also can if the only one is
        # `--max-similarity`, and greedy has already found k picks that obey it and will not be
        # swapped.
        full = self.settled and len(problem.warm_start_uids) == search.k
        return not search.constraints or (search.constraints.named() == ["max_similarity"] and full)

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        if not self._is_quick(job.search, problem):
            return super().best(job, problem, gathered)
        # If the objective is exact, no later scan compares the picks with the sieves' set.
        exact = [] if problem.function.estimated else [gathered.sieved]
        runners_up = gathered.pool.find(self.runners_up)
        more = np.concatenate([runners_up, *exact])
        function, pool, places, (_, *starts), warm_start = self.shortlist(
            job, problem, gathered, more
        )
        rows, size = pool.take(places), gathered.limits.capacity.largest
        solver = solver_for(function, rows, RowConstraints.of_count(len(places), size, fill=True))

        def filled_up(sets: list[Array]) -> list[Array]:
            return [_filled(np.searchsorted(places, start), rows, size) for start in sets]

        found = filled_up([*starts, warm_start])
        if job.k > _FEW_PICKS * job.search.effort and len(found) > 1:
            found = [max(found, key=solver.value)]
        if not self.settled:
            rng, effort = (
                np.random.default_rng(job.search.seed % 2**64),
                _pace(job.search).effort * job.search.effort,
            )
            found = [improve(solver, start, effort, rng) for start in found]
        picks = max(found, key=solver.value) if len(found) > 1 else found[0]
        ranked = solver.ranked(np.union1d(picks, np.searchsorted(places, runners_up)))[:size]
        for other in [] if job.search.constraints else filled_up(exact):
            ranked = solver.ranked(other) if solver.value(other) > solver.value(ranked) else ranked
        return SearchResult(places[ranked], gathered.sieved, gathered.limits.capacity)

    def _candidates(
        self, job: Job, problem: Problem, pool: Rows, warm_start: Array, top_rows: Rows
    ) -> tuple[list[Array], Array, Array]:
        """Choose the sets that local search starts from, and the rows that it may swap in.

        Args:
            pool: All rows in memory.
            warm_start: The picks that greedy found on a random sample, as indexes into `pool`.
            top_rows: The rows nearest to each k-means centre, and outliers far from all centres.

        Returns:
            A list of starting sets, the rows that may be swapped in, and the outliers in
                `top_rows`. All are given as indexes into `pool`.
        """
        # One starting set is `warm_start`. If rows were collected, a second set holds the most
        # central row of each cluster. The caller adds the outliers to the sample on which the
        # objective is estimated.
        if self.centres is None or not len(top_rows):
            enough = self.settled and len(warm_start) == job.k
            return [warm_start], warm_start if enough else np.arange(len(pool)), warm_start[:0]
        places, lists = pool.find(top_rows.uid), top_rows[LIST]
        central, needy = places[lists >= 0], places[lists < 0]
        most_central = central[np.diff(lists[lists >= 0], prepend=-1) != 0]
        rare = needy[self._representatives(pool.take(needy), min(job.k, _NEEDIEST // 4))]
        # Add random rows. If the warm start is short, there must be enough to fill it up to k.
        count = job.k * max(
            _candidates_per_pick(job) - _central_rows_per_cluster(job) - 1, len(warm_start) < job.k
        )
        anywhere = np.arange(min(count, len(pool)))
        if (penalties := _penalties(problem, pool)) is not None:
            # A row with a high penalty is rarely worth picking, so take the lowest ones instead.
            anywhere = np.argsort(penalties, kind="stable")[:count]
        return [warm_start, most_central], np.concatenate([central, rare, anywhere]), needy

    def _representatives(self, rows: Rows, count: int) -> Array:
        """Return the indexes of up to `count` of the rows, chosen to represent all of `rows`."""
        size = len(rows)
        if size <= count:
            return np.arange(size)
        return greedy_on(self.kernel.square(rows["x"]), np.ones(size), np.zeros(size), count)[0]


def _penalties(problem: Problem, rows: Rows) -> Array | None:
    """Return what the objective subtracts from each row's similarities, if it does that."""
    assert isinstance(problem.plain, FacilityFunction)
    return problem.plain.penalties(rows)


def assign_to_centres(problem: Problem, centres: Centres, rows: Rows) -> tuple[Array, Array, Array]:
    """Assign each row to its most similar cluster centre, and score the row as an outlier.

    Returns:
        Three arrays with an entry per row: the index of the centre, the similarity to it, and the
            outlier score. The score is how much that similarity would rise if a centre were placed
            on the row itself. If the objective has a penalty for the row, the second array has
            that penalty subtracted, so that it says how good a pick the row would be.
    """
    # The score is called the row's need. It is multiplied by the row's weight, if rows have
    # weights.
    clusters, centrality, need = centres.assign(rows["x"])
    if (penalties := _penalties(problem, rows)) is not None:
        assert isinstance(problem.plain, FacilityFunction)
        # With the cosine, centres are compared by cos, which changes twice as fast as (1 + cos)/2.
        centrality = centrality - penalties / problem.plain.kernel.scale
    return clusters, centrality, need * rows.columns.get(MASS, 1)


def _candidates_per_pick(job: Job) -> int:
    """Return c such that local search has time to try about c × k rows when improving k picks."""
    affordable = _PRODUCTS / (job.k * job.sizes.reference / job.search.effort)
    most = _pace(job.search).candidates * (3 if job.k <= _FEW_PICKS else 1)
    return max(round(min(affordable, most) * math.sqrt(job.search.effort)), 2)


def _central_rows_per_cluster(job: Job) -> int:
    """Return how many of the rows nearest to each k-means centre become candidate picks."""
    return max(_candidates_per_pick(job) // 2, 1)


def _warm_start(job: Job, problem: Problem, kernel: Kernel, sample: Rows, exact: bool) -> Array:
    """Find a first solution for facility-location by greedy, and return its indexes in `sample`.

    The result holds the k picks, followed by the next few rows that greedy would pick. Unless
    `exact` is set, greedy saves time by using only part of the sample.
    """
    # `exact` says that the objective is not an estimate.
    enough = max(_pace(job.search).seed_rows * job.k, limits.MAX_PARTITION_ROWS)
    x = sample["x"] if exact else sample["x"][: math.ceil(enough * max(job.search.effort, 1))]
    # Merge duplicate rows.
    _, firsts, places = np.unique(hash_column(x), return_index=True, return_inverse=True)
    mass = sample[MASS][: len(places)] if MASS in sample.columns else None
    order, copies = np.argsort(firsts), np.bincount(places, mass)
    if (penalties := _penalties(problem, sample)) is not None:
        # Of several copies, the one with the lowest penalty is the candidate.
        best = np.flatnonzero(ranks_by_label(places, penalties[: len(places)]) == 0)
        firsts[places[best]] = best
        penalties = penalties[firsts[order]]
    x, weights = x[firsts[order]], copies[order].astype(np.float64)
    base, most = np.zeros(len(weights)), limits.MAX_PARTITION_ROWS * (2 if exact else 1)
    if problem.initial and penalties is not None:
        initial, lowered = problem.initial["x"], _penalties(problem, problem.initial)
        instance = FacilityInstance(kernel, x, initial, weights, base, penalties=lowered)
        base = instance.levels(np.arange(len(problem.initial)))
    elif problem.initial:
        base[:] = kernel.nearest(x, problem.initial["x"])[1].clip(min=0)
    count = math.ceil(_WITH_RUNNERS_UP * job.k)
    kept_apart = job.search.constraints.named() == ["max_similarity"]
    wanted, seed = 2 * job.k if kept_apart else count, job.search.seed
    picks = firsts[order][
        greedy_by_regions(kernel, x, weights, base, wanted, most, seed, penalties)
    ]
    if not kept_apart:
        return np.asarray(picks)
    constraints = constraints_on(job, problem, sample.take(picks)).under(Capacity.of_count(count))
    return np.asarray(picks[feasible_part(constraints, np.arange(len(picks)))])


def _filled(picks: Array, rows: Rows, k: int) -> Array:
    """Pad `picks`, which are indexes into `rows`, to length k with the first unpicked rows.

    A row with the same features as a pick or an earlier row is used only if no others are left.
    """
    if len(picks) >= min(k, len(rows)):
        return picks
    order = np.concatenate([picks, np.setdiff1d(np.arange(len(rows)), picks)])
    copy = ranks_by_label(hash_column(rows["x"][order]))[len(picks) :] > 0
    return np.concatenate([picks, order[len(picks) :][np.argsort(copy, kind="stable")]])[:k]

"""For facility location: cluster the sample, find each cluster's best rows in the scan, and swap.

The rows that the clusters serve worst are listed too, so that a rare kind of row gets its pick
though the sample has missed it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array, ranks_by_label
from subsieve.base.hashing import hash_column, mix
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST, listed
from subsieve.columns.initial import candidates, may_be_picked
from subsieve.features.scaling import Scales
from subsieve.geometry.centres import Centres
from subsieve.geometry.similarity import Kernel
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem, for_polish
from subsieve.routes.sample import COPIES
from subsieve.routes.whole.candidates import Candidates
from subsieve.routes.whole.polish_reference import ReferenceSampler, with_certain
from subsieve.routes.whole.searches.in_pool import floor_for
from subsieve.routes.whole.searches.search import Best, Ground, Search
from subsieve.solve.cover.by_patches import greedy_by_patches
from subsieve.solve.cover.greedy import greedy
from subsieve.solve.cover.instance import Instance, served_by
from subsieve.solve.cover.ranking import best_first
from subsieve.solve.cover.swaps import improve

_NEEDIEST_LIST, _NEEDIEST = -1, 1024
_MAX_LLOYD_STEPS = 6
_PRODUCTS = 160 << 20  # that Lloyd's steps and the swaps may each compute, at an effort of 1
_FEW_PICKS = 32  # up to here there are more candidates, and every start is improved
_FEW_CLIENTS = 512  # whose matrix is held
_FEW_KEPT = 1 << 20  # with so few similarities to keep, every row is a candidate


class _Pace(NamedTuple):
    """For each pick the rows that the draft sees and the most candidates; and rounds of swaps."""

    seed_rows: int
    rivals: int
    rounds: int


def _pace(job: Job) -> _Pace:
    """A job that allows partitions asks for speed, also where it gets only one."""
    return _Pace(64, 10, 8) if job.partitions is None else _Pace(24, 4, 3)


@dataclass(frozen=True)
class ByClusters(Search):
    """The search for one group. Without `centres` the draft saw all rows, so a scan adds nothing.

    Attributes:
        floors: For each centre, the standing that a row needs for its list.
        settled: Whether the draft is too large to be improved on by swaps.
        sampler: Draws the reference, unless the sample is all rows.
        zones: Under constraints, lists further rows by their cluster and their standing.
    """

    kernel: Kernel
    centres: Centres | None = None
    floors: Array | None = None
    need_floor: float = math.inf
    sampler: ReferenceSampler | None = None
    settled: bool = False
    zones: Callable[[Rows, Array, Array], Rows] | None = None

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "ByClusters"]:
        """The draft, which is greedy's set on the sample, and the search that follows from it."""
        count = problem.summary.rows
        kernel = problem.summary.kernel(job)
        exact = not problem.function.scorer.needs_rows
        draft = sample.take(_draft(job, kernel, sample, problem.initial, exact))
        complete = len(sample) + len(problem.found) >= count
        if exact and complete and 3 * len(sample) ** 2 <= _FEW_KEPT * job.effort * len(draft):
            return draft, ByClusters(kernel)
        if complete and _pace(job).seed_rows * job.k >= count > _PRODUCTS * job.effort / len(draft):
            return draft, ByClusters(kernel, settled=True)

        centres = Centres.at(kernel, draft, problem.initial)
        affordable = round(job.effort * _PRODUCTS / (len(sample) * len(centres)))
        centres = centres.moved(sample["x"], min(affordable, round(_MAX_LLOYD_STEPS * job.effort)))
        serving, standing, need = centres.judge(sample["x"])
        floors = np.where(np.arange(len(centres)) < len(draft), -np.inf, np.inf)
        last = ranks_by_label(serving, -standing) == _places(job) - 1
        np.maximum.at(floors, serving[last], standing[last] - 1e-5 * np.abs(standing[last]))
        sampler = None
        if not complete:
            chance = job.sizes.reference / count if job.sizes.reference < count else math.inf
            sampler = ReferenceSampler.of(sample, need, serving, len(centres), chance)
        need_floor = floor_for(need, 2 * _NEEDIEST / count)
        return draft, ByClusters(kernel, centres, floors, need_floor, sampler)

    def scout(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        if self.centres is None or self.floors is None:
            return Rows(), Rows()
        serving, standing, need = self.centres.judge(block["x"])
        drawn = self.sampler.draw(block, need, serving) if self.sampler else Rows()
        rows, free = candidates(block), may_be_picked(block)
        serving, standing, need = serving[free], standing[free], need[free]
        central = np.flatnonzero(standing >= self.floors[serving])
        lists = [
            listed(rows, central, serving, _places(job), standing),
            listed(rows, np.flatnonzero(need > self.need_floor), _NEEDIEST_LIST, _NEEDIEST, need),
        ]
        lists += [self.zones(rows, serving, standing)] if self.zones else []
        return Rows.concat(lists), drawn

    def best(
        self,
        job: Job,
        problem: Problem,
        candidates: Candidates,
        standouts: Rows,
        reference: Iterable[Rows],
        scales: Scales,
    ) -> Best:
        pool = candidates.pool.only("x")
        starts, rivals, needy = self._rivals(job, pool, pool.find(problem.draft_uids), standouts)
        # Where f is exact, no later scan compares the picks with the sieves' set.
        exact = [] if problem.function.scorer.needs_rows else [candidates.best]
        rivals = np.unique(np.concatenate([rivals, *starts, *exact]))
        clients, instance = self._instance(problem, pool, rivals, needy, reference)

        def filled_up(sets: list[Array]) -> list[Array]:
            return [_filled(np.searchsorted(rivals, each), instance, job.k) for each in sets]

        filled = filled_up(starts)
        if job.k > _FEW_PICKS * job.effort and len(filled) > 1:
            filled = [max(filled, key=instance.value)]
        rounds = math.ceil(_pace(job).rounds * job.effort)
        found = [each if self.settled else improve(instance, each, rounds) for each in filled]
        found += filled_up(exact)
        picks = max(found, key=instance.value) if len(found) > 1 else found[0]
        ranked = best_first(instance, np.sort(picks), np.argsort(mix(clients.uid)))
        return Best(rivals[ranked], candidates.best)

    def ground(
        self,
        job: Job,
        problem: Problem,
        candidates: Candidates,
        standouts: Rows,
        reference: Iterable[Rows],
        scales: Scales,
        more: Array,
    ) -> Ground:
        """Its places are the rivals, and `more`."""
        pool = candidates.pool.only("x")
        starts, rivals, needy = self._rivals(job, pool, pool.find(problem.draft_uids), standouts)
        rivals = np.arange(len(pool)) if self.centres is None else rivals
        rivals = np.unique(np.concatenate([rivals, *starts, more]))
        clients, instance = self._instance(problem, pool, rivals, needy, reference)
        function, shuffled = problem.function, np.argsort(mix(clients.uid))
        if function.scorer.needs_rows:
            function = for_polish(job, problem, clients, scales)

        def ranked(picks: Array) -> Array:
            own = np.searchsorted(rivals, np.sort(picks))
            return np.asarray(rivals[best_first(instance, own, shuffled)])

        return Ground(function, pool, rivals, starts[-1], ranked)

    def _instance(
        self, problem: Problem, pool: Rows, rivals: Array, needy: Array, reference: Iterable[Rows]
    ) -> tuple[Rows, Instance]:
        """The clients, of which the rivals are the first."""
        others = np.setdiff1d(needy if self.sampler else np.arange(len(pool)), rivals)
        clients = with_certain(pool.take(np.concatenate([rivals, others])), reference)
        base = served_by(self.kernel, clients["x"], problem.initial)
        make = Instance.whole if len(clients) <= _FEW_CLIENTS else Instance
        return clients, make(self.kernel, clients["x"], clients[COPIES], base, len(rivals))

    def _rivals(
        self, job: Job, pool: Rows, draft: Array, standouts: Rows
    ) -> tuple[list[Array], Array, Array]:
        """Sets to start from, rows that may replace their picks, and the rows of highest need."""
        if self.centres is None or not len(standouts):
            enough = self.settled and len(draft) == job.k
            return [draft], draft if enough else np.arange(len(pool)), draft[:0]
        places, lists = pool.find(standouts.uid), standouts[LIST]
        central, needy = places[lists >= 0], places[lists < 0]
        bests = central[np.diff(lists[lists >= 0], prepend=-1) != 0]
        rare = needy[self._unlike(pool.take(needy), min(job.k, _NEEDIEST // 4))]
        # Random rows, and at least so many that there are k to fill up from.
        count = job.k * max(_rivals_a_pick(job) - _places(job) - 1, len(draft) < job.k)
        anywhere = np.arange(min(count, len(pool)))
        return [draft, bests], np.concatenate([central, rare, anywhere]), needy

    def _unlike(self, rows: Rows, count: int) -> Array:
        """Some of the rows, that stand for the rest."""
        size = len(rows)
        if size <= count:
            return np.arange(size)
        base = served_by(self.kernel, rows["x"], Rows())
        instance = Instance.whole(self.kernel, rows["x"], np.ones(size), base, size)
        return greedy(instance, count)[0]


def _rivals_a_pick(job: Job) -> int:
    affordable = _PRODUCTS / (job.k * job.sizes.reference / job.effort)
    most = _pace(job).rivals * (3 if job.k <= _FEW_PICKS else 1)
    return max(round(min(affordable, most) * math.sqrt(job.effort)), 2)


def _places(job: Job) -> int:
    """How many of them are central rows of a cluster."""
    return max(_rivals_a_pick(job) // 2, 1)


def _draft(job: Job, kernel: Kernel, sample: Rows, initial: Rows, exact: bool) -> Array:
    """Greedy on the distinct rows of the sample's start, each weighed by its copies."""
    enough = max(_pace(job).seed_rows * job.k, limits.MAX_PARTITION_ROWS)
    x = sample["x"] if exact else sample["x"][: math.ceil(enough * max(job.effort, 1))]
    _, firsts, copies = np.unique(hash_column(x), return_index=True, return_counts=True)
    order = np.argsort(firsts)
    x, weights = x[firsts[order]], copies[order].astype(np.float64)
    parts = (kernel, x, weights, served_by(kernel, x, initial), len(weights))
    if len(weights) <= limits.MAX_PARTITION_ROWS * (2 if exact else 1):
        picks = greedy(Instance.whole(*parts), job.k)[0]
    else:
        picks = greedy_by_patches(Instance(*parts), job.k, job.seed)
    return np.asarray(firsts[order][picks])


def _filled(picks: Array, instance: Instance, k: int) -> Array:
    """The picks and further candidates up to k, copies last."""
    if len(picks) >= min(k, instance.count):
        return picks
    order = np.concatenate([picks, np.setdiff1d(np.arange(instance.count), picks)])
    copy = ranks_by_label(hash_column(instance.x[order]))[len(picks) :] > 0
    return np.concatenate([picks, order[len(picks) :][np.argsort(copy, kind="stable")]])[:k]

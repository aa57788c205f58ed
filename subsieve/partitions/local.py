"""Solving within one partition. Sets are indexes into its rows that may be picked."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from subsieve.blocks.arrays import Array, narrowest, ranks_by_label
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.fields.initial import candidates, may_be_picked
from subsieve.functions.function import Function
from subsieve.geometry.centres import Centres
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import Pairwise
from subsieve.offline.cover import greedy as cover_greedy
from subsieve.offline.cover import swaps
from subsieve.offline.cover.instance import Instance, served_by
from subsieve.offline.greedy import greedy
from subsieve.offline.local_search import improve
from subsieve.offline.polish import best_first
from subsieve.partitions.copies import GAIN
from subsieve.partitions.layout import Layout, Partition
from subsieve.planning.job import Job
from subsieve.steps.problem import maximized
from subsieve.steps.sample import COPIES

_SWAP_ROUNDS, _RIVALS = 4, 4  # at an effort of 1


class Curve(NamedTuple):
    """Picks in order, and the exact gain of each given those before it."""

    picks: Array
    gains: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return _widened, (narrowest(self.picks), self.gains)


def _widened(picks: Array, gains: Array) -> Curve:
    return Curve(picks.astype(np.int64), gains)


class Local(ABC):
    """Its `rows` may be picked, and `base` is what the partition is worth without them."""

    def __init__(self, job: Job, layout: Layout, partition: Partition) -> None:
        self.job, self.layout, self.partition = job, layout, partition
        self.rows = candidates(partition.rows).without(PAYLOAD)

    @staticmethod
    def of(job: Job, layout: Layout, partition: Partition) -> "Local":
        if partition.spare:
            return _Spare(job, layout, partition)
        by_matrix = job.objective.serves_clusters() and len(partition.rows)
        return (_Cover if by_matrix else _Any)(job, layout, partition)

    @cached_property
    def plain(self) -> Function:
        rows = self.partition.rows
        return (
            self.layout.bind(self.job, rows.only("x"), rows[COPIES]) if rows else self.layout.alone
        )

    @abstractmethod
    def base(self) -> float: ...

    @abstractmethod
    def singles(self) -> Array: ...

    @abstractmethod
    def greedy(self, count: int, start: Array, floor: float) -> Curve: ...

    @abstractmethod
    def ranked(self, picks: Array) -> Array:
        """The picks in the order in which greedy would take them."""

    @abstractmethod
    def improved(self, picks: Array) -> Array:
        """At most as many picks, that are at least as good."""

    def curve(self, picks: Array) -> Curve:
        return self.greedy(len(picks), picks, -math.inf)


class _Any(Local):
    """By the objective's own solver."""

    @cached_property
    def function(self) -> Function:
        return maximized(self.job, self.plain, self.partition.initial, len(self.rows))

    @cached_property
    def prepared(self) -> Rows:
        return self.function.ready(self.rows)

    def base(self) -> float:
        return self.function.chosen().value() + self.partition.spare_value

    def singles(self) -> Array:
        return self.function.gains(self.function.chosen(), self.prepared)

    def greedy(self, count: int, start: Array, floor: float) -> Curve:
        picks = greedy(self.function, self.prepared, count, start, floor)
        return Curve(picks, self.function.exact_gains(self.prepared.take(picks)))

    def ranked(self, picks: Array) -> Array:
        return np.asarray(picks[best_first(self.function, self.prepared.take(picks), 1)])

    def improved(self, picks: Array) -> Array:
        rng = np.random.default_rng([self.job.seed % 2**64, *self.partition.name])
        return improve(self.function, self.prepared, len(picks), picks, self.job.effort, rng)


class _Cover(Local):
    """Facility location. Only greedy needs the partition's whole matrix."""

    def __init__(self, job: Job, layout: Layout, partition: Partition) -> None:
        super().__init__(job, layout, partition)
        assert isinstance(job.objective, Pairwise)
        self.kernel = job.objective.kernel(Population(layout.summary.rows, layout.summary.stats))
        clients = partition.rows
        if len(self.rows) < len(clients):
            clients = clients.take(np.argsort(~may_be_picked(clients), kind="stable"))
        self.x, self.weights = clients["x"], clients[COPIES]
        self.served = served_by(self.kernel, self.x, partition.initial)

    @cached_property
    def whole(self) -> Instance:
        return Instance.whole(self.kernel, self.x, self.weights, self.served, len(self.rows))

    def _similar(self, picks: Array) -> tuple[Array, Array, Array]:
        return self.kernel.matrix(self.x[picks], self.x), self.weights, self.served

    def base(self) -> float:
        return float(self.weights @ self.served)

    def singles(self) -> Array:
        return cover_greedy.all_gains(self.whole, self.served)

    def greedy(self, count: int, start: Array, floor: float) -> Curve:
        if count == len(start):
            return Curve(start, np.array(cover_greedy.in_order(*self._similar(start))[0]))
        return Curve(*cover_greedy.greedy(self.whole, count, start, floor))

    def ranked(self, picks: Array) -> Array:
        return (
            picks[cover_greedy.lazily(*self._similar(picks), len(picks))] if len(picks) else picks
        )

    def improved(self, picks: Array) -> Array:
        """Swaps, with the most central of the rows that each pick serves."""
        effort, size = self.job.effort, len(self.rows)
        centres = Centres.at(self.kernel, self.rows.take(picks), Rows()).moved(self.x, 2)
        serving, standing, _ = centres.judge(self.x[:size])
        chosen = ranks_by_label(serving, -standing) < math.ceil(_RIVALS * effort)
        chosen[picks] = True
        order = np.concatenate(
            [np.argsort(~chosen, kind="stable"), np.arange(size, len(self.weights))]
        )
        x, rivals = self.x[order], order[: np.count_nonzero(chosen)]
        held = self.kernel.matrix(x[: len(rivals)], x.copy())
        instance = Instance(
            self.kernel, x, self.weights[order], self.served[order], len(rivals), held
        )
        start = np.searchsorted(rivals, picks)
        return rivals[swaps.improve(instance, start, math.ceil(_SWAP_ROUNDS * effort))]


class _Spare(Local):
    """Rows whose gains are their own, whatever else is picked."""

    def base(self) -> float:
        return 0.0

    def singles(self) -> Array:
        return np.asarray(self.rows[GAIN])

    def greedy(self, count: int, start: Array, floor: float) -> Curve:
        picks = np.concatenate([start, self.ranked(np.setdiff1d(np.arange(len(self.rows)), start))])
        return Curve(picks[:count], self.singles()[picks[:count]])

    def ranked(self, picks: Array) -> Array:
        return np.asarray(picks[np.argsort(-self.singles()[picks], kind="stable")])

    def improved(self, picks: Array) -> Array:
        return picks

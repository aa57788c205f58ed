"""Solving within one partition. Sets are indexes into its rows that may be picked."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest, ranks_by_label
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import candidates, may_be_picked
from subsieve.functions import bounds
from subsieve.functions.function import Function
from subsieve.geometry.centres import Centres
from subsieve.geometry.distances import Anchors
from subsieve.objectives.apart import Crowded
from subsieve.objectives.dispersion import farthest
from subsieve.plan.job import Job
from subsieve.routes.partitioned.borders import SHADOW
from subsieve.routes.partitioned.copies import GAIN
from subsieve.routes.partitioned.layout import Layout, Partition
from subsieve.routes.problem import maximized
from subsieve.routes.sample import COPIES
from subsieve.routes.whole import markets
from subsieve.solve.constraints.margins import Maker, Served, margins_for
from subsieve.solve.cover import greedy as cover_greedy
from subsieve.solve.cover import swaps
from subsieve.solve.cover.instance import Instance, served_by
from subsieve.solve.greedy import greedy
from subsieve.solve.local_search import improve
from subsieve.solve.polish import best_first

_SUMMING = 1e-5  # the share that a float32 sum over a partition may be off by
_SWAP_ROUNDS, _RIVALS = 4, 4  # at an effort of 1


class Curve(NamedTuple):
    """Picks in order, and the exact gain of each given those before it.

    Attributes:
        levels: What greedy went by, where that is not the gains.
    """

    picks: Array
    gains: Array
    levels: Array | None = None

    @property
    def standing(self) -> Array:
        return self.gains if self.levels is None else self.levels

    def __reduce__(self) -> tuple[Any, ...]:
        return _widened, (narrowest(self.picks), self.gains, self.levels)


def _widened(picks: Array, gains: Array, levels: Array | None) -> Curve:
    return Curve(picks.astype(np.int64), gains, levels)


class Local(ABC):
    """Its `rows` may be picked, and `base` is what the partition is worth without them."""

    def __init__(self, job: Job, layout: Layout, partition: Partition) -> None:
        self.job, self.layout, self.partition = job, layout, partition
        self.rows = candidates(partition.rows).without(PAYLOAD)

    @staticmethod
    def of(job: Job, layout: Layout, partition: Partition) -> "Local":
        if partition.spare:
            return _Spare(job, layout, partition)
        if job.objective.spreads or layout.radius is not None:
            return (_Farthest if job.objective.spreads else _Shadowed)(job, layout, partition)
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

    def most(self, singles: Array) -> Array:
        """The singleton gains, with what rounding may have taken off them."""
        return np.asarray(singles + _SUMMING * np.abs(singles))

    def doubt(self, picks: Array) -> float:
        """How much rounding may hide of any gain given these picks, if f is monotone."""
        return 0.0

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

    def bound(self, picks: Array, fee: float) -> float:
        """A bound on f(S) − fee·|S| over all sets of its rows, where there is a tight one."""
        return math.inf

    def margins(self) -> Maker:
        """For a search within limits."""
        raise NotImplementedError

    def charged(self, picks: Array, prices: Array) -> float:
        """A bound on f(S) less the prices of S, over all sets of its rows."""
        return self.base() + float((self.most(self.singles()) - prices).clip(min=0).sum())


class _Any(Local):
    """By the objective's own solver."""

    @cached_property
    def function(self) -> Function:
        return maximized(self.job, self.plain, self.partition.initial, len(self.rows))

    @cached_property
    def prepared(self) -> Rows:
        return self.function.ready(self.rows)

    def base(self) -> float:
        return self.plain.scorer.score(self.partition.initial)[0] + self.partition.spare_value

    def most(self, singles: Array) -> Array:
        return bounds.top_gains(self.function.chosen(), self.function.ready(self.rows), singles)

    def doubt(self, picks: Array) -> float:
        if not self.function.monotone or not len(picks):
            return 0.0
        point = self.function.at(self.prepared.take(picks))
        return float(point.doubts(self.prepared, np.zeros(len(self.rows))).max())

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

    def margins(self) -> Maker:
        spreading = self.job.objective.spreads and bool(self.job.exactly_k)
        return margins_for(self.function, self.prepared, spreading)

    def charged(self, picks: Array, prices: Array) -> float:
        function, bound = self.function, super().charged(picks, prices)
        if not function.monotone or not len(picks):
            return bound
        point = function.at(self.prepared.take(picks))
        gains = bounds.top_gains(
            point, self.prepared, function.gains_outside(point, self.prepared, picks)
        )
        own = bounds.top_value(point) + self.partition.spare_value
        return min(bound, own + float((gains - prices).clip(min=0).sum()))


class _Shadowed(_Any):
    """Distinct-utility, where a row near a better one across a border stands back."""

    @cached_property
    def prepared(self) -> Rows:
        assert isinstance(self.plain, Crowded)
        rows = self.function.ready(self.rows)
        return rows.adding(gain=rows["gain"] - self.plain.pair * rows[SHADOW]) if rows else rows

    def singles(self) -> Array:
        return self.function.gains(self.function.chosen(), self.function.ready(self.rows))

    def greedy(self, count: int, start: Array, floor: float) -> Curve:
        assert isinstance(self.plain, Crowded)
        picks, levels, _ = super().greedy(count, start, floor)
        return Curve(picks, levels + self.plain.pair * self.rows[SHADOW][picks], levels)


class _Farthest(_Any):
    """Dispersion, where the partitions compete by the distance of their next pick."""

    def greedy(self, count: int, start: Array, floor: float) -> Curve:
        least = -math.inf if self.job.exactly_k else 0.0
        more, levels = farthest(self.function, self.prepared, count, least, start)
        picks = np.concatenate([start, more[levels >= floor]])
        levels = np.concatenate([self._levels(start), levels[levels >= floor]])
        return Curve(picks, self.function.exact_gains(self.prepared.take(picks)), levels)

    def _levels(self, picks: Array) -> Array:
        if not len(picks):
            return np.zeros(0)
        x, initial = self.rows["x"][picks], self.partition.initial
        squares = np.where(np.tri(len(picks), k=-1, dtype=bool), Anchors(x).squares(x), np.inf)
        levels = squares.min(axis=1)
        return np.asarray(
            np.minimum(levels, Anchors(initial["x"]).nearest(x)[1]) if initial else levels
        )


class _Cover(Local):
    """Facility location, on the partition's whole matrix."""

    def __init__(self, job: Job, layout: Layout, partition: Partition) -> None:
        super().__init__(job, layout, partition)
        self.kernel = layout.summary.kernel(job)
        clients = partition.rows
        if len(self.rows) < len(clients):
            clients = clients.take(np.argsort(~may_be_picked(clients), kind="stable"))
        self.x, self.weights = clients["x"], clients[COPIES]
        self.served = served_by(self.kernel, self.x, partition.initial)

    @cached_property
    def whole(self) -> Instance:
        return Instance.whole(self.kernel, self.x, self.weights, self.served, len(self.rows))

    def _similar(self, picks: Array) -> tuple[Array, Array, Array]:
        assert self.whole.held is not None
        return self.whole.held[picks], self.weights, self.served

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

    def bound(self, picks: Array, fee: float) -> float:
        if not len(self.rows):
            return self.base()
        return markets.cover_bound(self.job, self.whole, picks, fee)

    def margins(self) -> Maker:
        return partial(Served, self.whole)

    def charged(self, picks: Array, prices: Array) -> float:
        bound = markets.cover_bound(self.job, self.whole, picks, prices)
        return bound if bound < math.inf else super().charged(picks, prices)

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
        held = self.whole.similar(rivals).take(order, axis=1)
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

    def bound(self, picks: Array, fee: float) -> float:
        return float((self.singles() - fee).clip(min=0).sum())

    def greedy(self, count: int, start: Array, floor: float) -> Curve:
        picks = np.concatenate([start, self.ranked(np.setdiff1d(np.arange(len(self.rows)), start))])
        return Curve(picks[:count], self.singles()[picks[:count]])

    def ranked(self, picks: Array) -> Array:
        return np.asarray(picks[np.argsort(-self.singles()[picks], kind="stable")])

    def improved(self, picks: Array) -> Array:
        return picks

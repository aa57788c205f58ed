"""Which partition a row belongs to.

The sample decides the upper levels, whose leaves are *buckets* that one worker can hold. That
worker cuts its bucket into partitions, and as it sees all rows it can cap their size.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array, Matrix, places_by_label, places_in, spans
from subsieve.base.rows import Rows
from subsieve.columns.initial import candidates
from subsieve.columns.limiting import LABEL
from subsieve.features.scaling import Scales
from subsieve.features.summary import Summary
from subsieve.functions.function import Function
from subsieve.geometry.tree import Tree, share_out
from subsieve.objectives.base import Population
from subsieve.objectives.distinct_utility import DistinctUtility
from subsieve.plan.job import Job
from subsieve.plan.sizes import spread_share
from subsieve.report.projection import Basis, principal_plane
from subsieve.routes.partitioned import borders
from subsieve.routes.partitioned.copies import FIRST, GAIN, thin, without_copies
from subsieve.routes.problem import initial_rows, maximized
from subsieve.routes.sample import COPIES, Drawn, in_spread
from subsieve.solve.constraints.allowance import Allowance
from subsieve.solve.constraints.ledger import Ledger
from subsieve.solve.constraints.terms import BARRED, Terms

_BUCKET_ROWS, _LEAST_BUCKET_ROWS = 32768, 4096
_BUCKET_BYTES = 64 << 20
_PROBE_ROWS = 512  # every partition measures them
_SPARE_ROWS = 4096  # in one element

Name = tuple[int, int]  # a partition's bucket, and its number in that


class Parts(NamedTuple):
    """Some rows of one bucket, and some that visit it."""

    rows: Rows
    spare: Rows
    visitors: Rows

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self if each.columns)

    @staticmethod
    def join(parts: Iterable["Parts"]) -> "Parts":
        return Parts(*map(Rows.concat, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Partition:
    """Rows in key order. `spare` ones are no partition, but are handled like one.

    Attributes:
        spare_value: What the spare copies among the initial rows are worth.
    """

    name: Name
    rows: Rows
    initial: Rows = field(default_factory=Rows)
    spare_value: float = 0.0
    spare: bool = False


@dataclass(frozen=True)
class Limited:
    """Duplicates are found beforehand and `barred`, by their rising uids.

    Attributes:
        supply: The other rows.
        duplicates: That field of the report.
    """

    terms: Terms
    supply: Ledger
    barred: Array | None = None
    duplicates: Mapping[str, Any] | None = None

    @property
    def allowance(self) -> Allowance:
        return self.terms.allowance.within(self.supply.available)


@dataclass(frozen=True)
class Layout:
    """What every worker needs to know of one group that has partitions.

    Attributes:
        wanted: How many partitions each bucket is to have; None to go by its size.
        initial: The initial rows by bucket.
        k, inside, found, copies: As for a `Problem`.
        alone: The objective for a row that stands for no others.
        probe: The probe's vectors.
        radius: Within which rows across a border are looked for, if they are.
        limited: What the constraints come to, if there are any.
    """

    k: int
    summary: Summary
    tree: Tree
    wanted: Sequence[int] | None
    initial: Mapping[int, Rows]
    inside: bool
    found: Array
    copies: int
    alone: Function
    basis: Basis | None
    probe: Matrix
    radius: float | None
    limited: Limited | None = None

    @property
    def initial_rows(self) -> int:
        return sum(map(len, self.initial.values()))

    def without(self, barred: Array, kept: Rows, duplicates: Mapping[str, Any]) -> "Layout":
        """Once the duplicates are known."""
        assert self.limited is not None
        terms = self.limited.terms
        limited = Limited(terms, terms.ledger.reduced_to(kept), np.sort(barred), duplicates)
        return replace(self, limited=limited)

    def bind(self, job: Job, reference: Rows, weights: Array) -> Function:
        """The objective in a partition of these rows."""
        return _bind(job, self.summary, self.inside, reference, weights)

    def route(self, job: Job, block: Rows) -> dict[int, Parts]:
        """A block's rows by bucket."""
        if self.limited is not None:
            block = block.without(LABEL)
            if self.limited.barred is not None:
                block = block.adding(**{BARRED: places_in(self.limited.barred, block.uid) >= 0})
        rows, spare = thin(job, self.alone, block)
        buckets = self.tree.route(rows["x"])
        others = buckets[spare[FIRST]] if spare else buckets[:0]
        places = (places_by_label(each, self.tree.leaves) for each in (buckets, others))
        visitors = [Rows()] * self.tree.leaves
        if self.radius is not None:
            visitors = borders.visitors(self.tree, rows, buckets, self.radius)
        return {
            bucket: Parts(rows.take(own), spare.take(more) if spare else spare, guests)
            for bucket, (own, more, guests) in enumerate(zip(*places, visitors, strict=True))
            if len(own) or len(guests)
        }

    def cut(self, job: Job, bucket: int, parts: Sequence[Parts]) -> Iterator[Partition]:
        """All that was routed to a bucket, as partitions."""
        if not any(part.rows for part in parts):
            return
        rows, spare = thin(job, self.alone, Rows.concat(part.rows for part in parts))
        unlike = without_copies(rows.only("x"))["x"]
        by_size = round(unlike.shape[0] / limits.PARTITION_ROWS)
        leaves = by_size if self.wanted is None else self.wanted[bucket]
        tree = Tree.learn(unlike, leaves, limits.MAX_PARTITION_ROWS, job.seed)
        initial = _by_leaf(tree, self.initial.get(bucket, Rows()))
        homes = tree.route(rows["x"])
        if self.radius is not None:
            rows = rows.adding(
                **{
                    borders.SHADOW: borders.shadows(
                        tree, rows, homes, self._visitors(parts), self.radius
                    )
                }
            )
        for leaf, own in enumerate(places_by_label(homes, tree.leaves)):
            given, more = thin(job, self.alone, initial[leaf]) if leaf in initial else (Rows(),) * 2
            if len(own) or len(given):
                value = float(more[GAIN].sum()) if more else 0.0
                yield Partition((bucket, leaf), rows.take(own), given.without(COPIES), value)
        spare = Rows.concat([spare, *(part.spare for part in parts)])
        spare = candidates(spare).in_order()
        for number, span in enumerate(spans(len(spare), _SPARE_ROWS), tree.leaves):
            yield Partition((bucket, number), spare.take(span), spare=True)

    def _visitors(self, parts: Sequence[Parts]) -> Rows:
        """Initial rows visit every bucket, and outrank all others."""
        initial = Rows.concat(self.initial.values()).only("x")
        initial = initial.adding(score=np.full(len(initial), np.inf))
        return Rows.concat([*(part.visitors for part in parts), initial])


def lay_out(
    job: Job, group: str, summary: Summary, drawn: Sequence[Drawn], scales: Scales
) -> Layout:
    """The layout of a group of at least one row."""
    found = Rows.concat(part.initial for part in drawn)
    initial, inside, marks = initial_rows(job, group, summary, found, scales)
    limited = None
    if job.constraints:
        limited = Limited(replace(summary.terms(job), likeness=None), summary.ledger)
    summary, share = summary.settled(job, scales, len(initial)), spread_share(summary.rows)
    sample = in_spread(Rows.concat(part.spread for part in drawn), summary.rows).in_order()
    x = without_copies(sample)["x"]
    fitting = _BUCKET_BYTES * len(sample) // sample.nbytes
    buckets = math.ceil(x.shape[0] / share / np.clip(fitting, _LEAST_BUCKET_ROWS, _BUCKET_ROWS))
    tree = Tree.learn(x, buckets, 2 * x.shape[0] // buckets, job.seed)
    wanted = None
    if isinstance(job.partitions, int):
        wanted = share_out(np.bincount(tree.route(x), minlength=tree.leaves), job.partitions)
    nobody = _bind(job, summary, inside, sample.take(np.arange(1)), np.zeros(1))
    alone = maximized(job, nobody, Rows(), summary.rows)
    basis = principal_plane(sample) if job.draw_map else None
    radius = alone.settings["radius"] if isinstance(job.objective, DistinctUtility) else None
    by_bucket, probe = _by_leaf(tree, initial), summary.probed(job, scales)
    assert probe is not None
    probe = probe if summary.rows <= probe.shape[0] else probe[:_PROBE_ROWS]
    return Layout(
        job.k,
        summary,
        tree,
        wanted,
        by_bucket,
        inside,
        marks,
        job.initial().copies(group, marks) if job.initial else 0,
        alone,
        basis,
        probe,
        None if job.scoring else radius,
        limited,
    )


def _bind(job: Job, summary: Summary, inside: bool, reference: Rows, weights: Array) -> Function:
    given = summary.rows, summary.stats, reference, weights, True, inside, summary.example
    return job.objective.bind(Population(*given, names=summary.names))


def _by_leaf(tree: Tree, rows: Rows) -> dict[int, Rows]:
    places = places_by_label(tree.route(rows["x"]), tree.leaves) if len(rows) else []
    return {leaf: rows.take(own) for leaf, own in enumerate(places) if len(own)}

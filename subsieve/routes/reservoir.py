"""What one pass keeps for a goal that has no reference: enough to end as a batch job would."""

import copy
import dataclasses
import math

import numpy as np

from subsieve.base.arrays import Array, CompensatedSum, largest
from subsieve.base.hashing import seeded
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.features import scaling
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.summary import InputSummary, encode
from subsieve.features.usage import ColumnUsage
from subsieve.geometry.distances import Anchors
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.plan.sizes import ClusterSampleSizes
from subsieve.routes.problem import Problem, bind
from subsieve.routes.whole.polish_reference import standing_for
from subsieve.solve.farthest import farthest_first
from subsieve.solve.solver import greedy_picks

_NOTABLE_ROWS, _LEAST_ANCHORS = 1024, 256


def may_need_reservoir(job: Job) -> bool:
    return (
        job.search.one_pass
        and job.given.goal is not None
        and job.sides.reference is None
        and not job.edge_list_objective
    )


def needs_reservoir(job: Job, raw: Rows) -> bool:
    """Whether f depends on rows that are still to come, judging by the columns of some."""
    return may_need_reservoir(job) and bool(
        job.objective.depends_on_all_rows() or scaling.measure(job, raw.take(slice(0, 1)))
    )


def capacity(search: SearchPlan) -> int:
    """The rows of the buffer, and of the uniform sample: as many as a batch job draws."""
    return max(
        ClusterSampleSizes(search.k, search.parameters.p, search.effort).reference, 4 * search.k
    )


def numbered(job: Job, raw: Rows, first: int) -> Rows:
    """With keys by arrival, which tell even equal rows apart, and the marks of the old keys."""
    arrivals = np.arange(first, first + len(raw), dtype=np.uint64)
    marks = {INITIAL_MARK: job.sides.initial().marks(raw)} if job.sides.initial else {}
    return Rows(seeded(arrivals, job.search.seed), raw.position, {**raw.columns, **marks})


def lowest_keys(sample: Rows, rows: Rows, size: int) -> Rows:
    """A uniform sample in key order, after further rows."""
    if len(sample) == size:
        rows = rows.where(rows.key < sample.key[-1])
    if not len(rows):
        return sample
    both = Rows.concat([sample, rows.take(np.argsort(rows.key)[:size])])
    return both.take(np.argsort(both.key)[:size])


@dataclasses.dataclass
class Reservoir:
    """Rows wait in a buffer. Each full one is reduced to its part in what is kept of all rows.

    Rows are kept as they were extracted, since later ones change the scales. Its methods take the
    job `as_batch`.

    Attributes:
        initial: The initial rows, if the job only names them.
        rows: How many have left the buffer.
        sample: Uniform, in key order.
        notable: Rows that a sample would miss: the farthest from it, or those of the best scores.
    """

    group: str
    initial: Rows
    buffer: list[Rows] = dataclasses.field(default_factory=list)
    buffered: int = 0
    rows: int = 0
    scales: scaling.Scales = dataclasses.field(default_factory=dict)
    evaluation_sample: EvaluationSample = dataclasses.field(default_factory=EvaluationSample)
    sample: Rows = dataclasses.field(default_factory=Rows)
    notable: Rows = dataclasses.field(default_factory=Rows)

    def __len__(self) -> int:
        """How many rows it holds."""
        return (
            self.buffered + len(self.sample) + len(self.notable) + len(self.evaluation_sample.rows)
        )

    def add(self, raw: Rows) -> None:
        self.buffer.append(raw)
        self.buffered += len(raw)

    def reduce(self, job: Job, usage: ColumnUsage) -> None:
        """Empty the buffer."""
        raw = Rows.concat(self.buffer)
        rows = numbered(job, raw, self.rows)
        self.buffer, self.buffered, self.rows = [], 0, self.rows + len(raw)
        self.scales = scaling.merge(self.scales, scaling.measure(job, rows.without(INITIAL_MARK)))
        self.evaluation_sample = self.evaluation_sample.merge(
            EvaluationSample.of(job, rows.without(INITIAL_MARK))
        )
        self.sample = lowest_keys(self.sample, rows, capacity(job.search))
        both = Rows.concat([self.notable, candidates(rows)])
        if len(both) and job.objective.space() and not job.objective.matches_distribution:
            self.notable = both.take(np.unique(self._notable(job, usage, both)))

    def reduced(self, job: Job, usage: ColumnUsage) -> "Reservoir":
        """A copy with an empty buffer."""
        own = copy.copy(self)
        own.reduce(job, usage)
        return own

    def encoded(self, job: Job, raw: Rows) -> Rows:
        if not len(raw):
            return raw
        rows = encode(job, raw.without(INITIAL_MARK), self.scales)
        return rows.without(INITIAL_MARK).adding(**raw.only(INITIAL_MARK).columns)

    def summary(self, job: Job, usage: ColumnUsage, sample: Rows, others: Rows) -> InputSummary:
        """Sums are estimated on the encoded sample. The `others` count for the extremes too."""
        own = InputSummary.of(job, sample, usage, self.evaluation_sample)
        stats, extremes = dict(own.stats), job.objective.summarize(others) if len(others) else {}
        for name, value in own.stats.items():
            if isinstance(value, CompensatedSum):
                stats[name] = value.times(self.rows / len(sample))
            elif isinstance(value, np.ndarray):
                stats[name] = np.maximum(value, np.asarray(extremes.get(name, value)))
        return dataclasses.replace(own, rows=self.rows, stats=stats)

    def reference(self, sample: Rows) -> Rows:
        """The encoded sample, each row standing for its share of all."""
        return standing_for(sample.without(PAYLOAD, INITIAL_MARK), self.rows / len(sample))

    def problem(self, job: Job, usage: ColumnUsage, others: Rows = Rows()) -> Problem:
        """As the rows so far pose it."""
        sample = self.encoded(job, self.sample.without(PAYLOAD))
        summary, found = self.summary(job, usage, sample, others), self.found(job)
        return bind(job, self.group, summary, self.reference(sample), found, self.scales)

    def found(self, job: Job) -> Rows:
        return encode(job, self.initial, self.scales) if len(self.initial) else Rows()

    def _notable(self, job: Job, usage: ColumnUsage, raw: Rows) -> Array:
        """The very highest or farthest, and some that a crowd of those cannot push out."""
        rows = self.encoded(job, raw.without(PAYLOAD))
        spare = math.ceil(2 * job.k * max(job.search.effort, 1))
        count = max(math.ceil(job.search.effort * _NOTABLE_ROWS), spare)
        if "score" in rows.columns:
            function = self.problem(job, usage, rows).function
            apart = greedy_picks(function, function.ready(rows), spare)
            # The lowest score sets the scale.
            return np.concatenate([largest(rows["score"], count), apart, [rows["score"].argmin()]])
        space, size = job.objective.space() or "", max(spare, _LEAST_ANCHORS)
        anchors = self.encoded(job, self.sample.without(PAYLOAD).take(slice(0, size)))[space]
        away = Anchors(anchors).nearest(rows[space])[1]
        return np.concatenate([largest(away, count), farthest_first(rows[space], size, anchors)[0]])

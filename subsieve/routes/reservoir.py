"""The samples that a one-pass run keeps if its objective depends on all rows of the stream.

Many objectives compare the picks with all rows, or standardize the columns over all rows, but a
stream cannot be read twice. So a `Reservoir` keeps a uniform sample, the unusual rows that a sample
would miss, and the column statistics. The module `one_pass` fills it, and the module `estimates`
picks from its rows at the end.
"""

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
from subsieve.routes.whole.polish_reference import with_uniform_weights
from subsieve.solve.farthest import farthest_first
from subsieve.solve.solver import greedy_picks

# At effort 1, at least this many of the farthest or highest-scoring rows are kept. It is a guess.
_NOTABLE_ROWS = 1024
# How far a row is from the sample is measured against at least this many rows. It is a guess.
_LEAST_ANCHORS = 256


def may_need_reservoir(job: Job) -> bool:
    """Return whether a one-pass job may need a random sample to stand in for its whole stream.

    Such a sample, a reservoir, serves to estimate statistics of all rows. This check looks only at
    the job's options. `needs_reservoir` also looks at the data, and makes the final decision.
    """
    return (
        job.search.one_pass
        and job.given.goal is not None
        and job.sides.reference is None
        and not job.edge_list_objective
    )


def needs_reservoir(job: Job, raw: Rows) -> bool:
    """Return whether a one-pass run must keep a sample (a reservoir) to stand in for all its rows.

    It must if the objective depends on all rows, or if the columns are scaled by statistics of all
    rows. `raw` is any block of input rows. Only the types of its columns matter.
    """
    return may_need_reservoir(job) and bool(
        job.objective.depends_on_all_rows() or scaling.measure(job, raw.take(slice(0, 1)))
    )


def capacity(search: SearchPlan) -> int:
    """Return how many rows a one-pass run keeps in its uniform random sample of the stream."""
    # The size grows with k and with `--effort`. The reservoir's buffer has this size too.
    return max(
        # A batch job draws a sample of this size for facility location.
        ClusterSampleSizes(search.k, search.parameters.p, search.effort).reference,
        4 * search.k,
    )


def numbered(job: Job, raw: Rows, first: int) -> Rows:
    """Give each of the stream rows in `raw` a random number for sampling, and return the rows.

    The number is stored in `Rows.key`. It is a hash of the row's index in the stream, so even equal
    rows get different numbers. `first` is the index of the first row of `raw`.
    """
    # If the job has initial rows, the added column INITIAL_MARK is nonzero for those rows.
    arrivals = np.arange(first, first + len(raw), dtype=np.uint64)
    # Initial rows may be recognized by their keys, so they are marked before the keys are replaced.
    marks = (
        {INITIAL_MARK: job.sides.initial().marks(raw, job.reading.keep_empty)}
        if job.sides.initial
        else {}
    )
    return Rows(seeded(arrivals, job.search.seed), raw.position, {**raw.columns, **marks})


def lowest_keys(sample: Rows, rows: Rows, size: int) -> Rows:
    """Update a uniform `sample` with further `rows`, and return a sample of up to `size` rows.

    Each row has a random hash as its key, and the rows with the lowest keys are kept. Both `sample`
    and the result are sorted by key.
    """
    if len(sample) == size:
        rows = rows.where(rows.key < sample.key[-1])
    if not len(rows):
        return sample
    both = Rows.concat([sample, rows.take(np.argsort(rows.key)[:size])])
    return both.take(np.argsort(both.key)[:size])


@dataclasses.dataclass
class Reservoir:
    """A random sample and statistics of a stream, which stand in for rows that cannot be stored.

    New rows wait in a buffer. When it is full, `reduce` updates the sample and the statistics from
    it, and discards the other rows.

    Attributes:
        group: The value of `--group-by` that the stream's rows share, or "" without that option.
        initial: The rows chosen before this run, if they had to be looked up in the input.
        buffer: The blocks of rows that are waiting.
        buffered: How many rows are in the buffer.
        rows: How many rows have left the buffer.
        scales: The column statistics, such as means, of the rows that have left the buffer.
        evaluation_sample: A second, small random sample, on which the report measures the picks.
        sample: The uniform random sample.
        notable: Promising rows that a uniform sample would miss, such as outliers.
    """

    # Pass the methods a job whose one-pass mode is switched off, as `as_batch` returns it. Rows are
    # stored with their raw values, because later rows still change how the columns are
    # standardized.

    group: str
    initial: Rows
    buffer: list[Rows] = dataclasses.field(default_factory=list)
    buffered: int = 0
    rows: int = 0
    scales: scaling.Scales = dataclasses.field(default_factory=dict)
    evaluation_sample: EvaluationSample = dataclasses.field(default_factory=EvaluationSample)
    # This is sorted by key, the random hash that decides which rows are in it.
    sample: Rows = dataclasses.field(default_factory=Rows)
    # These are the rows farthest from the sample, or those with the best scores if there are any.
    notable: Rows = dataclasses.field(default_factory=Rows)

    def __len__(self) -> int:
        """Return how many rows the reservoir holds in memory, in its buffer and all its samples."""
        return (
            self.buffered + len(self.sample) + len(self.notable) + len(self.evaluation_sample.rows)
        )

    def add(self, raw: Rows) -> None:
        """Put rows in the buffer where they wait to be sampled. Call `reduce` when it is full."""
        self.buffer.append(raw)
        self.buffered += len(raw)

    def reduce(self, job: Job, usage: ColumnUsage) -> None:
        """Update the stream's random sample and column statistics with the newly buffered rows.

        The buffer is then emptied. Besides the sampled rows, a few promising ones, such as
        outliers, stay in memory as candidate picks.
        """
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
        """Return a copy of this reservoir that has processed all the rows waiting in its buffer.

        A reservoir holds a random sample and column statistics of a stream, and updates them only
        from time to time. In the copy they cover every row so far. `self` is unchanged.
        """
        reservoir = copy.copy(self)
        reservoir.reduce(job, usage)
        return reservoir

    def encoded(self, job: Job, raw: Rows) -> Rows:
        """Turn `raw` rows into feature vectors, using the column statistics gathered so far."""
        # The column that flags the rows chosen before this run, INITIAL_MARK, is kept unchanged.
        if not len(raw):
            return raw
        rows = encode(job, raw.without(INITIAL_MARK), self.scales)
        return rows.without(INITIAL_MARK).adding(**raw.only(INITIAL_MARK).columns)

    def summary(self, job: Job, usage: ColumnUsage, sample: Rows, others: Rows) -> InputSummary:
        """Estimate the statistics that the objective needs about the whole stream, from a `sample`.

        Sums over the uniform `sample` are scaled up to the stream's length. A sample may miss
        extreme values, so maxima are also taken over `others`, further rows such as outliers.
        """
        # Both `sample` and `others` must be encoded already.
        of_sample = InputSummary.of(job, sample, usage, self.evaluation_sample)
        stats, extremes = (
            dict(of_sample.stats),
            job.objective.summarize(others) if len(others) else {},
        )
        for name, value in of_sample.stats.items():
            if isinstance(value, CompensatedSum):
                stats[name] = value.times(self.rows / len(sample))
            elif isinstance(value, np.ndarray):
                stats[name] = np.maximum(value, np.asarray(extremes.get(name, value)))
        return dataclasses.replace(of_sample, rows=self.rows, stats=stats)

    def reference(self, sample: Rows) -> Rows:
        """Return the uniform `sample` with weights, for estimating sums over the whole stream.

        Each row's weight is the number of stream rows that it stands for. `sample` must already
        hold feature vectors.
        """
        return with_uniform_weights(sample.without(PAYLOAD, INITIAL_MARK), self.rows / len(sample))

    def problem(self, job: Job, usage: ColumnUsage, others: Rows = Rows()) -> Problem:
        """Return the optimization problem for the stream so far, estimated from a random sample.

        The `Problem` holds the objective, ready to be evaluated on any set of rows. The objective
        may need a column's maximum, which a sample can miss. So maxima are also taken over the
        extra rows in `others`.
        """
        # `others` must be encoded already. An example of such a maximum is the highest score.
        sample = self.encoded(job, self.sample.without(PAYLOAD))
        summary, found = self.summary(job, usage, sample, others), self.found(job)
        return bind(job, self.group, summary, self.reference(sample), found, self.scales)

    def found(self, job: Job) -> Rows:
        """Return the feature vectors of `self.initial`, the rows chosen before this run."""
        return encode(job, self.initial, self.scales) if len(self.initial) else Rows()

    def _notable(self, job: Job, usage: ColumnUsage, raw: Rows) -> Array:
        """Return the indexes of promising candidate picks in `raw`, which a random sample may miss.

        If the user gave each row a quality score, these are high-scoring rows. Otherwise they are
        outliers. If the objective weighs scores against coverage, they are both. An index may
        occur twice.
        """
        # The rows with the highest scores, or those farthest from the sample, could all be similar
        # to each other. So a diverse set that is chosen greedily is kept too.
        rows = self.encoded(job, raw.without(PAYLOAD))
        spare = math.ceil(2 * job.k * max(job.search.effort, 1))
        count = max(math.ceil(job.search.effort * _NOTABLE_ROWS), spare)
        weighs_scores = job.objective.weighs_scores
        if "score" in rows.columns and not weighs_scores:
            function = self.problem(job, usage, rows).function
            diverse = greedy_picks(function, function.ready(rows), spare)
            # The row with the lowest score is kept too, because it sets the scale of the scores.
            return np.concatenate(
                [largest(rows["score"], count), diverse, [rows["score"].argmin()]]
            )
        space, size = job.objective.space() or "", max(spare, _LEAST_ANCHORS)
        anchors = self.encoded(job, self.sample.without(PAYLOAD).take(slice(0, size)))[space]
        squares = Anchors(anchors).nearest(rows[space])[1]
        notable = [largest(squares, count), farthest_first(rows[space], size, anchors)[0]]
        if weighs_scores:
            notable.append(largest(rows["score"], count))
        return np.concatenate(notable)

"""The evaluation sample: a few random rows on which the data and the picks are measured.

The report's distances, the warnings about columns, and defaults such as a radius come from these
rows. They are drawn independently of the samples that the picks are chosen on, so the measurements
do not flatter the picks. Each row has a pseudo-random *draw key*, and the sample is the rows with
the lowest keys. So the sample does not depend on how the rows are divided among workers.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.hashing import mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.columns.remarks import REMARK
from subsieve.plan.job import Job

# The sizes below bound the sample's memory, and the time to compare it with the picks. All are
# guesses.
_ROWS = 2048  # the usual size of the sample
_SPARSE_ROWS = 512  # the size for sparse vectors or matched text, whose rows may be of any size
_STREAM_ROWS = 256  # the size in a one-pass run, which keeps the sample in its state
_NUMBERS = 1 << 19  # wide vectors get fewer rows, so that a column has at most this many numbers
_LEAST_ROWS = 32  # the size for even the widest vectors


@dataclass(frozen=True)
class EvaluationSample:
    """A small uniform sample of the input's rows, on which the data and the picks are measured.

    The samples of different blocks can be merged in any order, and give the same result.

    Attributes:
        rows: The sampled rows as they were extracted, before any scaling, in random order.
        size: The most rows that the sample may hold, or 0 if no rows have been seen.
        remarks: How many rows have each `EmbeddingRemark`, such as a text that was too long. These
            counts are over all rows seen, and not only the sampled ones.
        distinct: Whether only one of several rows with the same key is taken. In a split, equal
            rows have equal keys, and the copies of one row must not fill the sample.
    """

    rows: Rows = field(default_factory=Rows)
    size: int = 0
    remarks: Counter[int] = field(default_factory=Counter)
    distinct: bool = False

    @staticmethod
    def of(
        job: Job, raw: Rows, cutoff: "EvaluationCutoff | None" = None, times: int = 1
    ) -> "EvaluationSample":
        """Draw a uniform random sample from one block of rows, for judging the picks later.

        Each row has a pseudo-random key, and the rows with the lowest keys are taken. The sample is
        empty if the job neither reads feature vectors nor looks for duplicates.

        Args:
            job: The job, which decides the usual size of the sample.
            raw: The rows as they were read, before any scaling.
            cutoff: The highest key that can still get into the merged sample of all blocks, if
                known. Rows with higher keys are skipped.
            times: A factor on the usual size of the sample.
        """
        if not (job.task.space() or job.search.matching) or not len(raw):
            return EvaluationSample()
        raw = raw.without(PAYLOAD)
        size = _STREAM_ROWS if job.search.one_pass else _ROWS
        for name, column in raw.columns.items():
            # The sample affects the picks, so a column that is only matched must not shrink it.
            if name == MATCH_VALUES and job.task.space():
                continue
            if sp.issparse(column) or (name == MATCH_VALUES and not isinstance(column, np.ndarray)):
                size = min(size, _SPARSE_ROWS)
            elif isinstance(column, np.ndarray) and column.ndim == 2:
                size = min(size, max(_NUMBERS // max(column.shape[1], 1), _LEAST_ROWS))
        remarks = Counter(raw[REMARK].tolist() if REMARK in raw.columns else ())
        raw = raw.where(_draw_keys(raw) <= cutoff.key) if cutoff else raw
        sampled = raw.take(_lowest(raw, size * times, job.splits))
        return EvaluationSample(sampled, size * times, remarks, job.splits)

    def merge(self, other: "EvaluationSample") -> "EvaluationSample":
        if not self.size or not other.size:
            return self if self.size else other
        size, rows = min(self.size, other.size), other.rows
        if len(self.rows) >= size:
            rows = rows.where(_draw_keys(rows) <= _draw_keys(self.rows)[size - 1])
        rows = Rows.concat([self.rows, rows])
        rows = rows.take(_lowest(rows, size, self.distinct))
        return EvaluationSample(rows, size, self.remarks + other.remarks, self.distinct)


class EvaluationCutoff:
    """A running threshold that lets a worker skip most rows while it draws a random sample.

    Each row has a pseudo-random number, its *key*, and a sample of n rows is the n rows with the
    lowest keys. So a row can be skipped once n lower keys have been seen.

    Attributes:
        keys: The lowest keys seen so far, in rising order.
        key: The highest key with which a row may still get into the sample.
    """

    def __init__(self) -> None:
        self.keys, self.key = np.zeros(0, np.uint64), np.iinfo(np.uint64).max

    def note(self, evaluation_sample: EvaluationSample) -> None:
        """Tighten the cutoff for entering a random sample, given the rows sampled from one batch.

        Each row has a random key, and a sample of n rows keeps the n lowest keys. The cutoff,
        `self.key`, becomes the n-th lowest key seen so far. Later rows with higher keys can be
        skipped.
        """
        keys = np.concatenate([self.keys, _draw_keys(evaluation_sample.rows)])
        self.keys = (np.unique(keys) if evaluation_sample.distinct else np.sort(keys))[:_ROWS]
        if 0 < evaluation_sample.size <= len(self.keys):
            self.key = int(self.keys[evaluation_sample.size - 1])


def _draw_keys(rows: Rows) -> Array:
    """Return a pseudo-random key for each row. The rows with the lowest keys are sampled.

    That sample is used to judge the picks. So these keys are independent of `rows.key`, which draws
    the samples that the picks are chosen on.
    """
    return mix(~rows.key)


def _lowest(rows: Rows, size: int, distinct: bool) -> Array:
    """Return the indexes of a uniform random sample of at most `size` rows.

    Each row has a fixed pseudo-random key. The rows with the lowest keys are taken, lowest first.
    With `distinct`, each key is taken only once.
    """
    keys, among = _draw_keys(rows), np.arange(len(rows))
    if distinct:
        return np.unique(keys, return_index=True)[1][:size]
    if len(rows) > size:
        among = np.flatnonzero(keys <= np.partition(keys, size - 1)[size - 1])
    return among[np.lexsort((rows.position[among], keys[among]))][:size]

"""The probe: a few rows at random, on which the data and the picks are measured.

It is drawn apart from the samples that the picks are chosen on, so it does not flatter them.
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

_ROWS, _LEAST_ROWS, _SPARSE_ROWS, _STREAM_ROWS = 2048, 32, 512, 256
_NUMBERS = 1 << 19


@dataclass(frozen=True)
class EvaluationSample:
    """Rows as extracted, in random order. Merging is associative and commutative."""

    rows: Rows = field(default_factory=Rows)
    size: int = 0
    remarks: Counter[int] = field(default_factory=Counter)  # on all rows, and not only on these

    @staticmethod
    def of(
        job: Job, raw: Rows, cutoff: "EvaluationCutoff | None" = None, times: int = 1
    ) -> "EvaluationSample":
        """It stays empty if the rows have no vectors, and are not matched.

        It is so many `times` as large as usual.
        """
        if not (job.task.space() or job.search.matching) or not len(raw):
            return EvaluationSample()
        raw = raw.without(PAYLOAD)
        size = _STREAM_ROWS if job.search.one_pass else _ROWS
        for name, column in raw.columns.items():
            if name == MATCH_VALUES and job.task.space():  # it must not change the picks
                continue
            if sp.issparse(column) or (name == MATCH_VALUES and not isinstance(column, np.ndarray)):
                size = min(size, _SPARSE_ROWS)
            elif isinstance(column, np.ndarray) and column.ndim == 2:
                size = min(size, max(_NUMBERS // max(column.shape[1], 1), _LEAST_ROWS))
        remarks = Counter(raw[REMARK].tolist() if REMARK in raw.columns else ())
        raw = raw.where(_draw_keys(raw) <= cutoff.key) if cutoff else raw
        return EvaluationSample(raw.take(_lowest(raw, size * times)), size * times, remarks)

    def merge(self, other: "EvaluationSample") -> "EvaluationSample":
        if not self.size or not other.size:
            return self if self.size else other
        size, rows = min(self.size, other.size), other.rows
        if len(self.rows) >= size:
            rows = rows.where(_draw_keys(rows) <= _draw_keys(self.rows)[size - 1])
        rows = Rows.concat([self.rows, rows])
        return EvaluationSample(rows.take(_lowest(rows, size)), size, self.remarks + other.remarks)


class EvaluationCutoff:
    """Within one scan, the draw key above which a row can no longer get into the probe."""

    def __init__(self) -> None:
        self.keys, self.key = np.zeros(0, np.uint64), np.iinfo(np.uint64).max

    def note(self, evaluation_sample: EvaluationSample) -> None:
        self.keys = np.sort(np.concatenate([self.keys, _draw_keys(evaluation_sample.rows)]))[:_ROWS]
        if 0 < evaluation_sample.size <= len(self.keys):
            self.key = int(self.keys[evaluation_sample.size - 1])


def _draw_keys(rows: Rows) -> Array:
    """The probe is the rows with the lowest of these, which are unrelated to the order keys."""
    return mix(~rows.key)


def _lowest(rows: Rows, size: int) -> Array:
    keys, among = _draw_keys(rows), np.arange(len(rows))
    if len(rows) > size:
        among = np.flatnonzero(keys <= np.partition(keys, size - 1)[size - 1])
    return among[np.lexsort((rows.position[among], keys[among]))][:size]

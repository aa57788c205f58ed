"""The probe: a few rows at random, on which the data and the picks are measured.

It is drawn apart from the samples that the picks are chosen on, so it does not flatter them.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.hashing import mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.plan.job import Job

_ROWS, _LEAST_ROWS, _SPARSE_ROWS, _STREAM_ROWS = 2048, 32, 512, 256
_NUMBERS = 1 << 19


@dataclass(frozen=True)
class Probe:
    """Rows as extracted, in random order. Merging is associative and commutative."""

    rows: Rows = field(default_factory=Rows)
    size: int = 0

    @staticmethod
    def of(job: Job, raw: Rows, cutoff: "Cutoff | None" = None) -> "Probe":
        """It stays empty if the objective takes no vectors."""
        if job.objective.space() is None or not len(raw):
            return Probe()
        raw = raw.without(PAYLOAD)
        size = _STREAM_ROWS if job.one_pass else _ROWS
        for column in raw.columns.values():
            if sp.issparse(column):
                size = min(size, _SPARSE_ROWS)
            elif isinstance(column, np.ndarray) and column.ndim == 2:
                size = min(size, max(_NUMBERS // max(column.shape[1], 1), _LEAST_ROWS))
        raw = raw.where(_lots(raw) <= cutoff.lot) if cutoff else raw
        return Probe(raw.take(_first(raw, size)), size)

    def merge(self, other: "Probe") -> "Probe":
        if not self.size or not other.size:
            return self if self.size else other
        size, rows = min(self.size, other.size), other.rows
        if len(self.rows) >= size:
            rows = rows.where(_lots(rows) <= _lots(self.rows)[size - 1])
        rows = Rows.concat([self.rows, rows])
        return Probe(rows.take(_first(rows, size)), size)


class Cutoff:
    """Over the blocks of one scan, the lot above which no row gets into their probe any more."""

    def __init__(self) -> None:
        self.lots, self.lot = np.zeros(0, np.uint64), np.iinfo(np.uint64).max

    def note(self, probe: Probe) -> None:
        self.lots = np.sort(np.concatenate([self.lots, _lots(probe.rows)]))[:_ROWS]
        if 0 < probe.size <= len(self.lots):
            self.lot = int(self.lots[probe.size - 1])


def _lots(rows: Rows) -> Array:
    return mix(~rows.key)


def _first(rows: Rows, size: int) -> Array:
    lots, among = _lots(rows), np.arange(len(rows))
    if len(rows) > size:
        among = np.flatnonzero(lots <= np.partition(lots, size - 1)[size - 1])
    return among[np.lexsort((rows.tie[among], lots[among]))][:size]

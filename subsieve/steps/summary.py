"""The first scan: the row count and the objective's sums."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.blocks.arrays import Matrix, Total
from subsieve.blocks.moments import Moments
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.fields.initial import MARK
from subsieve.geometry.similarity import Kernel
from subsieve.intake import scaling
from subsieve.intake.account import column_labels
from subsieve.intake.probe import Probe
from subsieve.intake.usage import Usage
from subsieve.objectives.apart import Apart
from subsieve.objectives.base import Names, Population, Statistic
from subsieve.objectives.pairwise import Pairwise
from subsieve.planning.job import Job


def encode(job: Job, raw: Rows, scales: scaling.Scales) -> Rows:
    """From extracted rows to the block that all steps work on."""
    features = scaling.apply(job, raw.without(PAYLOAD).columns, scales)
    columns = dict(features if job.network else job.objective.encode(features))
    if job.network and len(job.objective.terms()) > 1:  # every term reads the one adjacency
        terms = range(len(job.objective.terms()))
        columns = {f"{i}.{name}": column for i in terms for name, column in features.items()}
    if PAYLOAD in raw.columns:
        columns[PAYLOAD] = raw[PAYLOAD]
    if job.initial is not None:
        columns[MARK] = job.initial().marks(raw)
    return Rows(raw.key, raw.tie, columns)


@dataclass(frozen=True)
class Summary:
    """Totals over some rows. Merging is associative and commutative."""

    rows: int = 0
    rejected: int = 0
    stats: Mapping[str, Any] = field(default_factory=dict)
    example: Rows = field(default_factory=Rows)
    usage: Usage = field(default_factory=Usage)
    probe: Probe = field(default_factory=Probe)
    names: Mapping[str, Names] = field(default_factory=dict)  # once it is `settled`

    @staticmethod
    def of(job: Job, block: Rows, usage: Usage, probe: Probe) -> "Summary":
        stats = job.objective.summarize(block) if len(block) else {}
        example = block.without(PAYLOAD, MARK).take(np.arange(0))
        return Summary(len(block), 0, stats, example, usage, probe)

    def merge(self, other: "Summary") -> "Summary":
        stats = {**other.stats, **self.stats}
        for name in self.stats.keys() & other.stats.keys():
            stats[name] = _merged(self.stats[name], other.stats[name])
        known = self if self.rows else other
        rows, rejected = self.rows + other.rows, self.rejected + other.rejected
        usage = known.usage.merge(other.usage)
        probe = self.probe.merge(other.probe)
        return Summary(rows, rejected, stats, known.example, usage, probe)

    def kernel(self, job: Job) -> Kernel:
        assert isinstance(job.objective, Pairwise)
        return job.objective.kernel(Population(self.rows, self.stats))

    def probed(self, job: Job, scales: scaling.Scales) -> Matrix | None:
        """The probe's vectors, as the picks have them."""
        rows = self.probe.rows
        return encode(job, rows, scales)[job.objective.space() or ""] if rows else None

    def settled(self, job: Job, scales: scaling.Scales, rows: int, initial: int) -> "Summary":
        """With the constants that the objective takes from the probe, for a group of `rows`."""
        own = dataclasses.replace(self, names=column_labels(self.usage, scales))
        if not any(isinstance(part, Apart) for _, part in job.objective.terms()):
            return own
        k = job.sized(rows).k
        picks = max(k, initial) if job.scoring else k + initial
        found = job.objective.constants(encode(job, self.probe.rows, scales), picks, self.rows)
        return dataclasses.replace(own, stats={**self.stats, **found})


def _merged(a: Any, b: Any) -> Statistic:
    if isinstance(a, Moments):
        return a.merge(b)
    if isinstance(a, Total) and isinstance(b, Total):
        return a + b
    return np.asarray(np.maximum(a, b))

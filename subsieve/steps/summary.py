"""The first scan: the row count and the objective's sums."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from subsieve.blocks.arrays import Array, Total
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.fields.initial import MARK
from subsieve.intake import scaling
from subsieve.intake.probe import Probe
from subsieve.intake.usage import Usage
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
    sums: Mapping[str, Total] = field(default_factory=dict)
    example: Rows = field(default_factory=Rows)
    usage: Usage = field(default_factory=Usage)
    probe: Probe = field(default_factory=Probe)

    @staticmethod
    def of(job: Job, block: Rows, usage: Usage, probe: Probe) -> "Summary":
        stats = job.objective.summarize(block) if len(block) else {}
        sums = {name: Total(total) for name, total in stats.items()}
        example = block.without(PAYLOAD, MARK).take(np.arange(0))
        return Summary(len(block), 0, sums, example, usage, probe)

    def merge(self, other: "Summary") -> "Summary":
        sums = {**other.sums, **self.sums}
        for name in self.sums.keys() & other.sums.keys():
            a, b = self.sums[name], other.sums[name]
            sums[name] = Total(np.maximum(a.value, b.value)) if name.endswith("max") else a + b
        known = self if self.rows else other
        rows, rejected = self.rows + other.rows, self.rejected + other.rejected
        probe = self.probe.merge(other.probe)
        return Summary(rows, rejected, sums, known.example, known.usage, probe)

    @property
    def stats(self) -> dict[str, Array]:
        return {name: total.value for name, total in self.sums.items()}

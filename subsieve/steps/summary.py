"""The first scan: the row count and the objective's sums."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from subsieve.blocks.arrays import Array, Matrix, Total
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.fields.initial import MARK
from subsieve.geometry.similarity import Kernel
from subsieve.intake import scaling
from subsieve.intake.probe import Probe
from subsieve.intake.usage import Usage
from subsieve.objectives.apart import Apart
from subsieve.objectives.base import Population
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
        usage = known.usage.merge(other.usage)
        probe = self.probe.merge(other.probe)
        return Summary(rows, rejected, sums, known.example, usage, probe)

    def kernel(self, job: Job) -> Kernel:
        assert isinstance(job.objective, Pairwise)
        return job.objective.kernel(Population(self.rows, self.stats))

    def probed(self, job: Job, scales: scaling.Scales) -> Matrix | None:
        """The probe's vectors, as the picks have them."""
        rows = self.probe.rows
        return encode(job, rows, scales)[job.objective.space() or ""] if rows else None

    def settled(self, job: Job, scales: scaling.Scales, rows: int, initial: int) -> "Summary":
        """With the constants that the objective takes from the probe, for a group of `rows`."""
        if not any(isinstance(part, Apart) for _, part in job.objective.terms()):
            return self
        k = job.sized(rows).k
        picks = max(k, initial) if job.scoring else k + initial
        found = job.objective.constants(encode(job, self.probe.rows, scales), picks, self.rows)
        return dataclasses.replace(
            self, sums={**self.sums, **{n: Total(v) for n, v in found.items()}}
        )

    @property
    def stats(self) -> dict[str, Array]:
        return {name: total.value for name, total in self.sums.items()}

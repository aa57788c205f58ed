"""The first scan: the row count and the objective's sums."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import CompensatedSum, Matrix
from subsieve.base.moments import Moments
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.classes import CLASS
from subsieve.columns.initial import MARK, candidates
from subsieve.columns.limiting import LIMITING, MASS, NEAR, WEIGHT, WORDING
from subsieve.columns.remarks import CONTENT, REMARK
from subsieve.errors import InputError
from subsieve.features import scaling
from subsieve.features.account import column_labels
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.histograms import HISTOGRAMS, histograms, is_charted
from subsieve.features.label_probe import LabelModel
from subsieve.features.sketch import SKETCH, FittingSample
from subsieve.features.usage import ColumnUsage
from subsieve.geometry.match_rules import MatchRule
from subsieve.geometry.ridge import NormalEquations
from subsieve.geometry.similarity import Kernel
from subsieve.geometry.traits import MomentFeatures
from subsieve.objectives.base import Names, Population, Statistic
from subsieve.objectives.class_cover import TRUST
from subsieve.objectives.close_pairs import ClosePairObjective
from subsieve.objectives.herding import TRAITS, Herding
from subsieve.objectives.match_rules import match_rule_of_fields, objective_match_rule
from subsieve.objectives.pairwise import SimilarityObjective
from subsieve.plan.job import Job
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.group_constraints import GroupConstraints


def encode(job: Job, raw: Rows, scales: scaling.Scales) -> Rows:
    """From extracted rows to the block that all steps work on."""
    features = scaling.apply(job, raw.without(PAYLOAD, REMARK, CONTENT).columns, scales)
    columns = dict(features if job.network else job.objective.encode(features))
    if job.network and len(job.objective.terms()) > 1:  # every term reads the one adjacency
        terms = range(len(job.objective.terms()))
        columns = {f"{i}.{name}": column for i in terms for name, column in features.items()}
    if job.has_matrix:
        columns["x"] = raw.position.astype(np.float64)[:, None]
    if isinstance(sketch := scales.get(SKETCH), FittingSample):
        columns[TRAITS] = sketch.traits(functools.partial(_fit, job, scales))(columns["x"])
    if probe := scaling.label_model(job, scales):
        columns |= probe.columns(Rows(raw.key, raw.position, columns))
        del columns[CLASS]
    columns |= raw.only(PAYLOAD, NEAR, WORDING, *LIMITING).columns
    if job.objective.takes_weights and (factors := [WEIGHT, TRUST] & columns.keys()):
        # Rounded to float32's digits, so that sums in float64 hardly depend on their order.
        product = np.prod([columns[name] for name in factors], axis=0, dtype=np.float64)
        digits, exponents = np.frexp(product)
        columns[MASS] = np.ldexp(digits.astype(np.float32).astype(np.float64), exponents)
    if job.initial is not None:
        columns[MARK] = job.initial().marks(raw)
    return Rows(raw.key, raw.position, columns)


def _fit(job: Job, scales: scaling.Scales, raw: Rows) -> MomentFeatures:
    return MomentFeatures.of(
        job.objective.encode(scaling.apply(job, raw.columns, scales))["x"], job.seed
    )


def judge(job: Job, scales: scaling.Scales) -> LabelModel | None:
    """The probe that the report trains on the picks. That would be too slow for many groups."""
    return None if job.grouped else scaling.label_model(job, scales)


def cost_histogram_of(job: Job, raw: Rows) -> CostHistogram:
    """Of extracted rows, for a job that `needs_costs`."""
    rows = raw.only(*LIMITING)
    return CostHistogram.of(rows.where(job.initial().marks(raw) == 0) if job.initial else rows)


@dataclass(frozen=True)
class InputSummary:
    """Totals over some rows. Merging is associative and commutative."""

    rows: int = 0
    rejected: int = 0
    stats: Mapping[str, Any] = field(default_factory=dict)
    example: Rows = field(default_factory=Rows)
    usage: ColumnUsage = field(default_factory=ColumnUsage)
    probe: EvaluationSample = field(default_factory=EvaluationSample)
    names: Mapping[str, Names] = field(default_factory=dict)  # once it is `settled`
    cost_histogram: CostHistogram = field(default_factory=CostHistogram)
    afforded: int = 0  # k, where it follows from a budget
    equations: NormalEquations = field(
        default_factory=NormalEquations
    )  # to train a `judge` on all rows

    @staticmethod
    def of(
        job: Job,
        block: Rows,
        usage: ColumnUsage,
        probe: EvaluationSample,
        scales: scaling.Scales = scaling.NONE,
    ) -> "InputSummary":
        stats = dict(job.objective.summarize(block)) if len(block) else {}
        for name, column in block.only(MASS, WEIGHT).columns.items():
            stats[name] = CompensatedSum(column.sum(keepdims=True))
        if is_charted(job, block):
            stats[HISTOGRAMS] = CompensatedSum(
                histograms(job, block["x"], block.columns.get(WEIGHT))
            )
        own = judge(job, scales)
        equations = own.equations(block["x"]) if own else NormalEquations()
        example = block.without(PAYLOAD, MARK).take(np.arange(0))
        cost_histogram = (
            CostHistogram.of(candidates(block.only(MARK, *LIMITING)))
            if job.constraints
            else CostHistogram()
        )
        afforded = job.k * job.needs_costs
        return InputSummary(
            len(block), 0, stats, example, usage, probe, {}, cost_histogram, afforded, equations
        )

    def merge(self, other: "InputSummary") -> "InputSummary":
        stats = {**other.stats, **self.stats}
        for name in self.stats.keys() & other.stats.keys():
            stats[name] = _merged(self.stats[name], other.stats[name])
        known = self if self.rows else other
        rows, rejected = self.rows + other.rows, self.rejected + other.rejected
        usage = known.usage.merge(other.usage)
        probe = self.probe.merge(other.probe)
        limits = self.cost_histogram.merge(other.cost_histogram), max(self.afforded, other.afforded)
        equations = self.equations.merge(other.equations)
        return InputSummary(
            rows, rejected, stats, known.example, usage, probe, {}, *limits, equations
        )

    def match_rule(self, job: Job) -> MatchRule | None:
        """What makes two of the input's rows duplicates, if anything does."""
        if job.matching and job.matching.within:
            return match_rule_of_fields(job.objective, self.example[NEAR], job.matching.limit_for)
        limit = job.constraints.max_similarity
        return (
            None
            if limit is None
            else objective_match_rule(job.objective, self._population(job), limit)
        )

    def terms(self, job: Job) -> GroupConstraints:
        """Of a job with constraints. Quotas that cannot be met are refused here."""
        asked, full = job.constraints, bool(job.exactly_k) and "exactly_k" not in job.by_goal
        capacity = Capacity.of(
            asked, self.cost_histogram, job.k, job.counted or asked.by_rule, full
        )
        return GroupConstraints(asked, self.cost_histogram, capacity, self.match_rule(job))

    def kernel(self, job: Job) -> Kernel:
        assert isinstance(job.objective, SimilarityObjective)
        return job.objective.kernel(self._population(job))

    def _population(self, job: Job) -> Population:
        return Population(self.rows, self.stats, precomputed=job.precomputed and job.precomputed())

    def probed(self, job: Job, scales: scaling.Scales) -> Matrix | None:
        """The probe's vectors, as the picks have them."""
        rows, space = self.probe.rows, job.objective.space()
        return encode(job, rows, scales)[space] if rows and space else None

    def settled(self, job: Job, scales: scaling.Scales, initial: int) -> "InputSummary":
        """With the constants that the objective takes from the probe."""
        if MASS in self.stats and not self.stats[MASS].value[0]:
            where = " of some group" * job.grouped
            raise InputError(
                f"column {job.weight_column!r} is 0 in all rows{where}, so none counts"
            )
        own = dataclasses.replace(self, names=column_labels(self.usage, scales))
        if not any(
            isinstance(part, ClosePairObjective | Herding) for _, part in job.objective.terms()
        ):
            return own
        picks = max(job.k, initial) if job.scoring else job.k + initial
        found = job.objective.constants(encode(job, self.probe.rows, scales), picks, self.rows)
        return dataclasses.replace(own, stats={**self.stats, **found})


def _merged(a: Any, b: Any) -> Statistic:
    if isinstance(a, Moments):
        return a.merge(b)
    if isinstance(a, CompensatedSum) and isinstance(b, CompensatedSum):
        return a + b
    return np.asarray(np.maximum(a, b))

"""The first scan: the row count and the objective's sums."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import CompensatedSum, Matrix
from subsieve.base.moments import Moments
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import (
    CONSTRAINT_COLUMNS,
    MASS,
    MATCH_VALUES,
    SOURCE_TEXT,
    WEIGHT,
)
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.columns.remarks import CONTENT, REMARK
from subsieve.errors import InputError
from subsieve.features import scaling
from subsieve.features.account import column_labels
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.histograms import HISTOGRAMS, histograms, is_charted
from subsieve.features.usage import ColumnUsage
from subsieve.geometry.match_rules import MatchRule
from subsieve.geometry.similarity import Kernel
from subsieve.goals.base import Mergeable, merge_optional
from subsieve.objectives.base import Names, Population, Statistic
from subsieve.objectives.match_rules import match_rule_of_fields, objective_match_rule
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.plan.job import Job
from subsieve.plan.parts import SideRows
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.group_constraints import GroupConstraints


def encode(job: Job, raw: Rows, scales: scaling.Scales) -> Rows:
    """From extracted rows to the block that all steps work on."""
    features = scaling.apply(job, raw.without(PAYLOAD, REMARK, CONTENT).columns, scales)
    columns = dict(features if job.edge_list_objective else job.task.encode(features))
    if job.edge_list_objective and len(job.task.terms()) > 1:  # every term reads the one adjacency
        terms = range(len(job.task.terms()))
        columns = {f"{i}.{name}": column for i in terms for name, column in features.items()}
    if job.has_matrix:
        columns["x"] = raw.position.astype(np.float64)[:, None]
    rows = Rows(raw.key, raw.position, columns)
    rows = job.goal.add_columns(scaling.goal_model(job, scales), rows)
    columns = {
        **rows.columns,
        **raw.only(PAYLOAD, MATCH_VALUES, SOURCE_TEXT, *CONSTRAINT_COLUMNS).columns,
    }
    factors = [
        each for each in (columns.get(WEIGHT), job.goal.row_weights(rows)) if each is not None
    ]
    if factors and job.objective.takes_weights:
        # Rounded to float32's digits, so that sums in float64 hardly depend on their order.
        digits, exponents = np.frexp(np.prod(factors, axis=0, dtype=np.float64))
        columns[MASS] = np.ldexp(digits.astype(np.float32).astype(np.float64), exponents)
    if job.sides.initial is not None:
        columns[INITIAL_MARK] = job.sides.initial().marks(raw)
    return Rows(raw.key, raw.position, columns)


def cost_histogram_of(job: Job, raw: Rows) -> CostHistogram:
    """Of extracted rows, for a job that `needs_costs`."""
    rows = raw.only(*CONSTRAINT_COLUMNS)
    return CostHistogram.of(
        rows.where(job.sides.initial().marks(raw) == 0) if job.sides.initial else rows
    )


@dataclass(frozen=True)
class InputSummary:
    """Totals over some rows. Merging is associative and commutative."""

    rows: int = 0
    rejected: int = 0
    stats: Mapping[str, Any] = field(default_factory=dict)
    example: Rows = field(default_factory=Rows)
    usage: ColumnUsage = field(default_factory=ColumnUsage)
    evaluation_sample: EvaluationSample = field(default_factory=EvaluationSample)
    names: Mapping[str, Names] = field(default_factory=dict)  # once it is `settled`
    cost_histogram: CostHistogram = field(default_factory=CostHistogram)
    afforded: int = 0  # k, where it follows from a budget
    goal_statistic: Mergeable | None = None  # from `Goal.summarize`

    @staticmethod
    def of(
        job: Job,
        block: Rows,
        usage: ColumnUsage,
        evaluation_sample: EvaluationSample,
        scales: scaling.Scales | None = None,
    ) -> "InputSummary":
        stats = dict(job.task.summarize(block)) if len(block) else {}
        for name, column in block.only(MASS, WEIGHT).columns.items():
            stats[name] = CompensatedSum(column.sum(keepdims=True))
        if is_charted(job, block):
            stats[HISTOGRAMS] = CompensatedSum(
                histograms(job.goal, block["x"], block.columns.get(WEIGHT))
            )
        of_goal = None
        if scales is not None and job.measures_goal:
            of_goal = job.goal.summarize(scaling.goal_model(job, scales), block)
        example = block.without(PAYLOAD, INITIAL_MARK).take(np.arange(0))
        cost_histogram = (
            CostHistogram.of(candidates(block.only(INITIAL_MARK, *CONSTRAINT_COLUMNS)))
            if job.search.constraints
            else CostHistogram()
        )
        afforded = job.k if job.search.needs_costs else 0
        return InputSummary(
            len(block),
            0,
            stats,
            example,
            usage,
            evaluation_sample,
            {},
            cost_histogram,
            afforded,
            of_goal,
        )

    def merge(self, other: "InputSummary") -> "InputSummary":
        stats = {**other.stats, **self.stats}
        for name in self.stats.keys() & other.stats.keys():
            stats[name] = _merged(self.stats[name], other.stats[name])
        known = self if self.rows else other
        rows, rejected = self.rows + other.rows, self.rejected + other.rejected
        usage = known.usage.merge(other.usage)
        evaluation_sample = self.evaluation_sample.merge(other.evaluation_sample)
        limits = self.cost_histogram.merge(other.cost_histogram), max(self.afforded, other.afforded)
        of_goal = merge_optional(self.goal_statistic, other.goal_statistic)
        return InputSummary(
            rows, rejected, stats, known.example, usage, evaluation_sample, {}, *limits, of_goal
        )

    def match_rule(self, job: Job) -> MatchRule | None:
        """What makes two of the input's rows duplicates, if anything does."""
        if job.search.matching and job.search.matching.within:
            return match_rule_of_fields(
                job.task, self.example[MATCH_VALUES], job.search.matching.limit_for
            )
        limit = job.search.constraints.max_similarity
        return (
            None
            if limit is None
            else objective_match_rule(job.task, self._population(job.sides), limit)
        )

    def terms(self, job: Job) -> GroupConstraints:
        """Of a job with constraints. Quotas that cannot be met are refused here."""
        asked, full = (
            job.search.constraints,
            bool(job.search.exactly_k) and "exactly_k" not in job.given.by_goal,
        )
        capacity = Capacity.of(
            asked, self.cost_histogram, job.k, job.search.has_k or asked.by_rule, full
        )
        return GroupConstraints(asked, self.cost_histogram, capacity, self.match_rule(job))

    def kernel(self, job: Job) -> Kernel:
        assert isinstance(job.task, SimilarityTask)
        return job.task.kernel(self._population(job.sides))

    def _population(self, sides: SideRows) -> Population:
        return Population(
            self.rows, self.stats, precomputed=sides.precomputed and sides.precomputed()
        )

    def evaluation_vectors(self, job: Job, scales: scaling.Scales) -> Matrix | None:
        """The probe's vectors, as the picks have them."""
        rows, space = self.evaluation_sample.rows, job.task.space()
        return encode(job, rows, scales)[space] if rows and space else None

    def settled(self, job: Job, scales: scaling.Scales, initial: int) -> "InputSummary":
        """With the constants that the objective takes from the probe."""
        if MASS in self.stats and not self.stats[MASS].value[0]:
            where = " of some group" * job.search.grouped
            raise InputError(
                f"column {job.reading.weight_column!r} is 0 in all rows{where}, so none counts"
            )
        own = dataclasses.replace(self, names=column_labels(self.usage, scales))
        if not job.objective.has_constants():
            return own
        picks = max(job.k, initial) if job.search.scoring else job.k + initial
        found = job.objective.constants(
            encode(job, self.evaluation_sample.rows, scales), picks, self.rows
        )
        return dataclasses.replace(own, stats={**self.stats, **found})


def _merged(a: Any, b: Any) -> Statistic:
    if isinstance(a, Moments):
        return a.merge(b)
    if isinstance(a, CompensatedSum) and isinstance(b, CompensatedSum):
        return a + b
    return np.asarray(np.maximum(a, b))

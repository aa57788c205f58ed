"""Turns the values read from the input into final features, and gathers totals over all rows.

Every run calls `encode` on each block of rows, which scales the features and prepares them for the
objective. The first pass over the input also makes an `InputSummary` of each block, and merges
them. The result holds the row count, any totals that the objective's formula needs, and a small
random sample on which the picks are judged.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import CompensatedSum, Matrix
from subsieve.base.moments import Moments
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.score_sample import ScoreSample
from subsieve.columns.constraint_columns import (
    CONSTRAINT_COLUMNS,
    MASS,
    MATCH_VALUES,
    SOURCE_TEXT,
    WEIGHT,
)
from subsieve.columns.initial import FIXED_MARK, INITIAL_MARK, candidates
from subsieve.columns.remarks import CONTENT, REMARK
from subsieve.errors import InputError
from subsieve.features import scaling
from subsieve.features.account import column_labels
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.histograms import HISTOGRAMS, histograms, is_charted
from subsieve.features.repeats import with_own_keys
from subsieve.features.usage import ColumnUsage
from subsieve.geometry.match_rules import MatchRule
from subsieve.geometry.similarity import Kernel
from subsieve.goals.base import Mergeable, merge_optional
from subsieve.objectives.base import Names, Population, Statistic
from subsieve.objectives.match_rules import match_rule_of_fields, objective_match_rule
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.plan.fixed_picks import FixedPicks
from subsieve.plan.job import Job
from subsieve.plan.parts import SideRows
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.group_constraints import GroupConstraints


def encode(job: Job, raw: Rows, scales: scaling.Scales) -> Rows:
    """Turn a batch of rows, as read from the input, into the form that the search works on.

    The features are preprocessed with the column statistics in `scales`, and then converted to the
    arrays that the objective needs.
    """
    features = scaling.apply(job, raw.without(PAYLOAD, REMARK, CONTENT).columns, scales)
    columns = dict(features if job.edge_list_objective else job.task.encode(features))
    if job.edge_list_objective and len(job.task.terms()) > 1:  # every term reads the one adjacency
        terms = range(len(job.task.terms()))
        columns = {f"{i}.{name}": column for i in terms for name, column in features.items()}
    if job.has_matrix:
        columns["x"] = raw.position.astype(np.float64)[:, None]
    rows = Rows(raw.key, raw.position, columns)
    # Some goals add further columns. Where the job needs them, each row also gets its weight in the
    # objective, and a mark that says whether it was chosen before this run.
    model = scaling.goal_model(job, scales)
    rows = job.goal.add_columns(model, rows)
    if job.output.assignments:
        rows = rows.adding(**job.goal.output_columns(model, rows))
    columns = {
        **rows.columns,
        **raw.only(PAYLOAD, MATCH_VALUES, SOURCE_TEXT, *CONSTRAINT_COLUMNS).columns,
    }
    factors = [
        factor for factor in (columns.get(WEIGHT), job.goal.row_weights(rows)) if factor is not None
    ]
    if factors and job.objective.takes_weights:
        # Rounded to float32's digits, so that sums in float64 hardly depend on their order.
        digits, exponents = np.frexp(np.prod(factors, axis=0, dtype=np.float64))
        columns[MASS] = np.ldexp(digits.astype(np.float32).astype(np.float64), exponents)
    if job.sides.initial is not None:
        columns[INITIAL_MARK] = job.sides.initial().marks(raw, job.reading.keep_empty)
    if job.search.fixed is not None:
        marks = columns.get(INITIAL_MARK, np.zeros(len(raw), np.uint64))
        is_fixed = (marks == 0) & (job.search.fixed.ranks_of(raw) > 0)
        columns[INITIAL_MARK] = np.where(is_fixed, FIXED_MARK, marks)
    encoded = Rows(raw.key, raw.position, columns)
    return with_own_keys(encoded) if scaling.ids_repeat(scales) else encoded


def cost_histogram_of(job: Job, raw: Rows) -> CostHistogram:
    """Return a histogram of the costs of the rows in `raw`, except those chosen before this run.

    A job that has a budget and no k uses the histogram to work out how many rows it can afford.
    """
    rows = raw.only(*CONSTRAINT_COLUMNS)
    return CostHistogram.of(
        rows.where(job.sides.initial().marks(raw, job.reading.keep_empty) == 0)
        if job.sides.initial
        else rows
    )


def capacity_of(job: Job, cost_histogram: CostHistogram) -> Capacity:
    """Return the limits on all of the job's picks, given the costs of the rows that may be picked.

    The limits cover the fixed picks too, so `cost_histogram` must count those. Raise InputError if
    the quotas cannot be met.
    """
    requested = job.search.constraints
    must_fill_k = bool(job.search.exactly_k) and "exactly_k" not in job.given.by_goal
    return Capacity.of(requested, cost_histogram, job.search.total_k, job.search.has_k, must_fill_k)


@dataclass(frozen=True)
class InputSummary:
    """The counts, sums and samples that a run gathers about its input before it picks any rows.

    Each batch of rows gets a summary, and the summaries can be merged in any order.

    Attributes:
        rows: The number of usable rows.
        rejected: The number of unusable rows that were skipped.
        stats: Statistics of all rows by name, such as the feature sums that the objective needs.
        example: An empty batch, which shows the arrays and widths that preprocessed rows have.
        usage: Which of the input's columns were used.
        evaluation_sample: A few random rows, for judging how well the picks represent the input.
        names: The names of the input columns behind the features, for error messages.
        cost_histogram: How many rows have each cost, if the job has a budget or quotas.
        k_from_budget: The k that follows from the budget if the caller gave no k, and otherwise 0.
        goal_statistic: Any further statistic for the report, depending on the option --goal.
        fixed: The picks that were fixed before the rows were summarized, if the job has such.
    """

    rows: int = 0
    rejected: int = 0
    # This includes the rows' total weight and the features' histograms, if the job has those.
    stats: Mapping[str, Any] = field(default_factory=dict)
    example: Rows = field(default_factory=Rows)
    usage: ColumnUsage = field(default_factory=ColumnUsage)
    evaluation_sample: EvaluationSample = field(default_factory=EvaluationSample)
    # By feature matrix. This is empty until `settled` is called.
    names: Mapping[str, Names] = field(default_factory=dict)
    # The rows are counted separately for each value of --balance.
    cost_histogram: CostHistogram = field(default_factory=CostHistogram)
    k_from_budget: int = 0
    goal_statistic: Mergeable | None = None
    fixed: FixedPicks | None = None

    @staticmethod
    def of(
        job: Job,
        block: Rows,
        usage: ColumnUsage,
        evaluation_sample: EvaluationSample,
        scales: scaling.Scales | None = None,
    ) -> "InputSummary":
        """Return the statistics of one batch of rows, such as its row count and feature sums.

        `usage` (which columns were read) and `evaluation_sample` (some random rows) are stored in
        the result as they are. `scales` holds the fitted preprocessing, and is needed only for some
        figures of the report.
        """
        stats = dict(job.task.summarize(block)) if len(block) else {}
        for name, column in block.only(MASS, WEIGHT).columns.items():
            stats[name] = CompensatedSum(column.sum(keepdims=True))
        if is_charted(job, block):
            stats[HISTOGRAMS] = CompensatedSum(
                histograms(job.goal, block["x"], block.columns.get(WEIGHT))
            )
        # Some goals measure the rows for the report with a fitted model, such as a classifier.
        # `scales` holds that model, so the measurement is skipped without it.
        goal_statistic = None
        if scales is not None and job.measures_goal:
            goal_statistic = job.goal.summarize(scaling.goal_model(job, scales), block)
        example = block.without(PAYLOAD, INITIAL_MARK).take(np.arange(0))
        cost_histogram = (
            CostHistogram.of(candidates(block.only(INITIAL_MARK, *CONSTRAINT_COLUMNS)))
            if job.search.constraints
            else CostHistogram()
        )
        k_from_budget = job.k if job.search.needs_costs else 0
        return InputSummary(
            len(block),
            0,
            stats,
            example,
            usage,
            evaluation_sample,
            {},
            cost_histogram,
            k_from_budget,
            goal_statistic,
            job.search.fixed,
        )

    def merge(self, other: "InputSummary") -> "InputSummary":
        stats = {**other.stats, **self.stats}
        for name in self.stats.keys() & other.stats.keys():
            stats[name] = _merged(self.stats[name], other.stats[name])
        nonempty = self if self.rows else other
        rows, rejected = self.rows + other.rows, self.rejected + other.rejected
        usage = nonempty.usage.merge(other.usage)
        evaluation_sample = self.evaluation_sample.merge(other.evaluation_sample)
        cost_totals = (
            self.cost_histogram.merge(other.cost_histogram),
            max(self.k_from_budget, other.k_from_budget),
        )
        goal_statistic = merge_optional(self.goal_statistic, other.goal_statistic)
        return InputSummary(
            rows,
            rejected,
            stats,
            nonempty.example,
            usage,
            evaluation_sample,
            {},
            *cost_totals,
            goal_statistic,
            nonempty.fixed,
        )

    def match_rule(self, job: Job) -> MatchRule | None:
        """Return the rule that says which of the input's rows are duplicates of each other.

        The result is None if the job does not look for duplicates within its input.
        """
        if job.search.matching and job.search.matching.within:
            return match_rule_of_fields(
                job.task,
                self.example[MATCH_VALUES],
                job.search.matching.limit_for,
                merges_empty=not (job.reading.keep_empty or job.splits),
            )
        limit = job.search.constraints.max_similarity
        return (
            None
            if limit is None
            else objective_match_rule(job.task, self._population(job.sides), limit)
        )

    def group_constraints(self, job: Job) -> GroupConstraints:
        """Return the job's budget, quotas and similarity limit as concrete numbers for this input.

        For example, `--shares equal` becomes a least and a most number of picks for each value of
        the --balance column. Raise InputError if the quotas cannot be met.
        """
        free = self.cost_histogram
        if self.fixed is None:
            capacity = capacity_of(job, free)
        else:  # the search gets what the fixed picks leave
            taken = self.fixed.cost_histogram
            free, taken = free.with_groups_of(taken), taken.with_groups_of(free)
            capacity = capacity_of(job, free.merge(taken)).after(taken, free.available)
        return GroupConstraints(job.search.constraints, free, capacity, self.match_rule(job))

    def kernel(self, job: Job) -> Kernel:
        """Return the job's similarity function between rows.

        It may depend on the statistics of the input in this summary, such as the features'
        variance.
        """
        assert isinstance(job.task, SimilarityTask)
        return job.task.kernel(self._population(job.sides))

    def _population(self, sides: SideRows) -> Population:
        """Return the statistics of the whole input that a similarity function may depend on.

        For example, the features' variance can set the width of a Gaussian kernel.
        """
        # The result holds no rows, but does hold the similarity matrix if the user gave one.
        return Population(
            self.rows, self.stats, precomputed=sides.precomputed and sides.precomputed()
        )

    def evaluation_vectors(self, job: Job, scales: scaling.Scales) -> Matrix | None:
        """Return the feature vectors of the random sample on which the picks are judged.

        They are encoded just as the picks are. The result is None if the sample is empty, or if the
        job reads no vectors.
        """
        rows, space = self.evaluation_sample.rows, job.task.space()
        return encode(job, rows, scales)[space] if rows and space else None

    def settled(self, job: Job, scales: scaling.Scales, initial: int) -> "InputSummary":
        """Return a completed copy of these input statistics, once all rows have been seen.

        The copy gains the names of the feature columns. It also gains any parameters that the
        objective estimates from a random sample, such as the distance within which rows count as
        close.

        `initial` is the number of rows that were chosen before the run. Raise InputError if all
        rows have a weight of 0.
        """
        # The summaries of all blocks must have been merged by now.
        if MASS in self.stats and not self.stats[MASS].value[0]:
            where = " of some group" * job.search.grouped
            raise InputError(
                f"column {job.reading.weight_column!r} is 0 in all rows{where}, so none counts"
            )
        with_names = dataclasses.replace(self, names=column_labels(self.usage, scales))
        if not job.objective.has_constants():
            return with_names
        picks = max(job.k, initial) if job.search.scoring else job.k + initial
        constants = job.objective.constants_of(
            self._population(job.sides), encode(job, self.evaluation_sample.rows, scales), picks
        )
        return dataclasses.replace(with_names, stats={**self.stats, **constants})


def _merged(a: Any, b: Any) -> Statistic:
    """Combine the values that one statistic has on two blocks of rows into its value on both.

    The type says how. `Moments` (means and variances) are pooled, and sums are added. A plain array
    holds maxima, such as the highest score, so the elementwise maximum is taken.
    """
    if isinstance(a, Moments | ScoreSample):
        return a.merge(b)
    if isinstance(a, CompensatedSum) and isinstance(b, CompensatedSum):
        return a + b
    return np.asarray(np.maximum(a, b))

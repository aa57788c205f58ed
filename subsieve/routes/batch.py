"""A batch selection in memory, which runs the same steps as the Beam pipeline in a single process.

`select` uses it for data in memory. The pipeline uses it for small groups, and a one-pass run uses
it for short streams. It gives the same picks as the pipeline, so `BatchRun.run` is the easiest
place to read the order of the steps.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from subsieve.base import progress
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map, single_blas
from subsieve.features import scaling
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.summary import InputSummary, cost_histogram_of, encode
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.report.assess import assess_whole, assignment_targets
from subsieve.report.leaks import Leaks
from subsieve.report.nearest_picks import AssignmentStats, assign_block
from subsieve.report.result import GroupResult, empty_result
from subsieve.routes.choice import choose, with_final_k
from subsieve.routes.cover.candidates import CoverCandidates
from subsieve.routes.cover.choice import choose_cover
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.run import DistinctRun
from subsieve.routes.leaks import separate_leaks
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.partitioned.run import partition, run_partitioned
from subsieve.routes.problem import Problem, sieved_function
from subsieve.routes.sample import DrawnRows, Sampler
from subsieve.routes.trials import with_tested_model
from subsieve.routes.whole import sieving
from subsieve.routes.whole.combine import combine, no_finalists
from subsieve.routes.whole.result import Evaluation, Evaluator, conclude, needs_scan
from subsieve.routes.whole.sieving import SieveSupports
from subsieve.routes.whole.survey import GainSurvey, survey
from subsieve.routes.whole.warm_start import set_up_problem
from subsieve.solve.constraints.cost_histogram import CostHistogram

T = TypeVar("T")

# Blocks that were prepared for the objective are kept between scans if all of them fit in this many
# bytes. The value is a guess.
_CACHE_BYTES = 512 << 20


class BatchRun:
    """One selection from rows that are all in memory. Call `run` for the picks and their report.

    Attributes:
        blocks: The rows, as feature vectors.
        pruned: How many rows the search skipped because they could add too little to the objective.
    """

    # The first steps of the search can also be run singly. `summarize` sets up the objective,
    # `survey` measures each row's gain, and `sieve` runs the streaming algorithm. Call them in that
    # order, because each stores what the next one needs.

    def __init__(
        self,
        job: Job,
        raw: Sequence[Rows],
        usage: ColumnUsage = ColumnUsage(),
        group: str = "",
        scales: scaling.Scales | None = None,
    ) -> None:
        """Turn the rows in `raw` into feature vectors, and work out k if a budget sets it.

        The rows that `--cover` needs are chosen here too.

        `scales` holds the column statistics for the features, such as each column's mean and
        deviation. By default they are measured on `raw`. If the rows are one `group` of
        `--group-by`, pass the statistics of all groups together.
        """
        self.job, self.usage, self.group = job, usage, group
        self.blocks = [block for block in raw if len(block)]
        scales = scales_of(job, self.blocks) if scales is None else scales
        if job.reading.cover is not None and self.blocks:
            parts = self._scan(functools.partial(CoverCandidates.of, job, scales))
            fixed = choose_cover(job, group, scales, functools.reduce(CoverCandidates.merge, parts))
            job = self.job = job.with_fixed_picks(fixed)
        elif job.search.needs_costs:
            cost_histograms = self._scan(functools.partial(cost_histogram_of, job))
            costs = functools.reduce(CostHistogram.merge, cost_histograms, CostHistogram())
            job = self.job = job.with_k(job.search.affordable_k(costs))
        self.scales, self.pruned = scales, 0
        self.evaluation_sample = functools.reduce(
            EvaluationSample.merge,
            self._scan(functools.partial(EvaluationSample.of, job)),
            EvaluationSample(),
        )
        self.blocks = [part for block in self.blocks for part in scaling.in_blocks(block, scales)]
        self.blocks = list(self._scan(lambda block: encode(job, block, scales)))

    def _scan(self, work: Callable[[Rows], T]) -> Iterator[T]:
        """Yield the result of `work` for each block in order, using threads where that is safe."""
        done = parallel_map(work, self.blocks, not self.job.has_user_code and len(self.blocks) > 1)
        return progress.track(done, "Scanning the rows", len(self.blocks))

    def draw(self) -> tuple[InputSummary, Sequence[DrawnRows]]:
        """Make a first pass over the rows, to gather statistics and draw uniform random samples.

        Returns:
            The statistics that the objective needs, such as the row count, and the random rows
            drawn from each block. Later steps use those rows to find a first solution cheaply and
            to estimate the objective.
        """
        parts = self._scan(
            lambda block: InputSummary.of(
                self.job, block, self.usage, EvaluationSample(), self.scales
            )
        )
        summary = functools.reduce(
            InputSummary.merge, parts, InputSummary(evaluation_sample=self.evaluation_sample)
        )
        sampler = Sampler(self.job, summary.rows)
        drawn, self.sample_rest = zip(*map(sampler.draw, self.blocks), strict=True)
        return summary, drawn

    def summarize(self) -> Problem:
        """Make a first pass over the rows, and return the optimization problem to solve.

        The problem holds the objective, ready to be evaluated on any set of rows, and the number of
        rows to pick.
        """
        summary, drawn = self.draw()
        self.job = with_final_k(self.job, summary)
        # All rows form one problem here, even if `run` would split them into partitions.
        problem, self.sample = set_up_problem(self.job, self.group, summary, drawn, self.scales)
        return problem

    def survey(self, problem: Problem) -> GainSurvey:
        """Scan all rows, and return statistics of how much each one could add to the objective.

        The result includes the k highest gains that a row has when it is the only pick. No k rows
        together can add more than the sum of those gains, which gives an upper bound on the
        objective.
        """
        job, function = self.job, problem.function
        if function.row_bytes * problem.summary.rows <= _CACHE_BYTES:
            self.blocks = list(
                self._scan(lambda block: block.adding(**function.ready(block).columns))
            )
        parts = self._scan(functools.partial(survey, job, problem))
        # Two things are stored for the final local search: the most promising rows, and a sample on
        # which to estimate the objective.
        surveys, self.top_rows, self.reference = zip(*parts, strict=True)
        merged: GainSurvey = functools.reduce(GainSurvey.merge, surveys)
        return merged

    def sieve(self, problem: Problem, gain_survey: GainSurvey) -> list[SieveSupports]:
        """Scan all rows for those with a high gain, and return them as several candidate sets.

        Each set, called a sieve, keeps the rows whose gain is above its own threshold. The
        thresholds follow from `gain_survey`, which holds the highest gains of single rows.
        """
        # `self.pruned` counts the rows that a quick test rules out before a sieve has to see them.
        # It leaves out the rows of the random sample.
        # The sieves first see the random sample that `summarize` drew. Those that still have room
        # then see the other rows that might pass.
        after_sample, primed = sieving.prime(
            self.job, problem, gain_survey, self.sample, self.sample_rest
        )
        fan_out = functools.partial(sieving.fan_out, self.job, problem, primed)
        fanned = list(self._scan(fan_out)) if primed else []
        self.pruned = (
            sum(n for _, n in fanned) if primed else gain_survey.rows - after_sample.sampled
        )
        sieved = [after_sample]
        for primed_sieve in primed:
            survivors = [part.get(int(primed_sieve.exponents[0]), Rows()) for part, _ in fanned]
            sieved.append(
                sieving.finish(sieved_function(self.job.search, problem), primed_sieve, survivors)
            )
        return sieved

    def run(self) -> GroupResult:
        """Run the whole selection from start to end, and return the picks with their report."""
        if not self.blocks:
            return empty_result(self.job, InputSummary())
        summary, drawn = self.draw()
        route, self.job, finds_duplicates = choose(
            self.job, self.group, summary, drawn, self.scales
        )
        job, first_scan = self.job, (self.group, summary, drawn, self.scales)
        if route == "whole":
            problem, self.sample = set_up_problem(job, *first_scan)
            return self._run_whole(problem)
        if finds_duplicates:
            distinct = DistinctRun(job, Matcher.of(job, *first_scan), self.blocks)
        if route == "distinct":
            return distinct.result(summary, self.scales)
        partitioning = partitioning_of(job, *first_scan)
        if finds_duplicates:
            partitioning = distinct.bar_duplicates(partitioning)
        partitions, self.blocks = partition(job, partitioning, self.blocks), []
        return run_partitioned(job, partitioning, partitions, self.scales)

    def _run_whole(self, problem: Problem) -> GroupResult:
        """Return the picks and their report, without splitting the rows into separate clusters."""
        # The streaming algorithm and local search propose a few sets. The best of them becomes the
        # picks, which are then measured for the report.
        job, finalists = self.job, no_finalists()
        if not job.search.scoring:
            gain_survey = self.survey(problem)
            sieved, scanned = self.sieve(problem, gain_survey), (self.top_rows, self.reference)
            finalists = combine(
                job, problem, gain_survey, self.sample.start, sieved, self.scales, *scanned
            )
        evaluation = Evaluation()
        if needs_scan(job, problem, finalists):
            evaluations = self._scan(Evaluator(job, problem, finalists).evaluate)
            evaluation = functools.reduce(Evaluation.merge, evaluations)
        result, assignment_stats = (
            conclude(job, problem, finalists, evaluation, self.scales),
            AssignmentStats(),
        )
        assigned: list[Rows] = []
        if job.assigns_all_rows:
            for part, rows in self._scan(
                functools.partial(assign_block, job, assignment_targets(job, result))
            ):
                assignment_stats = assignment_stats.merge(part)
                assigned += [rows] if rows else []
        result = assess_whole(job, result, problem.summary, self.scales, assignment_stats)
        return dataclasses.replace(result, assigned=assigned)


def scales_of(job: Job, raw: Sequence[Rows]) -> scaling.Scales:
    """Learn from the data how to turn raw column values into feature vectors.

    The result holds statistics such as each column's mean and standard deviation. They are learned
    from `raw`, unless the user gave a sample to use instead (`--reference`).
    """
    parts = parallel_map(
        functools.partial(scaling.measure, job),
        [job.sides.reference()] if job.sides.reference else raw,
    )
    # The goal's model is fitted here, and not inside a later scan, so that it gets all threads.
    return with_goal_model(job, functools.reduce(scaling.merge, parts, scaling.NONE))


def with_goal_model(job: Job, scales: scaling.Scales) -> scaling.Scales:
    """Return `scales` with the fitted model that the goal needs, such as a classifier."""
    return with_tested_model(job, scales, lambda job, raw, s: BatchRun(job, raw, scales=s).run())


def run_without_leaks(
    job: Job,
    raw: Sequence[Rows],
    usage: ColumnUsage,
    group: str = "",
    scales: scaling.Scales | None = None,
) -> GroupResult:
    """Remove the rows that match the test set (`--against`), and select from the rest in memory.

    The removed rows, called leaks, are counted in the result's report, and are listed in the output
    of `--assignments`. A job without `--against` selects from all rows.
    """
    if job.sides.against is None or not raw:
        return BatchRun(job, raw, usage, group, scales).run()
    blocks, leaked, counts = zip(
        *parallel_map(functools.partial(separate_leaks, job), raw), strict=True
    )
    result = BatchRun(job, blocks, usage, group, scales).run()
    leaks, assigned = functools.reduce(Leaks.merge, counts), [*result.assigned, *leaked]
    report, audit = leaks.added_to(result.report), leaks.audit.settled()
    return dataclasses.replace(result, report=report, assigned=assigned, leaks=audit)


def run_groups(
    job: Job, usage: ColumnUsage, scales: scaling.Scales, groups: Sequence[tuple[str, Rows]]
) -> list[tuple[str, GroupResult, int]]:
    """Run a separate selection in memory for each of several small `groups`, given as (name, rows).

    `usage` says which input columns the features come from. `scales` holds the column statistics,
    such as means, that turn raw values into feature vectors.

    Returns:
        A triple for each group: its name, its picks with their report, and the number of rows that
            the search was able to skip.
    """
    # The count goes into the run's metrics. A row is skipped if its gain is too low for any sieve.
    with single_blas(), progress.muted():
        runs = (BatchRun(job, [rows], usage, group, scales) for group, rows in groups)
        return [(run.group, run.run(), run.pruned) for run in runs]

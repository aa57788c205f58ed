"""The steps of the pipeline, run on blocks in memory."""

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
from subsieve.report.nearest_picks import AssignmentStats, assign_block
from subsieve.report.result import GroupResult, empty_result
from subsieve.routes.choice import choose, with_final_k
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.run import DistinctRun
from subsieve.routes.leaks import Leaks, separate_leaks
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.partitioned.run import partition, run_partitioned
from subsieve.routes.problem import Problem, sieved_function
from subsieve.routes.sample import DrawnRows, Sampler
from subsieve.routes.whole import sieving
from subsieve.routes.whole.combine import combine, no_finalists
from subsieve.routes.whole.result import Evaluation, Evaluator, conclude, needs_scan
from subsieve.routes.whole.sieving import SieveSupports
from subsieve.routes.whole.survey import GainSurvey, survey
from subsieve.routes.whole.warm_start import set_up_problem
from subsieve.solve.constraints.cost_histogram import CostHistogram

T = TypeVar("T")

# Prepared blocks are kept between scans while they fit in this much.
_CACHE_BYTES = 512 << 20


class BatchRun:
    """One selection over extracted blocks. Its methods are the stages, to be called in order."""

    def __init__(
        self,
        job: Job,
        raw: Sequence[Rows],
        usage: ColumnUsage = ColumnUsage(),
        group: str = "",
        scales: scaling.Scales | None = None,
    ) -> None:
        """`scales` are given for one `group` of several, since they are taken over all."""
        self.job, self.usage, self.group = job, usage, group
        self.blocks = [block for block in raw if len(block)]
        scales = scales_of(job, self.blocks) if scales is None else scales
        if job.search.needs_costs:
            cost_histograms = self._scan(functools.partial(cost_histogram_of, job))
            costs = functools.reduce(CostHistogram.merge, cost_histograms, CostHistogram())
            job = self.job = job.with_k(job.search.affordable_k(costs))
        self.scales, self.pruned = scales, 0
        self.evaluation_sample = functools.reduce(
            EvaluationSample.merge,
            self._scan(functools.partial(EvaluationSample.of, job)),
            EvaluationSample(),
        )
        self.blocks = list(self._scan(lambda block: encode(job, block, scales)))

    def _scan(self, work: Callable[[Rows], T]) -> Iterator[T]:
        done = parallel_map(work, self.blocks, not self.job.has_user_code and len(self.blocks) > 1)
        return progress.track(done, "Scanning the rows", len(self.blocks))

    def draw(self) -> tuple[InputSummary, Sequence[DrawnRows]]:
        parts = self._scan(
            lambda b: InputSummary.of(self.job, b, self.usage, EvaluationSample(), self.scales)
        )
        summary = functools.reduce(
            InputSummary.merge, parts, InputSummary(evaluation_sample=self.evaluation_sample)
        )
        sampler = Sampler(self.job, summary.rows)
        drawn, self.more = zip(*map(sampler.draw, self.blocks), strict=True)
        return summary, drawn

    def summarize(self) -> Problem:
        """The problem, as if the group stayed whole."""
        summary, drawn = self.draw()
        self.job = with_final_k(self.job, summary)
        problem, self.sample = set_up_problem(self.job, self.group, summary, drawn, self.scales)
        return problem

    def survey(self, problem: Problem) -> GainSurvey:
        job, function = self.job, problem.function
        if function.row_bytes * problem.summary.rows <= _CACHE_BYTES:
            self.blocks = list(self._scan(lambda b: b.adding(**function.ready(b).columns)))
        parts = self._scan(functools.partial(survey, job, problem))
        found, self.top_rows, self.reference = zip(*parts, strict=True)
        merged: GainSurvey = functools.reduce(GainSurvey.merge, found)
        return merged

    def sieve(self, problem: Problem, found: GainSurvey) -> list[SieveSupports]:
        so_far, primed = sieving.prime(self.job, problem, found, self.sample, self.more)
        fan_out = functools.partial(sieving.fan_out, self.job, problem, primed)
        fanned = list(self._scan(fan_out)) if primed else []
        self.pruned = sum(n for _, n in fanned) if primed else found.rows - so_far.sampled
        sieved = [so_far]
        for each in primed:
            survivors = [part.get(int(each.exponents[0]), Rows()) for part, _ in fanned]
            sieved.append(
                sieving.finish(sieved_function(self.job.search, problem), each, survivors)
            )
        return sieved

    def run(self) -> GroupResult:
        if not self.blocks:
            return empty_result(self.job, InputSummary())
        summary, drawn = self.draw()
        route, self.job, finds_duplicates = choose(
            self.job, self.group, summary, drawn, self.scales
        )
        job, known = self.job, (self.group, summary, drawn, self.scales)
        if route == "whole":
            problem, self.sample = set_up_problem(job, *known)
            return self._run_whole(problem)
        if finds_duplicates:
            distinct = DistinctRun(job, Matcher.of(job, *known), self.blocks)
        if route == "distinct":
            return distinct.result(summary, self.scales)
        partitioning = partitioning_of(job, *known)
        if finds_duplicates:
            partitioning = distinct.bar(partitioning)
        partitions, self.blocks = partition(job, partitioning, self.blocks), []
        return run_partitioned(job, partitioning, partitions, self.scales)

    def _run_whole(self, problem: Problem) -> GroupResult:
        job, finalists = self.job, no_finalists()
        if not job.search.scoring:
            found = self.survey(problem)
            sieved, scanned = self.sieve(problem, found), (self.top_rows, self.reference)
            finalists = combine(
                job, problem, found, self.sample.start, sieved, self.scales, *scanned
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
    parts = parallel_map(
        functools.partial(scaling.measure, job),
        [job.sides.reference()] if job.sides.reference else raw,
    )
    # The goal's model is fitted here, and not inside a later scan, so that it gets all threads.
    return scaling.with_fitted_model(job, functools.reduce(scaling.merge, parts, scaling.NONE))


def run_without_leaks(
    job: Job,
    raw: Sequence[Rows],
    usage: ColumnUsage,
    group: str = "",
    scales: scaling.Scales | None = None,
) -> GroupResult:
    """The result for the rows that are no leaks, with the leaks in its report and assignments."""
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
    """Each group's result, and how many of its rows no sieve wanted."""
    with single_blas(), progress.muted():
        runs = (BatchRun(job, [rows], usage, group, scales) for group, rows in groups)
        return [(run.group, run.run(), run.pruned) for run in runs]

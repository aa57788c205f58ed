"""The steps of the pipeline, run on blocks in memory."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from subsieve.blocks.rows import Rows
from subsieve.blocks.threads import spread
from subsieve.intake import scaling
from subsieve.planning.job import Job
from subsieve.steps import sieving
from subsieve.steps.combine import combine
from subsieve.steps.problem import Problem, for_polish, pose
from subsieve.steps.result import Evaluation, Evaluator, Result, conclude, empty_result, needs_scan
from subsieve.steps.sample import Sampler
from subsieve.steps.sieving import Sieved
from subsieve.steps.summary import Summary, encode
from subsieve.steps.survey import Survey, survey

T = TypeVar("T")

# Prepared blocks are kept between scans while they fit in this much.
_CACHE_BYTES = 512 << 20


class BatchRun:
    """One selection over extracted blocks. Its methods are the stages, to be called in order."""

    def __init__(self, job: Job, raw: Sequence[Rows], features: Sequence[str] = ()) -> None:
        self.job, self.features = job, features
        raw = [block for block in raw if len(block)]
        measured = [job.reference()] if job.reference else raw
        self.scales: scaling.Scales = functools.reduce(
            scaling.merge, spread(functools.partial(scaling.measure, job), measured), {}
        )
        self.blocks = list(spread(lambda block: encode(job, block, self.scales), raw))

    def _scan(self, work: Callable[[Rows], T]) -> Iterator[T]:
        return spread(work, self.blocks, not self.job.has_user_code and len(self.blocks) > 1)

    def summarize(self) -> Problem:
        job = self.job
        parts = self._scan(lambda block: Summary.of(job, block, self.features))
        summary = functools.reduce(Summary.merge, parts)
        drawn, self.more = zip(*map(Sampler(job, summary.rows).draw, self.blocks), strict=True)
        problem, self.sample = pose(job, "", summary, drawn, self.scales)
        return problem

    def survey(self, problem: Problem) -> Survey:
        job, function = self.job, problem.function
        if function.row_bytes * problem.summary.rows <= _CACHE_BYTES:
            self.blocks = list(self._scan(lambda b: b.adding(**function.ready(b).columns)))
        parts = self._scan(functools.partial(survey, job, problem))
        found, self.standouts, self.reference = zip(*parts, strict=True)
        merged: Survey = functools.reduce(lambda a, b: a.merge(b, job.k), found)
        return merged

    def sieve(self, problem: Problem, found: Survey) -> list[Sieved]:
        so_far, primed = sieving.prime(self.job, problem, found, self.sample, self.more)
        fan_out = functools.partial(sieving.fan_out, self.job, problem, primed)
        fanned = [survivors for survivors, _ in self._scan(fan_out)] if primed else []
        sieved = [so_far]
        for each in primed:
            survivors = [part.get(int(each.exponents[0]), Rows()) for part in fanned]
            sieved.append(sieving.finish(problem.function, each, survivors))
        return sieved

    def run(self) -> Result:
        job = self.job
        if not self.blocks:
            return empty_result(job, Summary())
        problem = self.summarize()
        found = self.survey(problem)
        sieved = self.sieve(problem, found)
        fine = for_polish(job, problem, self.reference, self.scales)
        finalists = combine(job, problem, fine, found, self.sample.start, self.standouts, sieved)
        evaluation = Evaluation()
        if needs_scan(job, problem, finalists):
            evaluations = self._scan(Evaluator(job, problem, finalists).evaluate)
            evaluation = functools.reduce(lambda a, b: a.merge(b, job.k), evaluations)
        return conclude(job, problem, finalists, evaluation, self.scales)

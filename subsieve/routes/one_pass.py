"""One pass: number the rows, hand them to the workers of Algorithm 2, and combine their sieves."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from subsieve.base.hashing import seeded
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import parallel_map
from subsieve.columns.content import content_codes
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.features import scaling
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.summary import InputSummary, encode
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.plan.parts import SideRows
from subsieve.plan.planning import as_batch
from subsieve.report.assess import assess_whole
from subsieve.report.result import GroupResult, empty_result
from subsieve.routes import opening
from subsieve.routes.batch import BatchRun
from subsieve.routes.estimates import estimate_weights, from_reservoir
from subsieve.routes.problem import Problem, bind
from subsieve.routes.reservoir import (
    Reservoir,
    capacity,
    lowest_keys,
    needs_reservoir,
    numbered,
)
from subsieve.routes.sieve_worker import SieveWorker, supports_of
from subsieve.routes.whole.combine import combine
from subsieve.routes.whole.result import Evaluation, conclude
from subsieve.routes.whole.sieving import SieveSupports
from subsieve.routes.whole.survey import GainSurvey


class OnePass:
    """The state of one stream. It holds no job, so that it stays small when it is stored.

    Its `workers` start once the first rows have shown which guesses to run, and on what. Whoever
    runs them elsewhere takes them away, calls `admit` in place of `feed`, and puts them back for
    the `result`.
    """

    def __init__(self, job: Job, group: str = "", initial: Rows | None = None) -> None:
        """`initial` holds the initial rows as extracted, if the job only names them."""
        self.group, self.initial = group, initial or Rows()
        self.intake: _Known | _Learned | None = None
        self.workers: list[SieveWorker] = []
        self.summary = InputSummary()
        self.marks = Counter[int]()  # of the initial rows and their copies

    def reject(self, count: int) -> None:
        self.summary = self.summary.merge(InputSummary(rejected=count))

    def feed(self, job: Job, raw: Rows, usage: ColumnUsage = ColumnUsage()) -> None:
        """Take the next rows, as extracted."""
        if rows := self.admit(job, raw, usage):
            list(
                parallel_map(lambda each: each.take(job, rows), self.workers, not job.has_user_code)
            )

    def admit(self, job: Job, raw: Rows, usage: ColumnUsage) -> Rows:
        """Take the next rows, and give those that each worker is to `take` now."""
        if not len(raw):
            return Rows()
        if self.intake is None:
            kind = _Learned if needs_reservoir(job, raw) else _Known
            self.intake = kind(job, self.group, self.initial)
        self.summary, rows, started = self.intake.admit(job, self.summary, raw, usage)
        self.workers += started
        if job.sides.initial is not None:
            marks = job.sides.initial().marks(raw)
            self.marks.update(marks[marks != 0].tolist())
        return rows

    def result(self, job: Job) -> GroupResult:
        """The picks among the rows so far. More rows may follow."""
        result, held = empty_result(job, self.summary), 0
        if self.intake is not None:
            result = self.intake.result(job, self.summary, self.workers)
            held = self.intake.most_held(sum(each.most_held for each in self.workers))
        if job.sides.initial is not None:
            seen = np.fromiter(self.marks.elements(), np.uint64)
            result = result.with_report(initial_copies=job.sides.initial().copies(self.group, seen))
        result = result.with_report(rows_held=held)
        return dataclasses.replace(result, examples=None)  # their rows cannot be fetched again


class _Known:
    """For an f that is known from the start: it needs no other rows, or has a reference.

    Where guesses are costly, the `opening` rows wait, and show which of them need to run.
    """

    def __init__(self, job: Job, group: str, initial: Rows) -> None:
        self.group = group
        self.scales = scaling.measure(job, job.sides.reference()) if job.sides.reference else {}
        self.found = encode(job, initial, self.scales) if len(initial) else Rows()
        self.problem: Problem | None = None
        self.opening: list[Rows] | None = []  # all rows so far, until the sieves start
        self.opened = 0
        self.sample = Rows()  # rows at random, to compare with, to polish from and to weigh by
        self.polished = job.k  # how many of them the polish gets
        # The reference rows not yet seen in the stream; None once a row came that is not one.
        self.unseen = (
            Counter(content_codes(job.sides.reference()).tolist()) if job.sides.reference else None
        )

    def most_held(self, by_workers: int) -> int:
        return max(self.opened, len(self.sample) + by_workers)

    def admit(
        self, job: Job, summary: InputSummary, raw: Rows, usage: ColumnUsage
    ) -> tuple[InputSummary, Rows, list[SieveWorker]]:
        """The new summary, the rows for the workers, and the workers if they start now."""
        if self.unseen is not None:
            self.unseen.subtract(codes := content_codes(raw).tolist())
            if min(map(self.unseen.__getitem__, codes)) < 0:
                self.unseen = None
        block = encode(job, raw, self.scales)
        keys = seeded(
            np.arange(summary.rows, summary.rows + len(raw), dtype=np.uint64), job.search.seed
        )
        example = block.without(PAYLOAD, INITIAL_MARK).take(np.arange(0))
        evaluation_sample = EvaluationSample.of(job, Rows(keys, raw.position, raw.columns))
        summary = summary.merge(InputSummary(len(block), 0, {}, example, usage, evaluation_sample))
        if self.problem is None:
            self.problem = bind(job, self.group, summary, Rows(), self.found, self.scales)
        if self.unseen is not None and job.sides.initial and job.sides.initial().rows:
            self.found = Rows.concat(
                [self.found, block.without(PAYLOAD).where(block[INITIAL_MARK] != 0)]
            )
        rows, workers = candidates(Rows(keys, block.position, block.columns)), []
        if self.opening is not None:
            count = min(opening.length(job.search, self.problem) - self.opened, len(rows))
            self.opening += [rows.take(np.arange(count))] if count else []
            self.opened += count
            if count == len(rows):
                return summary, Rows(), []
            first, rows = Rows.concat(self.opening), rows.take(slice(count, len(rows)))
            self.opening, workers = None, self._start(job, self.problem, first)
            if workers[0].fixed:
                self._draw(job, first)
            else:
                rows = Rows.concat([first, rows])
        self._draw(job, rows)
        return summary, rows, workers

    def _start(self, job: Job, problem: Problem, first: Rows) -> list[SieveWorker]:
        """Workers with a few guesses that have had the opening, or else with all that have not."""
        count, found = job.search.sieve_workers, opening.surveyed(job.search, problem, first)
        workers = [SieveWorker(problem, number, count) for number in range(count)]
        if sieves := opening.few_guesses(job.search, problem, found, first):
            self.polished = opening.sample_size(job, sieves)
            for worker in workers:
                worker.fixed, worker.survey = True, found
                worker.sieves = sieves[worker.offset :: count]
                worker.hold(worker.sieves, first)
        return workers

    def _draw(self, job: Job, rows: Rows) -> None:
        size = max(self.polished, capacity(job.search) * job.output.weights)
        self.sample = lowest_keys(self.sample, rows, size)

    def result(
        self, job: Job, summary: InputSummary, workers: Sequence[SieveWorker]
    ) -> GroupResult:
        problem, sample = self.problem, self.sample
        assert problem is not None
        if self.unseen is not None:  # every row was in the reference, so f is as it is in batch
            problem = bind(job, self.group, summary, Rows(), self.found, self.scales, True)
        problem = dataclasses.replace(problem, summary=summary)
        found, sieved = workers[0].survey if workers else GainSurvey(), _sieved(workers)
        if self.opening:
            held = Rows.concat(self.opening)
            found, sample = (
                opening.surveyed(job.search, problem, held),
                held.take(np.argsort(held.key)),
            )
            sieves = opening.needed(job.search, problem, found, held)
            sieved = SieveSupports([each.support() for each in sieves], held)
        random = sample.take(slice(0, min(self.polished, len(sample))))
        finalists = combine(job, problem, found, random, [sieved], self.scales)
        result = conclude(job, problem, finalists, Evaluation(), self.scales)
        estimated = job.output.weights and len(sample) < summary.rows
        result = result.with_report(weights_are_estimates=estimated)
        assignment_stats = estimate_weights(job, result, sample, summary.rows)
        return assess_whole(job, result, summary, self.scales, assignment_stats)


class _Learned:
    """For a goal without a reference. A stream that fits the buffer is a batch job.

    In a longer one the first rows pose the sieves' f, and all rows that of the polish.
    """

    def __init__(self, job: Job, group: str, initial: Rows) -> None:
        self.kept, self.fullest = Reservoir(group, initial), 0

    def most_held(self, by_workers: int) -> int:
        return self.fullest + by_workers

    def admit(
        self, job: Job, summary: InputSummary, raw: Rows, usage: ColumnUsage
    ) -> tuple[InputSummary, Rows, list[SieveWorker]]:
        """The new summary, the rows for the workers, and the workers if they start now."""
        kept, size, workers = self.kept, capacity(job.search), list[SieveWorker]()
        given, start = [numbered(job, raw, summary.rows)], 0
        summary = summary.merge(InputSummary(len(raw), usage=usage))
        while start < len(raw):
            if kept.buffered == size:
                first = None if kept.rows else Rows.concat(kept.buffer)
                kept.reduce(as_batch(job), summary.usage)
                if first is not None:
                    workers = self._start(job, summary.usage)
                    given = [numbered(job, first, 0), given[0].take(slice(start, len(raw)))]
            stop = min(start + size - kept.buffered, len(raw))
            kept.add(raw.take(np.arange(start, stop)))
            start, self.fullest = stop, max(self.fullest, len(kept))
        return summary, candidates(Rows.concat(given)) if kept.rows else Rows(), workers

    def _start(self, job: Job, usage: ColumnUsage) -> list[SieveWorker]:
        """No proof rests on these sieves, so with the polish they run on a coarse grid."""
        problem, count = self.kept.problem(as_batch(job), usage), job.search.sieve_workers
        stride = opening.coarse_stride(job.search) if job.search.polish else 1
        return [
            SieveWorker(problem, number * stride, count * stride, self.kept.scales)
            for number in range(count)
        ]

    def result(
        self, job: Job, summary: InputSummary, workers: Sequence[SieveWorker]
    ) -> GroupResult:
        kept, batch = self.kept, as_batch(job)
        if kept.rows:
            sieved, kept = _sieved(workers), kept.reduced(batch, summary.usage)
            result = from_reservoir(batch, kept, summary, sieved.supports, sieved.rows)
        else:
            blocks = list(Rows.concat(kept.buffer).blocks())
            result = BatchRun(batch, blocks, summary.usage, kept.group).run()
            result = result.with_rejected(summary.rejected, warn=not job.search.grouped)
        return result.with_report(
            weights_are_estimates=job.output.weights and kept.rows > 0,
            # Without the goal, no flags give these picks in one pass.
            parameters=result.report["parameters"] | {"one_pass": True, "goal_flags": None},
        )


def _sieved(workers: Sequence[SieveWorker]) -> SieveSupports:
    return SieveSupports(
        supports_of(workers), Rows.concat(p for each in workers for p in each.held)
    )


def find_initial(sides: SideRows, raw: Iterable[Rows]) -> Rows | None:
    """The initial rows among these, if the job only names them."""
    if sides.initial is None or sides.initial().rows:
        return None
    return Rows.concat(block.where(sides.initial().marks(block) != 0) for block in raw) or None

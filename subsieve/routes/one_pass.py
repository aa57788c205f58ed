"""Selection in one pass over a stream, with memory that does not grow with the number of rows.

`Stream`, `--one-pass` and the streaming Beam transform all use `OnePass`. It hands the rows to
workers that run a streaming threshold algorithm, which keeps a row only if its gain is high enough.
At the end it picks from the kept rows and a random sample.

One of two classes prepares the arriving rows for the workers:

- `_FixedObjectiveIntake` is used if the objective is fully known before the first row.
- `_ReservoirIntake` is used if the objective depends on rows that are still to come.
"""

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
    """The state of a selection that reads a stream of rows only once.

    Call `feed` with each block of rows, and `result` at any time. Every method that needs the job
    takes it as an argument, so that the state stays small when Beam stores it.

    To spread the work over machines, call `admit` in place of `feed`. One of those calls fills
    `workers`. Move the workers to the other machines then, and put them back before `result`.

    Attributes:
        intake: The helper that samples the arriving rows and creates the workers. It is None until
            the first row comes.
        workers: The workers that run the streaming threshold algorithm. The list is empty until
            enough rows have come to set up the objective and the thresholds.
        summary: The counts of the rows so far.
        marks: How often the stream has contained each row that was chosen before this run. The keys
            are numbers that identify those rows.
    """

    def __init__(self, job: Job, group: str = "", initial: Rows | None = None) -> None:
        """Start an empty stream.

        If the job identifies its initial (already chosen) rows without giving their features,
        `initial` must hold those rows as they were extracted from the input.
        """
        self.group, self.initial = group, initial or Rows()
        self.intake: _FixedObjectiveIntake | _ReservoirIntake | None = None
        self.workers: list[SieveWorker] = []
        self.summary = InputSummary()
        self.marks = Counter[int]()

    def reject(self, count: int) -> None:
        """Record that `count` bad rows were set aside, for the report."""
        self.summary = self.summary.merge(InputSummary(rejected=count))

    def feed(self, job: Job, raw: Rows, usage: ColumnUsage = ColumnUsage()) -> None:
        """Update the selection with the stream's next rows, doing all work in this process."""
        if rows := self.admit(job, raw, usage):
            list(
                parallel_map(
                    lambda worker: worker.take(job, rows), self.workers, not job.has_user_code
                )
            )

    def admit(self, job: Job, raw: Rows, usage: ColumnUsage) -> Rows:
        """Count and sample the stream's next block, and return the rows to send to the workers.

        The caller must pass the returned rows to `SieveWorker.take` of every worker. The first rows
        of a stream may be buffered until there are enough to set up the workers. Until then, the
        result is empty. The call that ends the buffering may return the buffered rows too.
        """
        if not len(raw):
            return Rows()
        if self.intake is None:
            intake_class = _ReservoirIntake if needs_reservoir(job, raw) else _FixedObjectiveIntake
            self.intake = intake_class(job, self.group, self.initial)
        self.summary, rows, started = self.intake.admit(job, self.summary, raw, usage)
        self.workers += started
        if job.sides.initial is not None:
            marks = job.sides.initial().marks(raw)
            self.marks.update(marks[marks != 0].tolist())
        return rows

    def result(self, job: Job) -> GroupResult:
        """Return the picks among the rows so far, with their report. More rows may be fed later."""
        result, held = empty_result(job, self.summary), 0
        if self.intake is not None:
            result = self.intake.result(job, self.summary, self.workers)
            held = self.intake.most_held(sum(worker.most_held for worker in self.workers))
        if job.sides.initial is not None:
            seen = np.fromiter(self.marks.elements(), np.uint64)
            result = result.with_report(initial_copies=job.sides.initial().copies(self.group, seen))
        result = result.with_report(rows_held=held)
        # The page shows no example rows, because the rows of a stream cannot be fetched again.
        return dataclasses.replace(result, examples=None)


class _FixedObjectiveIntake:
    """Prepares a stream's rows for the streaming algorithm, when the objective is known in advance.

    The objective is known if it does not depend on other rows, or if the user gave a sample to
    evaluate it on (`--reference`). The algorithm's approximation guarantee then applies. If gains
    are costly to compute, the first rows are buffered to find out which of the algorithm's
    thresholds are needed.

    Attributes:
        found_initial: The rows chosen before this run that were recognized in the input.
        problem: The objective, which is set up when the first block arrives.
        opening: The buffered first rows, or None once the algorithm has started.
        opening_size: How many rows were buffered.
        sample: A uniform sample of the rows. It gives the random baseline and candidates for the
            final local search. It also serves to estimate how many rows each pick represents.
        polish_sample_size: How many rows of the sample the final local search gets.
        unseen_reference: Tracks whether every row so far is also a row of `--reference`. While that
            holds, it counts the `--reference` rows not yet seen, by content hash. Otherwise it is
            None.
    """

    def __init__(self, job: Job, group: str, initial: Rows) -> None:
        self.group = group
        self.scales = scaling.measure(job, job.sides.reference()) if job.sides.reference else {}
        self.found_initial = encode(job, initial, self.scales) if len(initial) else Rows()
        self.problem: Problem | None = None
        self.opening: list[Rows] | None = []
        self.opening_size = 0
        self.sample = Rows()
        self.polish_sample_size = job.k
        self.unseen_reference = (
            Counter(content_codes(job.sides.reference()).tolist()) if job.sides.reference else None
        )

    def most_held(self, by_workers: int) -> int:
        """Return the peak number of rows in memory, if the workers held up to `by_workers` rows."""
        return max(self.opening_size, len(self.sample) + by_workers)

    def admit(
        self, job: Job, summary: InputSummary, raw: Rows, usage: ColumnUsage
    ) -> tuple[InputSummary, Rows, list[SieveWorker]]:
        """Turn the stream's next block into feature vectors, and update the random sample with it.

        The first rows may be buffered. Once enough have come, this creates the workers that run the
        streaming algorithm.

        Returns:
            `summary` (the stream's statistics) with this block added, the rows to send to every
            worker, and any workers that this call created.
        """
        if self.unseen_reference is not None:
            self.unseen_reference.subtract(codes := content_codes(raw).tolist())
            if min(map(self.unseen_reference.__getitem__, codes)) < 0:
                self.unseen_reference = None
        block = encode(job, raw, self.scales)
        keys = seeded(
            np.arange(summary.rows, summary.rows + len(raw), dtype=np.uint64), job.search.seed
        )
        example = block.without(PAYLOAD, INITIAL_MARK).take(np.arange(0))
        evaluation_sample = EvaluationSample.of(job, Rows(keys, raw.position, raw.columns))
        summary = summary.merge(InputSummary(len(block), 0, {}, example, usage, evaluation_sample))
        if self.problem is None:
            self.problem = bind(job, self.group, summary, Rows(), self.found_initial, self.scales)
        if self.unseen_reference is not None and job.sides.initial and job.sides.initial().rows:
            self.found_initial = Rows.concat(
                [self.found_initial, block.without(PAYLOAD).where(block[INITIAL_MARK] != 0)]
            )
        rows, workers = candidates(Rows(keys, block.position, block.columns)), []
        if self.opening is not None:
            count = min(opening.length(job.search, self.problem) - self.opening_size, len(rows))
            self.opening += [rows.take(np.arange(count))] if count else []
            self.opening_size += count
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
        """Create the workers that run the streaming threshold algorithm, given the `first` rows.

        The algorithm normally tries many thresholds. A few are tried on `first`, and may already
        reach the guaranteed share of the best possible value. The workers then continue just those
        runs, and get `fixed = True` so that they add no thresholds. Otherwise the workers start
        empty, and the caller must still send them `first`.
        """
        count, survey = job.search.sieve_workers, opening.survey_gains(job.search, problem, first)
        workers = [SieveWorker(problem, number, count) for number in range(count)]
        if sieves := opening.few_guesses(job.search, problem, survey, first):
            self.polish_sample_size = opening.sample_size(job, sieves)
            for worker in workers:
                worker.fixed, worker.survey = True, survey
                worker.sieves = sieves[worker.offset :: count]
                worker.hold(worker.sieves, first)
        return workers

    def _draw(self, job: Job, rows: Rows) -> None:
        """Update the uniform sample of the stream with further rows."""
        size = max(self.polish_sample_size, capacity(job.search) * job.output.weights)
        self.sample = lowest_keys(self.sample, rows, size)

    def result(
        self, job: Job, summary: InputSummary, workers: Sequence[SieveWorker]
    ) -> GroupResult:
        """Return the picks among the rows so far, with their report.

        The picks come from the rows that the `workers` kept, and from a random sample of the
        stream.
        """
        problem, sample = self.problem, self.sample
        assert problem is not None
        if self.unseen_reference is not None:
            # Every row was in the reference, so the objective can be bound as in a batch job.
            problem = bind(job, self.group, summary, Rows(), self.found_initial, self.scales, True)
        problem = dataclasses.replace(problem, summary=summary)
        survey, sieved = workers[0].survey if workers else GainSurvey(), _sieved(workers)
        if self.opening:
            held_back = Rows.concat(self.opening)
            survey, sample = (
                opening.survey_gains(job.search, problem, held_back),
                held_back.take(np.argsort(held_back.key)),
            )
            sieves = opening.sieves_for_short_stream(job.search, problem, survey, held_back)
            sieved = SieveSupports([sieve.support() for sieve in sieves], held_back)
        random = sample.take(slice(0, min(self.polish_sample_size, len(sample))))
        finalists = combine(job, problem, survey, random, [sieved], self.scales)
        result = conclude(job, problem, finalists, Evaluation(), self.scales)
        estimated = job.output.weights and len(sample) < summary.rows
        result = result.with_report(weights_are_estimates=estimated)
        assignment_stats = estimate_weights(job, result, sample, summary.rows)
        return assess_whole(job, result, summary, self.scales, assignment_stats)


class _ReservoirIntake:
    """Prepares a stream's rows for the streaming algorithm, when the objective depends on all rows.

    Facility location is an example, unless the user gave a sample to evaluate it on
    (`--reference`). Arriving rows are collected in a buffer. A stream that fits in the buffer is
    solved as a batch job. For a longer stream, the streaming algorithm uses an objective that is
    estimated from the first bufferful of rows. The final local search uses a better estimate, from
    a sample of all rows.

    Attributes:
        reservoir: The buffer, with samples and statistics of the rows that have left it.
        peak_rows: The most rows that the reservoir has held at once.
    """

    def __init__(self, job: Job, group: str, initial: Rows) -> None:
        self.reservoir, self.peak_rows = Reservoir(group, initial), 0

    def most_held(self, by_workers: int) -> int:
        """Return the peak number of rows in memory, including `by_workers` rows held by workers."""
        return self.peak_rows + by_workers

    def admit(
        self, job: Job, summary: InputSummary, raw: Rows, usage: ColumnUsage
    ) -> tuple[InputSummary, Rows, list[SieveWorker]]:
        """Add the stream's next block to a buffer, which is sampled and emptied when it is full.

        The first time that happens, this creates the workers that run the streaming algorithm.

        Returns:
            `summary` (the stream's statistics) with this block added, the rows to send to every
            worker, and any workers that this call created.
        """
        reservoir, size, workers = self.reservoir, capacity(job.search), list[SieveWorker]()
        for_workers, start = [numbered(job, raw, summary.rows)], 0
        summary = summary.merge(InputSummary(len(raw), usage=usage))
        while start < len(raw):
            if reservoir.buffered == size:
                first = None if reservoir.rows else Rows.concat(reservoir.buffer)
                reservoir.reduce(as_batch(job), summary.usage)
                if first is not None:
                    workers = self._start(job, summary.usage)
                    for_workers = [
                        numbered(job, first, 0),
                        for_workers[0].take(slice(start, len(raw))),
                    ]
            stop = min(start + size - reservoir.buffered, len(raw))
            reservoir.add(raw.take(np.arange(start, stop)))
            start, self.peak_rows = stop, max(self.peak_rows, len(reservoir))
        return summary, candidates(Rows.concat(for_workers)) if reservoir.rows else Rows(), workers

    def _start(self, job: Job, usage: ColumnUsage) -> list[SieveWorker]:
        """Create the workers that run the streaming threshold algorithm.

        Their objective is estimated from the rows so far, so it carries no approximation guarantee.
        If a local search follows, the workers only collect candidate rows for it. They then try a
        few widely spaced thresholds, and otherwise all of them.
        """
        problem, count = self.reservoir.problem(as_batch(job), usage), job.search.sieve_workers
        stride = opening.coarse_stride(job.search) if job.search.polish else 1
        return [
            SieveWorker(problem, number * stride, count * stride, self.reservoir.scales)
            for number in range(count)
        ]

    def result(
        self, job: Job, summary: InputSummary, workers: Sequence[SieveWorker]
    ) -> GroupResult:
        """Return the picks among the rows so far, with their report.

        If the stream is so short that all rows are still in memory, they are solved as a batch job.
        Otherwise the picks come from samples of the stream, and from the rows that `workers` kept.
        """
        reservoir, batch = self.reservoir, as_batch(job)
        if reservoir.rows:
            sieved, reservoir = _sieved(workers), reservoir.reduced(batch, summary.usage)
            result = from_reservoir(batch, reservoir, summary, sieved.supports, sieved.rows)
        else:
            blocks = list(Rows.concat(reservoir.buffer).blocks())
            result = BatchRun(batch, blocks, summary.usage, reservoir.group).run()
            result = result.with_rejected(summary.rejected, warn=not job.search.grouped)
        return result.with_report(
            weights_are_estimates=job.output.weights and reservoir.rows > 0,
            # Without the goal, no flags give these picks in one pass.
            parameters=result.report["parameters"] | {"one_pass": True, "goal_flags": None},
        )


def _sieved(workers: Sequence[SieveWorker]) -> SieveSupports:
    """Return the rows that the `workers` kept from the stream for their high gain.

    The streaming algorithm tries many thresholds on the gain. The result also says which rows were
    kept at each threshold.
    """
    return SieveSupports(
        supports_of(workers), Rows.concat(block for worker in workers for block in worker.held)
    )


def find_initial(sides: SideRows, raw: Iterable[Rows]) -> Rows | None:
    """Return the job's initial (already chosen) rows, by searching the extracted blocks in `raw`.

    The result is None if none is found. It is also None if no search is needed, because the job has
    no initial rows or was given their features.
    """
    if sides.initial is None or sides.initial().rows:
        return None
    return Rows.concat(block.where(sides.initial().marks(block) != 0) for block in raw) or None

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
from subsieve.features.repeats import CopyCounter, is_a_sample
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
    """Selects rows from a stream that is read only once, keeping only a few of them in memory.

    Call `feed` with each block of rows, and `result` at any time for the picks so far.

    Attributes:
        intake: The helper that receives the arriving rows and keeps a random sample of them.
        workers: Filters that store a row as a candidate pick if it raises the objective by more
            than a threshold. Each tries different thresholds, so that they can run in parallel.
        summary: The statistics of the rows so far, such as their number.
        marks: How often the stream contained each row that was chosen before this run. The report
            uses this to count the repeats of those rows.
    """

    # `intake` is None until the first row comes. It creates the workers once enough rows have come,
    # and until then `workers` is empty. Every worker sees every row.

    # Every method that needs the job takes it as an argument, so that the state stays small when
    # Beam stores it.
    def __init__(self, job: Job, group: str = "", initial: Rows | None = None) -> None:
        """Set up a selection from a stream, of which no rows have been read yet.

        `group` is the value of `--group-by` that this stream's rows share, if any. `initial` holds
        the rows chosen before this run, with their raw column values. It is needed only if the user
        referred to those rows, for example by id, without giving their features.
        """
        self.group, self.initial = group, initial or Rows()
        self.intake: _FixedObjectiveIntake | _ReservoirIntake | None = None
        # To spread the work over machines, call `admit` in place of `feed`. As soon as this list is
        # not empty, move the workers to the other machines, and send each of them the rows that
        # `admit` returns. Put the workers back before calling `result`.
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
        """Take in the stream's next rows, `raw`, and return the rows that are ready to be filtered.

        Filtering stores the rows that are worth considering as picks. The caller must do it, by
        passing the returned rows to the method `take` of each of `self.workers`.

        The result is normally all of `raw`. The stream's first rows may be held back, and returned
        by a later call.
        """
        # This also updates the stream's statistics and its random sample. Rows are held back until
        # there are enough to set up the workers. Rows chosen before this run are left out.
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
    """Receives a stream's rows, in the case where the objective does not depend on later rows.

    It turns the rows into feature vectors, and keeps a random sample of them as candidate picks.

    Attributes:
        found_initial: The rows chosen before this run that were recognized in the input.
        problem: The objective, or None before the first rows arrive.
        opening: A buffer for the stream's first rows, or None once they have been processed.
        opening_size: How many rows were buffered.
        sample: A uniform random sample of the rows so far.
        polish_sample_size: How many rows of `sample` are candidate picks.
        unseen_reference: The hashes of the rows in the user's own sample (`--reference`) that have
            not yet appeared in the stream.
    """

    # This class applies if the value of a set depends only on the rows in the set, or if the user
    # gave a fixed sample to evaluate it on (`--reference`).

    def __init__(self, job: Job, group: str, initial: Rows) -> None:
        self.group = group
        self.scales = scaling.measure(job, job.sides.reference()) if job.sides.reference else {}
        self.found_initial = encode(job, initial, self.scales) if len(initial) else Rows()
        # The objective is known in advance, so the streaming algorithm's guarantee applies.
        self.problem: Problem | None = None
        # If gains are costly to compute, the first rows show which of the algorithm's thresholds
        # are needed.
        self.opening: list[Rows] | None = []
        self.opening_size = 0
        # The sample gives the random baseline and candidates for the final local search. It also
        # serves to estimate how many rows each pick represents.
        self.sample = Rows()
        self.polish_sample_size = job.k
        # This becomes None at the first row that is not in `--reference`. Until then the reference
        # is known to include every input row, which `result` makes use of.
        self.unseen_reference = (
            Counter(content_codes(job.sides.reference()).tolist()) if job.sides.reference else None
        )

    def most_held(self, by_workers: int) -> int:
        """Return the largest number of stream rows that the selection has had in memory at once.

        This object stores some of the rows. `by_workers` is the peak number that are stored
        elsewhere, by the filters that collect candidate picks.
        """
        return max(self.opening_size, len(self.sample) + by_workers)

    def admit(
        self, job: Job, summary: InputSummary, raw: Rows, usage: ColumnUsage
    ) -> tuple[InputSummary, Rows, list[SieveWorker]]:
        """Turn the stream's next rows, `raw`, into feature vectors, and return them for filtering.

        The filtering is done by workers, which store the rows that raise the objective enough.

        Returns:
            Three things: `summary` (the stream's statistics) updated with `raw`, the rows to send
                to every worker, and a list of any workers that this call created. No rows are
                returned while the start of the stream is still being buffered.
        """
        # The first rows are buffered because they show which thresholds the workers need.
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
        """Create workers that store each stream row whose gain in the objective passes a threshold.

        Normally the workers try many thresholds, and the caller must send them the stream's `first`
        rows. If a test on `first` shows that a few thresholds are enough, the workers use only
        those. They have then already processed `first`, and their attribute `fixed` is true.
        """
        count, survey = job.search.sieve_workers, opening.survey_gains(job.search, problem, first)
        workers = [SieveWorker(problem, number, count) for number in range(count)]
        # The algorithm normally runs a sieve for each of many guesses. A few are tried on `first`.
        # If one already reaches the guaranteed share of the best possible value, the workers
        # continue just these sieves and add no others.
        if sieves := opening.few_guesses(job.search, problem, survey, first):
            self.polish_sample_size = opening.sample_size(job, sieves)
            for worker in workers:
                worker.fixed, worker.survey = True, survey
                worker.sieves = sieves[worker.offset :: count]
                worker.hold(worker.sieves, first)
        return workers

    def _draw(self, job: Job, rows: Rows) -> None:
        """Update `self.sample`, a uniform random sample of the stream so far, with the new `rows`.

        The sample supplies candidate picks when the stream ends.
        """
        size = max(self.polish_sample_size, capacity(job.search) * job.output.weights)
        self.sample = lowest_keys(self.sample, rows, size)

    def result(
        self, job: Job, summary: InputSummary, workers: Sequence[SieveWorker]
    ) -> GroupResult:
        """Return the picks among the stream's rows so far, with their report.

        The picks are chosen from a random sample of the stream, and from the promising rows that
        `workers` stored while they read it.
        """
        # A worker stores a row if it raises the objective by more than a threshold.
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
    """Receives a stream's rows, in the case where the objective depends on rows still to come.

    For example, facility location adds up every row's similarity to its nearest pick. The stream is
    too long to store, so this class keeps a random sample on which to estimate that sum.

    Attributes:
        reservoir: The store for the random sample, and for new rows that have yet to be sampled.
        peak_rows: The most rows that the reservoir has held at once.
    """

    def __init__(self, job: Job, group: str, initial: Rows) -> None:
        # A stream that fits in the buffer is solved as a batch job. For a longer stream, the
        # streaming algorithm uses an objective that is estimated from the first bufferful of rows.
        # The final local search uses a better estimate, from a sample of all rows.
        self.reservoir, self.peak_rows = Reservoir(group, initial), 0

    def most_held(self, by_workers: int) -> int:
        """Return the largest number of stream rows that the selection has had in memory at once.

        This object stores some of the rows. `by_workers` is the peak number that are stored
        elsewhere, by the filters that collect candidate picks.
        """
        return self.peak_rows + by_workers

    def admit(
        self, job: Job, summary: InputSummary, raw: Rows, usage: ColumnUsage
    ) -> tuple[InputSummary, Rows, list[SieveWorker]]:
        """Update the stream's random sample with its next rows, and return the rows for filtering.

        The filtering is done by workers, which store the rows that raise the objective enough.

        Returns:
            Three things: `summary` (the stream's statistics) updated with `raw`, the rows to send
                to every worker, and a list of any workers that this call created. No rows are
                returned while the start of the stream is still being buffered.
        """
        # The first rows are held back until there are enough to estimate the objective. The workers
        # are created then, and get those rows too.
        reservoir, size, workers = self.reservoir, capacity(job.search), list[SieveWorker]()
        for_workers, start = [numbered(job, raw, summary.rows)], 0
        summary = summary.merge(InputSummary(len(raw), usage=usage))
        while start < len(raw):
            # A full buffer is sampled and emptied. The first time, the workers are created too.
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
        """Create workers that store each stream row whose gain in the objective passes a threshold.

        The true objective depends on all rows, including those still to come. So the workers use an
        estimate from the rows so far.
        """
        # The objective is only an estimate, so the approximation guarantee does not apply.
        problem, count = self.reservoir.problem(as_batch(job), usage), job.search.sieve_workers
        # If a local search follows, the workers only collect candidates for it, and a few widely
        # spaced guesses are enough. Without a local search they try all guesses.
        stride = opening.coarse_stride(job.search) if job.search.polish else 1
        return [
            SieveWorker(problem, number * stride, count * stride, self.reservoir.scales)
            for number in range(count)
        ]

    def result(
        self, job: Job, summary: InputSummary, workers: Sequence[SieveWorker]
    ) -> GroupResult:
        """Return the picks among the stream's rows so far, with their report.

        If the whole stream is still in memory, any row can be picked. Otherwise the picks come from
        a sample of the stream, and from the promising rows that `workers` stored while they read
        it.
        """
        # A worker stores a row if it raises the objective by more than a threshold.
        reservoir, batch = self.reservoir, as_batch(job)
        if reservoir.rows:
            sieved, reservoir = _sieved(workers), reservoir.reduced(batch, summary.usage)
            result = from_reservoir(batch, reservoir, summary, sieved.supports, sieved.rows)
        else:
            raw = Rows.concat(reservoir.buffer)
            blocks = list((CopyCounter(job).numbered(raw) if is_a_sample(job) else raw).blocks())
            result = BatchRun(batch, blocks, summary.usage, reservoir.group).run()
            result = result.with_rejected(summary.rejected, warn=not job.search.grouped)
        return result.with_report(
            weights_are_estimates=job.output.weights and reservoir.rows > 0,
            # Without the goal, no flags give these picks in one pass.
            parameters=result.report["parameters"] | {"one_pass": True, "goal_flags": None},
        )


def _sieved(workers: Sequence[SieveWorker]) -> SieveSupports:
    """Gather the candidate picks that `workers` kept while they filtered the stream.

    A worker keeps a row if its gain passes a threshold, and tries several thresholds. The result
    holds the ids of the rows that passed each threshold, and one table with the data of all those
    rows.
    """
    return SieveSupports(
        supports_of(workers), Rows.concat(block for worker in workers for block in worker.held)
    )


def find_initial(sides: SideRows, raw: Iterable[Rows]) -> Rows | None:
    """Look up the rows chosen before this run (`--initial`) in `raw`, the blocks of input rows.

    The user may refer to these rows, for example by id, without giving their features. The result
    holds the input rows that they refer to. It is None if there are none, or if nothing has to be
    looked up.
    """
    # No look-up is needed if the job has no initial rows, or was given their features.
    if sides.initial is None or sides.initial().rows:
        return None
    return Rows.concat(block.where(sides.initial().marks(block) != 0) for block in raw) or None

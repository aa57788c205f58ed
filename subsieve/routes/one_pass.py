"""Algorithm 2: all guesses side by side in one pass, opening and closing as m grows."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import seeded
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.content import content_codes
from subsieve.columns.initial import MARK, candidates
from subsieve.features import scaling
from subsieve.features.probe import Probe
from subsieve.features.summary import Summary, encode
from subsieve.features.usage import Usage
from subsieve.plan.job import Job
from subsieve.report.assess import assess_whole
from subsieve.report.result import Result, empty_result
from subsieve.report.serving import Served
from subsieve.routes import opening
from subsieve.routes.problem import Problem, bind
from subsieve.routes.whole.combine import combine
from subsieve.routes.whole.result import Evaluation, conclude
from subsieve.routes.whole.sieving import Sieved
from subsieve.routes.whole.survey import Survey
from subsieve.sieve import sieve
from subsieve.sieve.sieve import Sieve

_LEAST_PART = 128


class OnePass:
    """The state of one stream. It holds no job, so that it stays small when it is stored.

    The outcome depends on the order of the rows, and not on how they are batched: a guess that
    opens late would have turned down every earlier row, so m may be updated a block at a time.
    Where guesses are costly, the `opening` rows wait, and show which of them need to run.
    """

    def __init__(self, job: Job, group: str = "", initial: Rows | None = None) -> None:
        """`initial` holds the initial rows as extracted, if the job only names them."""
        self.group = group
        self.scales = scaling.measure(job, job.reference()) if job.reference else {}
        self.found = Rows() if initial is None else encode(job, initial, self.scales)
        self.problem: Problem | None = None
        self.summary, self.survey = Summary(), Survey()
        self.sieves: list[Sieve] = []
        self.held: list[Rows] = []  # the rows of all supports
        self.opening: list[Rows] | None = []  # all rows so far, until the sieves start
        self.on_few_guesses = False  # the guarantee is met, so guesses neither open nor close
        self.sample = Rows()  # rows at random, to compare with and to polish from
        self.sample_size = job.k
        self.most_held = 0
        self.marks = Counter[int]()  # of the initial rows and their copies
        # The reference rows not yet seen in the stream; None once a row came that is not one.
        self.unseen = Counter(content_codes(job.reference()).tolist()) if job.reference else None

    def reject(self, count: int) -> None:
        self.summary = self.summary.merge(Summary(rejected=count))

    def feed(self, job: Job, raw: Rows, usage: Usage = Usage()) -> None:
        """Take the next rows, as extracted."""
        if not len(raw):
            return
        if self.unseen is not None:
            self.unseen.subtract(codes := content_codes(raw).tolist())
            if min(map(self.unseen.__getitem__, codes)) < 0:
                self.unseen = None
        block = encode(job, raw, self.scales)
        arrivals = np.arange(self.summary.rows, self.summary.rows + len(block), dtype=np.uint64)
        example = block.without(PAYLOAD, MARK).take(np.arange(0))
        probe = Probe.of(job, Rows(seeded(arrivals, job.seed), raw.tie, raw.columns))
        self.summary = self.summary.merge(Summary(len(block), 0, {}, example, usage, probe))
        if self.problem is None:
            self.problem = self._bind(job)
        if self.unseen is not None and job.initial and job.initial().rows:
            self.found = Rows.concat([self.found, block.without(PAYLOAD).where(block[MARK] != 0)])
        if job.initial is not None:
            self.marks.update(block[MARK][block[MARK] != 0].tolist())
        rows = candidates(Rows(seeded(arrivals, job.seed), block.tie, block.columns))
        if self.opening is not None:
            count = min(opening.length(job, self.problem) - self.survey.rows, len(rows))
            self._hold(job, self.problem, self.opening, rows.take(np.arange(count)))
            if count == len(rows):
                return
            self._start(job, self.problem, Rows.concat(self.opening))
            rows = rows.take(slice(count, len(rows)))
        self._take(job, self.problem, rows)

    def _bind(self, job: Job) -> Problem:
        within = self.problem is not None and self.unseen is not None
        return bind(job, self.group, self.summary, Rows(), self.found, self.scales, within)

    def _hold(self, job: Job, problem: Problem, held: list[Rows], rows: Rows) -> None:
        """Add rows to the opening."""
        for block in problem.function.prepared_blocks(rows):
            self._survey(job, problem, block)
        held += [rows] if len(rows) else []
        self.most_held = self.survey.rows

    def _start(self, job: Job, problem: Problem, first: Rows) -> None:
        """End the opening: give its rows to a few guesses, or else to all guesses."""
        self.opening = None
        self.sieves = opening.few_guesses(job, problem, self.survey, first)
        if not self.sieves:
            self.survey = Survey()
            self._take(job, problem, first)
            return
        self.on_few_guesses = True
        self.sample_size = opening.sample_size(job, self.sieves)
        self._keep(self.sieves, first)

    def _take(self, job: Job, problem: Problem, rows: Rows) -> None:
        function = problem.function
        for block in rows.blocks(function.row_bytes):
            for part in _growing(block, self.survey.rows):
                prepared = function.prepare(part.without(PAYLOAD))
                best_before, first = self.survey.best_single, not self.survey.rows
                singles = self._survey(job, problem, prepared)
                if not self.on_few_guesses and (first or self.survey.best_single > best_before):
                    self._open_and_close(job, problem)
                full = {id(each) for each in self.sieves if not each.room}
                self.sieves = sieve.feed(function, self.sieves, prepared, singles)
                self._keep([each for each in self.sieves if id(each) not in full], part)

    def _survey(self, job: Job, problem: Problem, prepared: Rows) -> Array:
        """Count these rows in, and give their singleton gains."""
        empty = problem.function.chosen()
        singles = empty.derivatives(prepared)
        self.survey = self.survey.merge(Survey.of(empty, prepared, singles, job.k))
        return singles

    def _keep(self, sieves: Iterable[Sieve], rows: Rows) -> None:
        """Hold those of the latest rows that joined these sieves, or belong in the sample."""
        joined, size = sieve.holding(sieves, rows), self.sample_size
        if joined.any():
            self.held.append(rows.take(np.flatnonzero(joined)))
        if len(self.sample) == size:
            rows = rows.where(rows.key < self.sample.key[-1])
        if len(rows):
            lowest = Rows.concat([self.sample, rows.take(np.argsort(rows.key)[:size])])
            self.sample = lowest.take(np.argsort(lowest.key)[:size])
        self.most_held = max(self.most_held, len(self.sample) + sum(map(len, self.held)))

    def _open_and_close(self, job: Job, problem: Problem) -> None:
        function = problem.function
        wanted = opening.wanted(job, problem, self.survey)
        if not len(wanted):
            return
        if not any(len(each.uids) for each in self.sieves):
            self.sieves = []  # a first gain above 0 brings lower guesses
        highest = self.sieves[-1].exponents[-1] if self.sieves else wanted[0] - 1
        staying = [each for each in self.sieves if each.exponents[-1] >= wanted[0]]
        if len(staying) < len(self.sieves):
            uids = np.concatenate([self.sample.key[:0], *(each.uids for each in staying)])
            kept = Rows.concat(self.held)
            self.held = [kept.where(np.isin(kept.uid, uids))]
        if staying:
            staying[0].cover(staying[0].exponents[staying[0].exponents >= wanted[0]])
        fresh = wanted[wanted > highest]
        if staying and not len(staying[-1].uids):
            staying[-1].cover(np.concatenate([staying[-1].exponents, fresh]))
        elif len(fresh):
            staying.append(Sieve(job.parameters, job.k, fresh, function.point()))
        self.sieves = staying

    def result(self, job: Job) -> Result:
        """The picks among the rows so far. More rows may follow."""
        if self.problem is None:
            result = empty_result(job, self.summary)
        else:
            # If every row was in the reference, f has all the properties that it has in batch.
            problem = self.problem if self.unseen is None else self._bind(job)
            seen = np.fromiter(self.marks.elements(), np.uint64)
            copies = job.initial().copies(self.group, seen) if job.initial else 0
            problem = dataclasses.replace(problem, summary=self.summary, copies=copies)
            sieves, held, sample = self.sieves, Rows.concat(self.held), self.sample
            if self.opening:
                held = Rows.concat(self.opening)
                sieves = opening.needed(job, problem, self.survey, held)
                sample = held.take(np.argsort(held.key)[: job.k])
            sieved = Sieved([each.support() for each in sieves], held)
            finalists = combine(job, problem, self.survey, sample, [sieved], self.scales)
            result = conclude(job, problem, finalists, Evaluation(), self.scales)
            result = assess_whole(job, result, self.summary, self.scales, Served())
        result.report["rows_held"] = self.most_held
        return result


def _growing(rows: Rows, seen: int) -> Iterator[Rows]:
    """Parts that are short beside the stream so far, so that sieves change little within one."""
    start = 0
    while start < len(rows):
        stop = min(start + max((seen + start) // 4, _LEAST_PART), len(rows))
        yield rows.take(slice(start, stop))
        start = stop


def find_initial(job: Job, raw: Iterable[Rows]) -> Rows | None:
    """The initial rows among these, if the job only names them."""
    if job.initial is None or job.initial().rows:
        return None
    return Rows.concat(block.where(job.initial().marks(block) != 0) for block in raw) or None

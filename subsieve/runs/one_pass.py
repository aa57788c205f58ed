"""Algorithm 2: all guesses side by side in one pass, opening and closing as m grows."""

import dataclasses
from collections import Counter
from collections.abc import Iterable

import numpy as np

from subsieve.blocks.hashing import seeded
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.fields.initial import MARK, candidates, content_codes
from subsieve.intake import scaling
from subsieve.planning.job import Job
from subsieve.steps.combine import combine
from subsieve.steps.problem import Problem, bind
from subsieve.steps.result import Evaluation, Result, conclude, empty_result
from subsieve.steps.sieving import Sieved
from subsieve.steps.summary import Summary, encode
from subsieve.steps.survey import Survey
from subsieve.streaming import guesses, sieve
from subsieve.streaming.sieve import Sieve


class OnePass:
    """The state of one stream. It holds no job, so that it stays small when it is stored.

    The outcome depends on the order of the rows, and not on how they are batched: a guess that
    opens late would have turned down every earlier row, so m may be updated a block at a time.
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
        self.sample = Rows()  # k rows at random, to compare with and to fill up from
        self.most_held = 0
        # The reference rows not yet seen in the stream; None once a row came that is not one.
        self.unseen = Counter(content_codes(job.reference()).tolist()) if job.reference else None

    def reject(self, count: int) -> None:
        self.summary = self.summary.merge(Summary(rejected=count))

    def feed(self, job: Job, raw: Rows, features: Iterable[str] = ()) -> None:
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
        self.summary = self.summary.merge(Summary(len(block), 0, {}, example, tuple(features)))
        if self.problem is None:
            self.problem = self._bind(job)
        if self.unseen is not None and job.initial and job.initial().rows:
            self.found = Rows.concat([self.found, block.without(PAYLOAD).where(block[MARK] != 0)])
        rows = candidates(Rows(seeded(arrivals, job.seed), block.tie, block.columns))
        for part in rows.blocks(self.problem.function.row_bytes):
            self._take(job, self.problem, part)

    def _bind(self, job: Job) -> Problem:
        within = self.problem is not None and self.unseen is not None
        return bind(job, self.group, self.summary, Rows(), self.found, self.scales, within)

    def _take(self, job: Job, problem: Problem, rows: Rows) -> None:
        function = problem.function
        prepared, empty = function.prepare(rows.without(PAYLOAD)), function.chosen()
        singles = empty.derivatives(prepared)
        best_before, first = self.survey.best_single, not self.survey.rows
        self.survey = self.survey.merge(Survey.of(singles, np.zeros(0), job.k))
        if first or self.survey.best_single > best_before:
            self._open_and_close(job, problem)
        full = {id(each) for each in self.sieves if not each.room}
        self.sieves = sieve.feed(function, self.sieves, prepared, singles)
        joined = sieve.holding((each for each in self.sieves if id(each) not in full), rows)
        if joined.any():
            self.held.append(rows.take(np.flatnonzero(joined)))
        if len(self.sample) == job.k:
            rows = rows.where(rows.key < self.sample.key[-1])
        if len(rows):
            lowest = Rows.concat([self.sample, rows.take(np.argsort(rows.key)[: job.k])])
            self.sample = lowest.take(np.argsort(lowest.key)[: job.k])
        self.most_held = max(self.most_held, len(self.sample) + sum(map(len, self.held)))

    def _open_and_close(self, job: Job, problem: Problem) -> None:
        function = problem.function
        wanted = guesses.paper_range(
            job.parameters, job.k, function.chosen().value(), self.survey.best_single
        )
        if not len(wanted):
            return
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
            problem = dataclasses.replace(problem, summary=self.summary)
            sieved = Sieved([each.support() for each in self.sieves], Rows.concat(self.held))
            finalists = combine(job, problem, self.survey, self.sample, [sieved], self.scales)
            result = conclude(job, problem, finalists, Evaluation(), self.scales)
        result.report["rows_held"] = self.most_held
        return result


def find_initial(job: Job, raw: Iterable[Rows]) -> Rows | None:
    """The initial rows among these, if the job only names them."""
    if job.initial is None or job.initial().rows:
        return None
    return Rows.concat(block.where(job.initial().marks(block) != 0) for block in raw) or None

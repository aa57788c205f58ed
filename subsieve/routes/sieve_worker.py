"""The paper's Algorithm 2, which runs a sieve for each guess of the optimum side by side.

The guesses that are needed depend on m, the best value of a single row so far. As m grows, the
lowest guesses are closed and higher ones are opened. `one_pass` feeds the rows to one or more
`SieveWorker`s, which share out the guesses.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import INITIAL_MARK
from subsieve.features.scaling import Scales
from subsieve.features.summary import encode
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes import opening
from subsieve.routes.problem import Problem
from subsieve.routes.whole.survey import GainSurvey
from subsieve.sieve import sieve
from subsieve.sieve.sieve import Sieve, Support

# The sieves take at least this many rows at a time, if that many are there. The value is a guess.
_LEAST_PART = 128


@dataclass
class SieveWorker:
    """Runs the sieves for a share of the guesses of the optimum, in one pass over a stream.

    Every worker sees every row. So each worker knows m, the best value of a single row so far,
    which decides the range of guesses. The outcome depends on the order of the rows, but not on how
    they are batched. A guess that opens late would have rejected every earlier row, so m may be
    updated a block at a time.

    Attributes:
        problem: The objective, bound to the data.
        offset, stride: The worker runs the guesses whose exponent is `offset` modulo `stride`.
        scales: What encodes the rows, if they arrive and are held as they were extracted. None
            means that they arrive encoded.
        fixed: Whether the worker opens and closes no guesses, because the sieves that it was given
            already meet the guarantee.
        survey: The best gains of single rows so far.
        sieves: The running sieves, by increasing guess.
        held: Blocks of the rows that are in any of the sieves.
        most_held: The largest number of rows that `held` has had.
    """

    problem: Problem
    offset: int
    stride: int
    scales: Scales | None = None
    fixed: bool = False
    survey: GainSurvey = field(default_factory=GainSurvey)
    sieves: list[Sieve] = field(default_factory=list)
    held: list[Rows] = field(default_factory=list)
    most_held: int = 0

    def take(self, job: Job, rows: Rows) -> None:
        """Feed the stream's next rows to this worker's sieves. Initial rows must be left out."""
        function = self.problem.function
        empty = function.chosen()
        for block in rows.blocks(function.row_bytes):
            for part in _growing_parts(block, self.survey.rows):
                features = part.without(PAYLOAD)
                if self.scales is not None:
                    features = encode(job, features, self.scales).without(INITIAL_MARK)
                prepared = function.prepare(features)
                singles, before = empty.derivatives(prepared), self.survey
                self.survey = before.merge(GainSurvey.of(empty, prepared, singles, job.k))
                grew = not before.rows or self.survey.best_single > before.best_single
                if grew and not self.fixed:
                    self._open_and_close(job.search)
                full = {id(running) for running in self.sieves if not running.room}
                self.sieves = sieve.feed(function, self.sieves, prepared, singles)
                self.hold([running for running in self.sieves if id(running) not in full], part)

    def hold(self, sieves: Iterable[Sieve], rows: Rows) -> None:
        """Store those of the latest `rows` that any of the `sieves` has accepted."""
        joined = sieve.holding(sieves, rows)
        if joined.any():
            self.held.append(rows.take(np.flatnonzero(joined)))
        self.most_held = max(self.most_held, sum(map(len, self.held)))

    def _open_and_close(self, search: SearchPlan) -> None:
        """Update the range of guesses of the optimum, after the best single row has improved.

        Guesses that have become too low are closed, and rows that only their sieves held are freed.
        The new, higher guesses start with an empty sieve.
        """
        wanted = opening.guesses_so_far(search, self.problem, self.survey)
        if not len(wanted):
            return
        if not any(len(running.uids) for running in self.sieves):
            self.sieves = []  # a first gain above 0 brings lower guesses
        highest = self.sieves[-1].exponents[-1] if self.sieves else wanted[0] - 1
        staying = [running for running in self.sieves if running.exponents[-1] >= wanted[0]]
        if len(staying) < len(self.sieves):
            uids = np.concatenate([Rows().uid, *(running.uids for running in staying)])
            kept = Rows.concat(self.held)
            self.held = [kept.where(np.isin(kept.uid, uids))]
        if staying:
            staying[0].cover(staying[0].exponents[staying[0].exponents >= wanted[0]])
        fresh = wanted[(wanted > highest) & (wanted % self.stride == self.offset)]
        if staying and not len(staying[-1].uids):
            staying[-1].cover(np.concatenate([staying[-1].exponents, fresh]))
        elif len(fresh):
            staying.append(Sieve(search.parameters, search.k, fresh, self.problem.function.point()))
        self.sieves = staying


def supports_of(workers: Sequence[SieveWorker]) -> list[Support]:
    """Return the fractional solutions of all the workers' sieves, by increasing guess.

    Guesses that accepted the same rows share one entry, even if different workers ran them. The
    result is thus the same for any number of workers.
    """
    alike: dict[bytes, list[Support]] = defaultdict(list)
    for member in (member for worker in workers for member in worker.sieves):
        alike[member.uids.tobytes()].append(member.support())

    def exponents(supports: list[Support]) -> Array:
        return np.sort(np.concatenate([member.exponents for member in supports]))

    joined = (replace(equal[0], exponents=exponents(equal)) for equal in alike.values())
    return sorted(joined, key=lambda support: int(support.exponents[0]))


def _growing_parts(rows: Rows, seen: int) -> Iterator[Rows]:
    """Yield `rows` in consecutive parts that grow with the stream, which has had `seen` rows.

    A part is at most a quarter as long as the stream before it, or of the minimum size. The sieves
    therefore change little within one part.
    """
    start = 0
    while start < len(rows):
        stop = min(start + max((seen + start) // 4, _LEAST_PART), len(rows))
        yield rows.take(slice(start, stop))
        start = stop

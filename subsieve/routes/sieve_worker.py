"""Algorithm 2: guesses side by side in one pass, opening and closing as m grows."""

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

_LEAST_PART = 128


@dataclass
class SieveWorker:
    """One worker's guesses. It sees every row, and so knows m by itself.

    The outcome depends on the order of the rows, and not on how they are batched: a guess that
    opens late would have turned down every earlier row, so m may be updated a block at a time.

    Attributes:
        offset, stride: Its guesses are those whose exponent is `offset` modulo `stride`.
        scales: If rows come and are held as they were extracted, what encodes them.
        fixed: Whether it keeps the sieves that it was given, since they meet the guarantee.
        held: The rows of all its supports.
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
        """The next rows, each of which may be picked."""
        function = self.problem.function
        empty = function.chosen()
        for block in rows.blocks(function.row_bytes):
            for part in _growing(block, self.survey.rows):
                own = part.without(PAYLOAD)
                if self.scales is not None:
                    own = encode(job, own, self.scales).without(INITIAL_MARK)
                prepared = function.prepare(own)
                singles, before = empty.derivatives(prepared), self.survey
                self.survey = before.merge(GainSurvey.of(empty, prepared, singles, job.k))
                grew = not before.rows or self.survey.best_single > before.best_single
                if grew and not self.fixed:
                    self._open_and_close(job.search)
                full = {id(each) for each in self.sieves if not each.room}
                self.sieves = sieve.feed(function, self.sieves, prepared, singles)
                self.hold([each for each in self.sieves if id(each) not in full], part)

    def hold(self, sieves: Iterable[Sieve], rows: Rows) -> None:
        """Keep those of the latest rows that joined these sieves."""
        joined = sieve.holding(sieves, rows)
        if joined.any():
            self.held.append(rows.take(np.flatnonzero(joined)))
        self.most_held = max(self.most_held, sum(map(len, self.held)))

    def _open_and_close(self, search: SearchPlan) -> None:
        wanted = opening.wanted(search, self.problem, self.survey)
        if not len(wanted):
            return
        if not any(len(each.uids) for each in self.sieves):
            self.sieves = []  # a first gain above 0 brings lower guesses
        highest = self.sieves[-1].exponents[-1] if self.sieves else wanted[0] - 1
        staying = [each for each in self.sieves if each.exponents[-1] >= wanted[0]]
        if len(staying) < len(self.sieves):
            uids = np.concatenate([Rows().uid, *(each.uids for each in staying)])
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
    """Every guess's x, as one worker would have them: guesses that ended alike share an entry."""
    alike: dict[bytes, list[Support]] = defaultdict(list)
    for each in (each for worker in workers for each in worker.sieves):
        alike[each.uids.tobytes()].append(each.support())

    def exponents(supports: list[Support]) -> Array:
        return np.sort(np.concatenate([each.exponents for each in supports]))

    joined = (replace(own[0], exponents=exponents(own)) for own in alike.values())
    return sorted(joined, key=lambda support: int(support.exponents[0]))


def _growing(rows: Rows, seen: int) -> Iterator[Rows]:
    """Parts that are short beside the stream so far, so that sieves change little within one."""
    start = 0
    while start < len(rows):
        stop = min(start + max((seen + start) // 4, _LEAST_PART), len(rows))
        yield rows.take(slice(start, stop))
        start = stop

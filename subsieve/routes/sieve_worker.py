"""The one-pass streaming algorithm of Alaluf and Feldman (Algorithm 2 in their paper).

The algorithm tries many guesses of the best possible value side by side. Each guess has a *sieve*,
which keeps an arriving row if the row's gain is above a threshold set by that guess.

Which guesses are plausible depends on the best value of a single row so far. As that value grows,
the sieves of the lowest guesses are discarded, and sieves for higher guesses are started.
`one_pass` feeds the rows to one or more `SieveWorker`s, which divide the guesses among them.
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
    """Scans a stream once, and keeps the rows of high gain as candidates for the picks.

    The right threshold on the gain depends on the objective's best possible value, which is
    unknown. So many guesses of that value are tried side by side. Each guess has a sieve, which is
    the set of rows that passed its threshold. Several workers can divide the guesses among them,
    and each worker sees every row.

    Attributes:
        problem: The objective, set up on the data.
        offset, stride: The guesses are numbered by integers i. This worker takes those with `i %
            stride == offset`.
        scales: The column statistics that turn raw rows into feature vectors, or None if the rows
            arrive as feature vectors.
        fixed: If true, no guesses are added or dropped as rows arrive.
        survey: The best gains of single rows so far, which decide the range of guesses.
        sieves: The running sieves, by increasing guess.
        held: Blocks of the rows that are in any of the sieves.
        most_held: The largest number of rows that `held` has had.
    """

    problem: Problem
    # Guess i is (1 + grid_step)^i.
    offset: int
    stride: int
    scales: Scales | None = None
    # This is set if a few sieves reached the guaranteed share of the best possible value on the
    # stream's first rows, so that no other guess is needed.
    fixed: bool = False
    survey: GainSurvey = field(default_factory=GainSurvey)
    sieves: list[Sieve] = field(default_factory=list)
    # Rows are stored in the form in which they arrive.
    held: list[Rows] = field(default_factory=list)
    most_held: int = 0

    def take(self, job: Job, rows: Rows) -> None:
        """Process the stream's next `rows`, and store those with a high gain as candidates.

        The caller must leave out any rows that were already chosen before this run.
        """
        function = self.problem.function
        empty = function.chosen()
        # The outcome depends on the order of the rows, but not on how they are batched.
        for block in rows.blocks(function.row_bytes):
            for part in _growing_parts(block, self.survey.rows):
                features = part.without(PAYLOAD)
                if self.scales is not None:
                    features = encode(job, features, self.scales).without(INITIAL_MARK)
                prepared = function.prepare(features)
                singles, before = empty.derivatives(prepared), self.survey
                self.survey = before.merge(GainSurvey.of(empty, prepared, singles, job.k))
                # A guess that starts late would have rejected every earlier row. So the range of
                # guesses may be updated for a whole part at once.
                grew = not before.rows or self.survey.best_single > before.best_single
                if grew and not self.fixed:
                    self._open_and_close(job.search)
                full = {id(running) for running in self.sieves if not running.room}
                self.sieves = sieve.feed(function, self.sieves, prepared, singles)
                self.hold([running for running in self.sieves if id(running) not in full], part)

    def hold(self, sieves: Iterable[Sieve], rows: Rows) -> None:
        """Store each of `rows` that is in any of `sieves`, so that it can be picked at the end.

        A sieve is the set of stream rows whose gain passed one threshold. It does not store the
        rows' full data itself.
        """
        joined = sieve.holding(sieves, rows)
        if joined.any():
            self.held.append(rows.take(np.flatnonzero(joined)))
        self.most_held = max(self.most_held, sum(map(len, self.held)))

    def _open_and_close(self, search: SearchPlan) -> None:
        """Update which thresholds are tried, after a row with a record gain has arrived.

        This worker tries many thresholds on the gain, and keeps a set of the rows that passed each.
        The useful thresholds rise with the highest gain of any single row. So the sets of the
        lowest thresholds are discarded, and empty sets are started for new, higher ones.
        """
        # Each threshold follows from a guess of the best possible value. That value is at least the
        # value of the best single row, which rules out the lowest guesses. Rows that only the
        # discarded sieves held are dropped too.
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
    """Return the sets of candidate picks that `workers` collected from a stream.

    Each set lists the ids of the rows whose gain in the objective passed one threshold. The sets
    are sorted by threshold, lowest first, and equal sets are merged into one.
    """
    # Equal sets are merged even if different workers ran them, so that the result is the same for
    # any number of workers.
    alike: dict[bytes, list[Support]] = defaultdict(list)
    for member in (member for worker in workers for member in worker.sieves):
        alike[member.uids.tobytes()].append(member.support())

    def exponents(supports: list[Support]) -> Array:
        return np.sort(np.concatenate([member.exponents for member in supports]))

    joined = (replace(equal[0], exponents=exponents(equal)) for equal in alike.values())
    return sorted(joined, key=lambda support: int(support.exponents[0]))


def _growing_parts(rows: Rows, seen: int) -> Iterator[Rows]:
    """Split `rows` into consecutive batches, which get longer as the stream gets longer.

    `seen` is the number of stream rows that came before `rows`. Each batch is a quarter as long as
    the stream before it, except that very short batches are lengthened.
    """
    # The sieves change fastest at the start of a stream. Short parts there keep them from changing
    # much within a part.
    start = 0
    while start < len(rows):
        stop = min(start + max((seen + start) // 4, _LEAST_PART), len(rows))
        yield rows.take(slice(start, stop))
        start = stop

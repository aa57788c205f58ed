"""The solver of f(S) = log det(I + K_S), where K is a covariance.

Let c be what is left of K once the rows of S are observed with a noise of 1. A row u gains
log(1 + cᵤᵤ), and taking it for a row i of S multiplies det by (1 + cᵤᵤ)(1 − cᵢᵢ) + cᵢᵤ².
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Index, largest, places_in, spans
from subsieve.base.compiled import compiled_step
from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.functions.function import Function, Point
from subsieve.solve.gains import Gains
from subsieve.solve.row_constraints import SwapRule
from subsieve.solve.solver import NOISE, Solver

_FACTOR_ENTRIES = 1 << 25  # greedy's factor holds at most so many numbers
_STAGES = 8  # a pool that is too large for it is narrowed down afresh at most this often
_LOOSE, _OUTSIDERS = 1024, 768  # a round of exchanges moves at most so many picks and other rows
_LIGHT_WORK = 1 << 28  # a unit of effort is one round, or two of at most so many multiplications
_WORTH = 1 + 1e-7  # an exchange must multiply det by more
_LEAST_SLACK = 1e-5  # a smaller 1 − cᵢᵢ is mostly rounding


@dataclass(frozen=True)
class Covariance:
    """c among some rows, as `prior` less the products of their rows in `explained`."""

    prior: Callable[[Index, Index], Array]
    explained: Array
    variances: Array

    def between(self, a: Index, b: Index) -> Array:
        matrix = self.prior(a, b)
        if self.explained.shape[1]:
            matrix -= self.explained[a] @ self.explained[b].T
        return matrix


class ObservedSet(Point):
    """The point of a set, for a function that these algorithms solve."""

    @abstractmethod
    def covariance(self, rows: Rows) -> Covariance:
        """c among these rows, to five digits. One in the set counts as a further copy of itself."""

    @abstractmethod
    def width(self, rows: Rows, more: int) -> tuple[int, int]:
        """How many numbers `covariance` holds for a row, and how many of `more` picks are worth
        factoring on top of them before it is taken afresh."""


def _at(function: Function, rows: Rows, picks: Array) -> ObservedSet:
    point = function.at(rows.take(picks))
    assert isinstance(point, ObservedSet)
    return point


def _variances(point: ObservedSet, rows: Rows) -> Array:
    blocks = rows.blocks(8 * point.width(rows, 0)[0])
    return np.concatenate(list(spread(lambda block: point.covariance(block).variances, blocks)))


class PivotGains(Gains):
    """Greedy as a pivoted Cholesky factorization of c.

    A *stage* takes c afresh, and grows a factor on top of it. Where that would be too large, it
    holds only the rows of the highest gains, and the others wait for the next stage.
    """

    width = 32

    def __init__(self, function: Function, rows: Rows, picks: Array, count: int) -> None:
        self.rows, self.point, self.count = rows, _at(function, rows, picks), count
        self.size, self.values = len(picks), np.zeros(len(rows))
        self.picks: list[int] = []  # of this stage
        self.taken: list[int] = []  # of this round, as places among its contenders
        self._begin_stage(picks[:0])

    def _begin_stage(self, needed: Array) -> None:
        self.point.include(self.rows.take(np.array(self.picks, np.int64)))
        self.size, self.picks = self.size + len(self.picks), []
        held, self.room = self.point.width(self.rows, max(self.count - self.size, 1))
        self.members = np.arange(len(self.rows))
        if len(self.rows) * (held + self.room) > _FACTOR_ENTRIES:
            self.room = min(self.room, -(-self.count // _STAGES))
            fitting = max(_FACTOR_ENTRIES // (held + self.room), 4 * self.room)
            if fitting < len(self.rows):
                self.values = np.log1p(np.fmax(_variances(self.point, self.rows), 0))
                self.members = np.union1d(largest(self.values, fitting), needed)
        self.covariance = self.point.covariance(self.rows.take(self.members))
        self.variances, explained = self.covariance.variances.copy(), self.covariance.explained
        self.used, self.room = explained.shape[1], min(self.room, len(self.members))
        self.factor = np.empty((len(self.members), self.used + self.room), explained.dtype)
        self.factor[:, : self.used] = explained

    def _left(self) -> Covariance:
        return Covariance(self.covariance.prior, self.factor[:, : self.used], self.variances)

    def refresh(self) -> None:
        """One product brings the whole stage up to date with the last round's picks."""
        taken, self.taken = self.taken, []
        if len(self.picks) >= self.room:
            self._begin_stage(self.members[:0])
        elif taken:
            lower = np.tril(self.columns[: len(taken), taken].T, -1) + np.diag(self.roots[taken])
            between = self._left().between(slice(None), self.places[taken]).T
            columns = np.linalg.inv(lower).astype(self.factor.dtype) @ between
            limit = np.sqrt(np.fmax(self.variances, 0)).astype(columns.dtype)  # but for rounding
            np.maximum(np.minimum(columns, limit, out=columns), -limit, out=columns)
            self.factor[:, self.used : self.used + len(taken)] = columns.T
            self.variances -= np.einsum("ij,ij->j", columns, columns)
            self.used += len(taken)
        self.width = min(32 + 16 * len(taken), 384)
        own = np.log1p(np.fmax(self.variances, 0))
        self.values = np.minimum(self.values, own.min())
        self.values[self.members] = own

    def begin_round(self, contenders: Array) -> None:
        if (places_in(self.members, contenders) < 0).any():
            self._begin_stage(contenders)
            self.refresh()
        self.contenders, self.places = contenders, np.searchsorted(self.members, contenders)
        self.matrix = self._left().between(self.places, self.places).astype(np.float64)
        self.own = np.fmax(self.variances[self.places], 0).astype(np.float64)
        self.columns, self.roots = np.empty(self.matrix.shape), np.empty(len(contenders))

    def add(self, row: int) -> None:
        place = int(self.contenders.searchsorted(row))
        self.roots[place] = math.sqrt(1 + self.own[place])
        _pivot(self.matrix, self.columns, self.own, len(self.taken), place)
        self.values[self.contenders] = np.log1p(self.own)
        self.taken.append(place)
        self.picks.append(row)


@compiled_step
def _pivot(matrix: Array, columns: Array, variances: Array, count: int, place: int) -> None:
    """Add a column to the `count` of the Cholesky factor of I + c, and lower the variances."""
    column, root = columns[count], math.sqrt(1 + variances[place])
    for j in range(len(column)):
        column[j] = matrix[place, j]
    for i in range(count):
        share = columns[i, place]
        for j in range(len(column)):
            column[j] -= share * columns[i, j]
    for j in range(len(column)):
        limit = math.sqrt(variances[j])  # only rounding exceeds it
        column[j] = max(min(column[j] / root, limit), -limit)
        variances[j] = max(variances[j] - column[j] ** 2, 0.0)


class PivotSolver(Solver):
    def gains(self, picks: Array) -> Gains:
        return PivotGains(self.function, self.prepared, picks, self.limits.capacity.count)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Rounds of exchanges that gain. If there is none, it leaves the set to refilling."""
        function, rows, best = self.function, self.prepared, None
        point = _at(function, rows, picks)
        light = len(rows) * len(picks) * (point.width(rows, 0)[0] + 64) <= _LIGHT_WORK
        for _ in range(math.ceil(effort * (1 + light)) if len(picks) < len(rows) else 0):
            trial = _exchanged(rows, point, picks, self.limits.swap_rule(picks))
            after = point if trial is None else _at(function, rows, trial)
            if trial is None or not after.value() > point.value() * (1 + NOISE):
                break
            best, picks, point = trial, trial, after
        return best


def _exchanged(rows: Rows, point: ObservedSet, picks: Array, rule: SwapRule) -> Array | None:
    """The picks after one round, or None if c is too coarse to judge exchanges by."""
    fixed, loose = picks[:0], picks
    if len(picks) > _LOOSE:  # those that add the least may go
        weakest = largest(-_variances(point, rows.take(picks)), _LOOSE)
        fixed, loose = np.delete(picks, weakest), picks[weakest]
    others, size = np.delete(np.arange(len(rows)), picks), len(loose)

    def promise(span: slice) -> Array:
        """The best ratio of an exchange for each of some other rows."""
        covariance = point.covariance(rows.take(np.concatenate([loose, others[span]])))
        ratios = covariance.between(slice(size, None), slice(size)) ** 2
        variances = covariance.variances.astype(ratios.dtype)
        ratios += np.outer(1 + variances[size:], 1 - variances[:size])
        if not rule.allows_all:
            ratios *= rule.allows(others[span, None], loose)
        return np.asarray(ratios.max(axis=1))

    if not 1 - _variances(point, rows.take(loose)).max() > _LEAST_SLACK:
        return None
    promises = np.concatenate(list(spread(promise, spans(len(others), 4096))))
    members = np.concatenate([loose, others[largest(promises, min(128 + 2 * size, _OUTSIDERS))]])
    matrix = point.covariance(rows.take(members)).between(slice(None), slice(None))
    return np.concatenate(
        [fixed, members[_swap(matrix.astype(np.float64), size, rule.take(members))]]
    )


def _swap(matrix: Array, size: int, rule: SwapRule) -> Array:
    """Exchange rows of the set, at first the leading `size` of c, while that gains.

    Each sweep rates all exchanges at once, and then tries the promising rows one by one.
    """
    inside, outside = np.arange(size), np.arange(size, len(matrix))
    changes, signs = np.empty((128, len(matrix))), np.tile([-1.0, 1.0], 64)
    for _ in range(16):
        variances, used = matrix.diagonal().copy(), 0
        ratios = matrix[np.ix_(outside, inside)] ** 2
        ratios += np.outer(1 + variances[outside], 1 - variances[inside])
        promise = ratios.max(axis=1)
        for place in np.argsort(-promise, kind="stable")[
            : np.count_nonzero(promise > _WORTH)
        ].tolist():
            enters, made = outside[place], changes[:used]
            column = matrix[enters] + (signs[:used] * made[:, enters]) @ made
            ratios = (1 + variances[enters]) * (1 - variances[inside]) + column[inside] ** 2
            ratios *= rule.allows_all or rule.allows(enters, inside)
            slot = int(ratios.argmax())
            if not ratios[slot] > _WORTH or not variances[enters] >= 0:
                continue
            leaves = inside[slot]
            rule.note(enters, leaves)
            changes[used] = column / np.sqrt(1 + variances[enters])
            made = changes[: used + 1]
            column = matrix[leaves] + (signs[: used + 1] * made[:, leaves]) @ made
            changes[used + 1] = column * np.sqrt((1 + variances[enters]) / ratios[slot])
            variances += changes[used + 1] ** 2 - changes[used] ** 2
            inside[slot], outside[place], used = enters, leaves, used + 2
            if used == len(changes):
                break
        if not used:
            break
        matrix += (changes[:used].T * signs[:used]) @ changes[:used]
    return inside

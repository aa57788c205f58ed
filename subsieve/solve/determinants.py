"""Greedy and local search for f(S) = log det(I + K_S), where K is a covariance.

Let c be what is left of K once the rows of S are observed with a noise of 1. A row u gains
log(1 + cᵤᵤ), and taking it for a row i of S multiplies det by (1 + cᵤᵤ)(1 − cᵢᵢ) + cᵢᵤ².
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Index, largest, spans
from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.functions.function import Function, Point
from subsieve.solve.greedy import contenders
from subsieve.solve.local_search import NOISE, refill

_FACTOR_ENTRIES = 1 << 25  # greedy's factor holds at most so many numbers
_STAGES = 8  # a pool that is too large for it is narrowed down afresh at most this often
_LOOSE, _RIVALS = 1024, 768  # a round of exchanges moves at most so many picks and other rows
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


class Observed(Point):
    """The point of a set, for a function that these algorithms solve."""

    @abstractmethod
    def covariance(self, rows: Rows) -> Covariance:
        """c among these rows, to five digits. One in the set counts as a further copy of itself."""

    @abstractmethod
    def width(self, rows: Rows, more: int) -> tuple[int, int]:
        """How many numbers `covariance` holds for a row, and how many of `more` picks are worth
        factoring on top of them before it is taken afresh."""


def _at(function: Function, rows: Rows, picks: Array) -> Observed:
    point = function.at(rows.take(picks))
    assert isinstance(point, Observed)
    return point


def _variances(point: Observed, rows: Rows) -> Array:
    blocks = rows.blocks(8 * point.width(rows, 0)[0])
    return np.concatenate(list(spread(lambda block: point.covariance(block).variances, blocks)))


def extend(function: Function, rows: Rows, k: int, floor: float, picks: list[int]) -> None:
    """Greedy, as a pivoted Cholesky factorization of c. It is exact if the factor fits."""
    point = _at(function, rows, np.array(picks, np.int64))
    quota = -(-k // _STAGES)
    while len(picks) < k:
        held, count = point.width(rows, k - len(picks))
        active, cutoff = np.delete(np.arange(len(rows)), picks), -np.inf
        if len(active) * (held + count) > _FACTOR_ENTRIES:
            count = min(count, 2 * quota)
            fitting = max(_FACTOR_ENTRIES // (held + count), 2 * count)
            if fitting < len(active):
                top, cutoff = contenders(_variances(point, rows)[active], fitting)
                active = active[top]
        covariance = point.covariance(rows.take(active))
        taken = active[_pivots(covariance, count, np.expm1(floor), cutoff, quota)]
        picks += taken.tolist()
        progress.advance(len(taken))
        if not len(taken) or len(picks) == k:
            return
        point.include(rows.take(taken))


def _pivots(covariance: Covariance, count: int, floor: float, cutoff: float, quota: int) -> Array:
    """Up to `count` rows of a variance of at least `floor`, and after `quota` of them, `cutoff`.

    Picks are made among a few contenders for as long as no other row can be better. One product
    then brings all rows up to date.
    """
    variances, start = covariance.variances.copy(), covariance.explained.shape[1]
    factor = np.empty((len(variances), start + count), covariance.explained.dtype)
    factor[:, :start] = covariance.explained
    picks: list[int] = []
    few = 32
    while len(picks) < count:
        used = start + len(picks)
        left = Covariance(covariance.prior, factor[:, :used], variances)
        top, beaten = contenders(variances, few)
        least = max(floor, beaten, cutoff if len(picks) >= quota else floor)
        own, lower = _factor(left.between(top, top), variances[top], count - len(picks), least)
        taken = top[own]
        picks += taken.tolist()
        if not len(taken) or len(picks) == count:
            break
        columns = np.linalg.inv(lower).astype(factor.dtype) @ left.between(slice(None), taken).T
        limit = np.sqrt(np.fmax(variances, 0)).astype(factor.dtype)  # only rounding exceeds it
        np.maximum(np.minimum(columns, limit, out=columns), -limit, out=columns)
        factor[:, used : used + len(taken)] = columns.T
        fallen = np.fmax(variances - np.einsum("ij,ij->j", columns, columns), 0)
        variances = np.where(variances < 0, variances, fallen)
        variances[taken] = -np.inf
        few = min(32 + 16 * len(taken), 384)
    return np.array(picks, np.int64)


def _factor(matrix: Array, variances: Array, count: int, least: float) -> tuple[list[int], Array]:
    """The greedy picks within one matrix c, and the Cholesky factor of I + c on them."""
    columns = np.empty((min(count, len(matrix)), len(matrix)))
    taken: list[int] = []
    roots = []
    out = np.where(variances < 0, -np.inf, 0)
    for i in range(len(columns)):
        best = int(variances.argmax())
        if not variances[best] >= least:
            break
        roots.append(np.sqrt(1 + variances[best]))
        limit = np.sqrt(np.fmax(variances, 0))
        column = (matrix[best] - columns[:i, best] @ columns[:i]) / roots[-1]
        columns[i] = np.fmax(np.fmin(column, limit), -limit)
        out[best] = -np.inf
        variances = np.fmax(variances - columns[i] ** 2, 0) + out
        taken.append(best)
    return taken, np.tril(columns[: len(taken), taken].T, -1) + np.diag(roots)


def exchange(
    function: Function, rows: Rows, k: int, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Rounds of exchanges that gain. Where none is left, further effort goes into refilling."""
    point = _at(function, rows, picks)
    light = len(rows) * len(picks) * (point.width(rows, 0)[0] + 64) <= _LIGHT_WORK
    rounds = math.ceil(effort * (1 + light))
    while rounds > 0 and len(picks) < len(rows):
        trial = _exchanged(rows, point, picks)
        if trial is None:
            return refill(function, rows, k, picks, effort, rng)
        after = _at(function, rows, trial)
        if not after.value() > point.value() * (1 + NOISE):
            return refill(function, rows, k, picks, min(rounds / (1 + light), effort), rng)
        picks, point, rounds = trial, after, rounds - 1
    return picks


def _exchanged(rows: Rows, point: Observed, picks: Array) -> Array | None:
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
        return np.asarray(ratios.max(axis=1))

    if not 1 - _variances(point, rows.take(loose)).max() > _LEAST_SLACK:
        return None
    promises = np.concatenate(list(spread(promise, spans(len(others), 4096))))
    members = np.concatenate([loose, others[largest(promises, min(128 + 2 * size, _RIVALS))]])
    matrix = point.covariance(rows.take(members)).between(slice(None), slice(None))
    return np.concatenate([fixed, members[_swap(matrix.astype(np.float64), size)]])


def _swap(matrix: Array, size: int) -> Array:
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
            slot = int(ratios.argmax())
            if not ratios[slot] > _WORTH or not variances[enters] >= 0:
                continue
            leaves = inside[slot]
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

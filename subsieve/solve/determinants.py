"""Greedy and local search for the log-det objective, which rewards diverse picks.

The objective is f(S) = log det(I + K_S), where K_S is the kernel matrix of the picks S. Think of K
as the covariance of a Gaussian process, and let c be the posterior covariance after the picks are
observed with a noise variance of 1. Then adding a row u gains log(1 + cᵤᵤ), and replacing a pick i
with u multiplies the determinant by (1 + cᵤᵤ)(1 − cᵢᵢ) + cᵢᵤ².
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Index, indexes_in, largest, spans
from subsieve.base.compiled import compiled_step
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map
from subsieve.functions.function import Function, Point
from subsieve.solve.gains import Gains
from subsieve.solve.row_constraints import SwapRule
from subsieve.solve.solver import NOISE, Solver

# The values of the constants below are guesses.
# The most numbers that greedy's Cholesky factor may hold, which limits its memory.
_FACTOR_ENTRIES = 1 << 25
# If the factor of all rows would be larger, greedy makes its picks in about this many stages, each
# on a new shortlist of rows.
_STAGES = 8
# The most picks that may leave, and unpicked rows that may enter, in one round of swaps.
_MOST_MOVABLE, _MOST_ENTERING = 1024, 768
# Each unit of effort buys one round of swaps, or two if a round takes at most this many
# multiplications.
_LIGHT_WORK = 1 << 28
# A swap must multiply the determinant by more than this, so that it is not just rounding error.
_LEAST_RATIO = 1 + 1e-7
# If 1 − cᵢᵢ of a pick is below this, it is mostly rounding error, and swaps cannot be rated.
_LEAST_SLACK = 1e-5


@dataclass(frozen=True)
class Covariance:
    """The posterior covariance of some rows given the picks, stored without the full matrix.

    The covariance of the rows a and b is prior(a, b) − explained[a] · explained[b].

    Attributes:
        prior: A function from two sets of row indexes to their matrix of prior covariances.
        explained: One vector for each row, which holds the part that the picks explain.
        variances: The posterior variance of each row.
    """

    prior: Callable[[Index, Index], Array]
    explained: Array
    variances: Array

    def between(self, a: Index, b: Index) -> Array:
        """Return the matrix of posterior covariances between the rows at `a` and those at `b`."""
        matrix = self.prior(a, b)
        if self.explained.shape[1]:
            matrix -= self.explained[a] @ self.explained[b].T
        return matrix


class ObservedSet(Point):
    """The interface through which the log-det solver asks how much the picks leave unexplained.

    The kernel is seen as the covariance of a Gaussian process, which is observed at the picks. A
    row's marginal gain is then log(1 + its posterior variance).
    """

    @abstractmethod
    def covariance(self, rows: Rows) -> Covariance:
        """Return the covariance of `rows` under a Gaussian process that was observed at the picks.

        The prior covariance is the kernel of the log-det objective, and each pick is one noisy
        observation. The result is accurate to five digits. `rows` may include picks.
        """
        # A row that is already picked is treated like an unpicked row with the same features.

    @abstractmethod
    def width(self, rows: Rows, more: int) -> tuple[int, int]:
        """Return two column counts, from which greedy plans its memory for the log-det objective.

        Greedy keeps a Cholesky factor of the kernel matrix, with one matrix row for each of `rows`.
        The first count is how many columns the current picks need. The second is how many to
        reserve for `more` further picks, and is at most `more`.
        """
        # Each pick adds a column. Fewer than `more` are reserved if recomputing the covariance from
        # scratch becomes cheaper than extending the factor.


def _observed_set(function: Function, rows: Rows, picks: Array) -> ObservedSet:
    """Return an object that computes Gaussian-process posterior covariances, given `picks`.

    The prior covariance is the kernel of the log-det objective `function`.
    """
    point = function.at(rows.take(picks))
    assert isinstance(point, ObservedSet)
    return point


def _variances(point: ObservedSet, rows: Rows) -> Array:
    """Return each row's posterior variance under the Gaussian process of the log-det objective.

    `point` holds the current picks, which are the points where the process has been observed.
    """
    blocks = rows.blocks(8 * point.width(rows, 0)[0])
    return np.concatenate(
        list(parallel_map(lambda block: point.covariance(block).variances, blocks))
    )


class PivotGains(Gains):
    """A tracker of marginal gains for log-det, based on a pivoted Cholesky factorization.

    A row's gain is log(1 + its posterior variance given the picks). The work is done in *stages*.
    Each stage recomputes the posterior covariance, and then adds one column to a Cholesky factor
    for each pick. If the factor of all rows would be too large, a stage holds only the rows with
    the highest gains, and the others wait for the next stage.
    """

    width = 32

    def __init__(self, function: Function, rows: Rows, picks: Array, count: int) -> None:
        self.rows, self.point, self.count = rows, _observed_set(function, rows, picks), count
        self.size, self.values = len(picks), np.zeros(len(rows))
        # The rows picked in the current stage.
        self.picks: list[int] = []
        # The picks of greedy's current round, as indexes into the round's contenders.
        self.taken: list[int] = []
        self._begin_stage(picks[:0])

    def _begin_stage(self, needed: Array) -> None:
        """Start a new Cholesky factor for computing log-det gains, given all picks so far.

        If memory is short, the factor covers only the rows with the highest gains. `needed` holds
        the indexes of rows that it must cover in any case.
        """
        # The kernel matrix is conditioned on the picks, and the factor gets room for one column per
        # further pick.
        self.point.include(self.rows.take(np.array(self.picks, np.int64)))
        self.size, self.picks = self.size + len(self.picks), []
        base_width, self.room = self.point.width(self.rows, max(self.count - self.size, 1))
        self.members = np.arange(len(self.rows))
        if len(self.rows) * (base_width + self.room) > _FACTOR_ENTRIES:
            self.room = min(self.room, -(-self.count // _STAGES))
            fitting = max(_FACTOR_ENTRIES // (base_width + self.room), 4 * self.room)
            if fitting < len(self.rows):
                self.values = np.log1p(np.fmax(_variances(self.point, self.rows), 0))
                self.members = np.union1d(largest(self.values, fitting), needed)
        self.covariance = self.point.covariance(self.rows.take(self.members))
        self.variances, explained = self.covariance.variances.copy(), self.covariance.explained
        self.used, self.room = explained.shape[1], min(self.room, len(self.members))
        self.factor = np.empty((len(self.members), self.used + self.room), explained.dtype)
        self.factor[:, : self.used] = explained

    def _remaining_covariance(self) -> Covariance:
        """Return the kernel matrix of the candidate rows in memory, conditioned on the picks.

        Picks made since the last call of `refresh` are not yet taken into account.
        """
        return Covariance(self.covariance.prior, self.factor[:, : self.used], self.variances)

    def refresh(self) -> None:
        """Update all rows' gains for the picks made since the last call, in one matrix product."""
        taken, self.taken = self.taken, []
        if len(self.picks) >= self.room:
            self._begin_stage(self.members[:0])
        elif taken:
            lower = np.tril(self.columns[: len(taken), taken].T, -1) + np.diag(self.roots[taken])
            between = self._remaining_covariance().between(slice(None), self.places[taken]).T
            columns = np.linalg.inv(lower).astype(self.factor.dtype) @ between
            # Only rounding error can make an entry exceed this limit.
            limit = np.sqrt(np.fmax(self.variances, 0)).astype(columns.dtype)
            np.maximum(np.minimum(columns, limit, out=columns), -limit, out=columns)
            self.factor[:, self.used : self.used + len(taken)] = columns.T
            self.variances -= np.einsum("ij,ij->j", columns, columns)
            self.used += len(taken)
        self.width = min(32 + 16 * len(taken), 384)
        gains = np.log1p(np.fmax(self.variances, 0))
        self.values = np.minimum(self.values, gains.min())
        self.values[self.members] = gains

    def begin_round(self, contenders: Array) -> None:
        if (indexes_in(self.members, contenders) < 0).any():
            self._begin_stage(contenders)
            self.refresh()
        self.contenders, self.places = contenders, np.searchsorted(self.members, contenders)
        self.matrix = (
            self._remaining_covariance().between(self.places, self.places).astype(np.float64)
        )
        self.contender_variances = np.fmax(self.variances[self.places], 0).astype(np.float64)
        self.columns, self.roots = np.empty(self.matrix.shape), np.empty(len(contenders))

    def add(self, row: int) -> None:
        place = int(self.contenders.searchsorted(row))
        self.roots[place] = math.sqrt(1 + self.contender_variances[place])
        _pivot(self.matrix, self.columns, self.contender_variances, len(self.taken), place)
        self.values[self.contenders] = np.log1p(self.contender_variances)
        self.taken.append(place)
        self.picks.append(row)


@compiled_step
def _pivot(matrix: Array, columns: Array, variances: Array, count: int, place: int) -> None:
    """Compute the next column of a Cholesky factor of I + `matrix`, pivoting on index `place`.

    `matrix` is a covariance matrix. `columns[:count]` holds the factor's columns so far, and the
    new column is written to `columns[count]`. `variances` holds the part of the diagonal of
    `matrix` that those columns leave unexplained, and is updated in place.
    """
    column, root = columns[count], math.sqrt(1 + variances[place])
    for j in range(len(column)):
        column[j] = matrix[place, j]
    for i in range(count):
        share = columns[i, place]
        for j in range(len(column)):
            column[j] -= share * columns[i, j]
    for j in range(len(column)):
        # Only rounding error can make an entry exceed this limit.
        limit = math.sqrt(variances[j])
        column[j] = max(min(column[j] / root, limit), -limit)
        variances[j] = max(variances[j] - column[j] ** 2, 0.0)


class PivotSolver(Solver):
    """The solver for log-det, which picks rows whose kernel matrix has a large determinant."""

    def gains(self, picks: Array) -> Gains:
        return PivotGains(self.function, self.prepared, picks, self.limits.capacity.count)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Improve `picks` by rounds of swaps that raise the determinant, and return the new set.

        Return None if no swap helps, so that the caller tries its generic local search.
        """
        function, rows, best = self.function, self.prepared, None
        point = _observed_set(function, rows, picks)
        light = len(rows) * len(picks) * (point.width(rows, 0)[0] + 64) <= _LIGHT_WORK
        for _ in range(math.ceil(effort * (1 + light)) if len(picks) < len(rows) else 0):
            trial = _exchanged(rows, point, picks, self.limits.swap_rule(picks))
            after = point if trial is None else _observed_set(function, rows, trial)
            if trial is None or not after.value() > point.value() * (1 + NOISE):
                break
            best, picks, point = trial, trial, after
        return best


def _exchanged(rows: Rows, point: ObservedSet, picks: Array, rule: SwapRule) -> Array | None:
    """Return the picks after one round of swaps that raise the determinant of their kernel matrix.

    `picks` holds indexes into `rows`, and `point` is the log-det objective's state for those picks.
    `rule` says which swaps are allowed. Return None if rounding errors are too large to compare
    swaps.
    """
    fixed, movable = picks[:0], picks
    # Only the picks that add the least may leave.
    if len(picks) > _MOST_MOVABLE:
        weakest = largest(-_variances(point, rows.take(picks)), _MOST_MOVABLE)
        fixed, movable = np.delete(picks, weakest), picks[weakest]
    others, size = np.delete(np.arange(len(rows)), picks), len(movable)

    def best_ratios(span: slice) -> Array:
        """Rate each unpicked row in `span` by the best swap of that row for a current pick.

        The rating is the factor by which the swap would grow the determinant in the log-det
        objective. A factor above 1 is an improvement.
        """
        covariance = point.covariance(rows.take(np.concatenate([movable, others[span]])))
        ratios = covariance.between(slice(size, None), slice(size)) ** 2
        variances = covariance.variances.astype(ratios.dtype)
        ratios += np.outer(1 + variances[size:], 1 - variances[:size])
        if not rule.allows_all:
            ratios *= rule.allows(others[span, None], movable)
        return np.asarray(ratios.max(axis=1))

    if not 1 - _variances(point, rows.take(movable)).max() > _LEAST_SLACK:
        return None
    ratios_by_row = np.concatenate(list(parallel_map(best_ratios, spans(len(others), 4096))))
    members = np.concatenate(
        [movable, others[largest(ratios_by_row, min(128 + 2 * size, _MOST_ENTERING))]]
    )
    matrix = point.covariance(rows.take(members)).between(slice(None), slice(None))
    return np.concatenate(
        [fixed, members[_swap(matrix.astype(np.float64), size, rule.take(members))]]
    )


def _swap(matrix: Array, size: int, rule: SwapRule) -> Array:
    """Swap picks for other rows while that raises log-det, and return the new picks' indexes.

    The objective's kernel is seen as the prior of a Gaussian process, observed at the picks.
    `matrix` is the posterior covariance of the rows that take part, and is modified in place. The
    first `size` of these rows are the starting picks. `rule` says which swaps are allowed.
    """
    # Each sweep rates all swaps at once, and then tries the promising rows one by one.
    inside, outside = np.arange(size), np.arange(size, len(matrix))
    # Each swap changes the covariance by two rank-one terms, which are applied after the sweep.
    changes, signs = np.empty((128, len(matrix))), np.tile([-1.0, 1.0], 64)
    for _ in range(16):
        variances, used = matrix.diagonal().copy(), 0
        ratios = matrix[np.ix_(outside, inside)] ** 2
        ratios += np.outer(1 + variances[outside], 1 - variances[inside])
        best_ratios = ratios.max(axis=1)
        for place in np.argsort(-best_ratios, kind="stable")[
            : np.count_nonzero(best_ratios > _LEAST_RATIO)
        ].tolist():
            enters, made = outside[place], changes[:used]
            column = matrix[enters] + (signs[:used] * made[:, enters]) @ made
            ratios = (1 + variances[enters]) * (1 - variances[inside]) + column[inside] ** 2
            ratios *= rule.allows_all or rule.allows(enters, inside)
            slot = int(ratios.argmax())
            if not ratios[slot] > _LEAST_RATIO or not variances[enters] >= 0:
                continue
            leaves = inside[slot]
            rule.record_swap(enters, leaves)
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

"""What each row would add to a set that grows, in the ways that suit different functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from subsieve.base.arrays import Array, Matrix, largest
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.geometry.distances import Anchors
from subsieve.objectives.apart import Crowd
from subsieve.solve.cover import greedy as cover
from subsieve.solve.cover.instance import Instance
from subsieve.solve.solvers import ByPairs


class Margins(ABC):
    """`gains` never understate. Rows are taken from those that it last had in `focus`."""

    gains: Array
    width = 4096  # how many rows it likes to have in focus
    lazy = False  # whether old gains are bounds worth keeping

    @abstractmethod
    def value(self) -> float: ...

    @abstractmethod
    def take(self, row: int) -> None: ...

    def refresh(self) -> None:  # noqa: B027
        """Make all gains exact."""

    def focus(self, active: Array) -> None:  # noqa: B027
        """These rising rows are the next to be looked at."""

    def is_exact(self, row: int, active: Array, merits: Array) -> bool:
        """Whether the row's gain is. If not, it mends that, and those of other high `merits`."""
        return True


Maker = Callable[[Array], Margins]  # from the set to start at


def margins_for(function: Function, rows: Rows, spreading: bool) -> Maker:
    """For prepared rows. If the aim is `spreading`, a row's gain is its squared distance."""
    empty = function.chosen()
    if spreading and isinstance(empty, Crowd):
        return lambda picks: _Distances(rows["x"], empty.support, picks)
    kind = _Paired if isinstance(function.solver, ByPairs) else _Lazy
    return lambda picks: kind(function, rows, picks)


class _Lazy(Margins):
    lazy = True

    def __init__(self, function: Function, rows: Rows, picks: Array) -> None:
        self.function, self.rows = function, rows
        self.point, self.inside = function.at(rows.take(picks)), np.zeros(len(rows), bool)
        self.inside[picks] = True
        self.size, self.computed = len(picks), np.full(len(rows), -1)
        self.least_batch = self.batch = getattr(function.solver, "batch", 16)
        self.gains = np.full(len(rows), np.inf)

    def value(self) -> float:
        return self.point.value()

    def refresh(self) -> None:
        if (self.computed < self.size).any():
            gains = self.function.gains_outside(self.point, self.rows, self.inside)
            self.gains, self.computed[:] = np.fmax(gains, -np.inf), self.size

    def is_exact(self, row: int, active: Array, merits: Array) -> bool:
        if self.computed[row] == self.size:
            return True
        some = largest(merits, self.batch)
        some = active[some[merits[some] > -np.inf]]
        some = some[self.computed[some] < self.size]
        self.gains[some] = np.fmax(self.function.gains(self.point, self.rows.take(some)), -np.inf)
        self.computed[some], self.batch = self.size, min(2 * self.batch, 1024)
        return False

    def take(self, row: int) -> None:
        self.point.add(self.rows.take(slice(row, row + 1)), np.ones(1))
        self.inside[row], self.size = True, self.size + 1
        self.batch = max(self.batch // 4, self.least_batch)


class _Paired(_Lazy):
    """Among the rows in focus, a pick changes all gains by one row of their interactions."""

    width, lazy = 512, False

    def __init__(self, function: Function, rows: Rows, picks: Array) -> None:
        super().__init__(function, rows, picks)
        self.waiting: list[int] = []

    def _settle(self) -> None:
        self.point.include(self.rows.take(np.array(self.waiting, np.int64)))
        self.waiting = []

    def value(self) -> float:
        self._settle()
        return super().value()

    def refresh(self) -> None:
        self._settle()
        super().refresh()

    def focus(self, active: Array) -> None:
        self.active, self.overlap = active, self.function.interactions(self.rows.take(active))

    def is_exact(self, row: int, active: Array, merits: Array) -> bool:
        return True

    def take(self, row: int) -> None:
        self.gains[self.active] -= self.overlap[np.searchsorted(self.active, row)]
        self.waiting.append(row)
        self.inside[row], self.size = True, self.size + 1


class Served(Margins):
    """Facility location on a matrix that is held."""

    def __init__(self, instance: Instance, picks: Array) -> None:
        self.instance, self.narrow = instance, instance.weights.astype(np.float32)
        self.best = np.maximum(instance.base, instance.similar(picks).max(axis=0, initial=0))
        self.gains, self.exact_at = np.full(instance.count, np.inf), np.inf

    def value(self) -> float:
        return float(self.instance.weights @ self.best)

    def refresh(self) -> None:
        if self.exact_at == np.inf or self.gains.max() < cover.AFRESH_BELOW * self.exact_at:
            self.gains = cover.all_gains(self.instance, self.best)
            self.exact_at = self.gains.max()

    def take(self, row: int) -> None:
        similar = self.instance.held
        assert similar is not None
        (won,) = (similar[row] > self.best).nonzero()
        before, after = self.best[won], similar[row][won]
        cover.lower(self.gains, similar, self.narrow, won, before, after)
        self.best[won] = after


class _Distances(Margins):
    """The value is less the farther a row is from all picks."""

    width = 512

    def __init__(self, x: Matrix, initial: Matrix | None, picks: Array) -> None:
        self.x, self.waiting = x, picks.tolist()
        if initial is not None:
            self.gains = Anchors(initial).nearest(x)[1]
        else:  # no two rows are farther apart
            self.gains = np.full(x.shape[0], 4 * Anchors(x[:1]).nearest(x)[1].max())

    def value(self) -> float:
        self.refresh()
        return -float(self.gains.max())

    def refresh(self) -> None:
        if self.waiting:
            self.gains = np.fmin(self.gains, Anchors(self.x[self.waiting]).nearest(self.x)[1])
            self.waiting = []

    def focus(self, active: Array) -> None:
        self.active, self.squares = active, Anchors(self.x[active]).squares(self.x[active])

    def take(self, row: int) -> None:
        own = self.squares[np.searchsorted(self.active, row)]
        self.gains[self.active] = np.fmin(self.gains[self.active], own)
        self.waiting.append(row)

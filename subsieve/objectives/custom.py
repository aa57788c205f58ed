"""The user's own set function."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from subsieve.base import arrays
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.whole import WholeRows
from subsieve.errors import InputError
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Objective, Population, column_names


class SetFunction(Objective):
    """Your own submodular function: wrap a function, or subclass and override `value`.

    Rows arrive as a `pyarrow.Table`, or as matrix rows where `select` was given a plain matrix.
    A subclass may also override `multilinear`, which spares the sampling.

    Args, which a subclass may set as class attributes:
        function: Takes rows, none at all included, and returns a number.
        columns: The columns that it needs. By default, all.
        nonnegative: Your word that it is never below 0, which the guarantee rests on.
        monotone: Your word that a further row never lowers it, which tightens the upper bound.

    Example:
        >>> brands = SetFunction(lambda rows: len(rows["brand"].unique()), monotone=True)
    """

    name = "custom"
    function: Callable[[Any], float] | None = None
    columns: Sequence[str] | None = None
    nonnegative = False
    monotone = False

    def __init__(
        self,
        function: Callable[[Any], float] | None = None,
        *,
        columns: Sequence[str] | None = None,
        nonnegative: bool | None = None,
        monotone: bool | None = None,
    ) -> None:
        given = {
            "function": function,
            "columns": columns,
            "nonnegative": nonnegative,
            "monotone": monotone,
        }
        vars(self).update((name, value) for name, value in given.items() if value is not None)

    def value(self, rows: Any) -> float:
        """f of these rows."""
        if self.function is None:
            raise InputError(f"{self.describe()} needs a function, or a method `value`")
        return self.function(rows)

    def multilinear(self, rows: Any, x: Array) -> float:
        """The expected value of a set that holds each row i with probability x[i]."""
        raise NotImplementedError

    def fields(self) -> Mapping[str, Field]:
        return {"rows": WholeRows(column_names(self.columns))}

    def bind(self, population: Population) -> Function:
        return _Custom(self, arrays.take(population.example["rows"], np.arange(0)))

    def describe(self) -> str:
        named = self.function if hasattr(self.function, "__qualname__") else type(self)
        return f"{named.__module__}:{getattr(named, '__qualname__', '')}"


class _Custom(Function):
    builtin = False

    def __init__(self, objective: SetFunction, no_rows: Any) -> None:
        self.monotone, self.nonnegative = objective.monotone, objective.nonnegative
        self.closed_form = type(objective).multilinear is not SetFunction.multilinear
        self.empty = _Held(objective, no_rows)

    def chosen(self) -> Point:
        return self.empty.copy()


class _Held(Point):
    """x, as its rows and their weights."""

    precision = 2e-6  # the user's function may compute in float32

    def __init__(self, objective: SetFunction, rows: Any) -> None:
        self.objective, self.rows = objective, rows
        self.x: Array = np.zeros(0)
        self.total = self._call(rows, self.x)

    def _call(self, rows: Any, x: Array) -> float:
        own = self.objective
        result: Any = own.value(rows) if (x == 1).all() else own.multilinear(rows, x.copy())
        result = result.as_py() if hasattr(result, "as_py") else result
        if not isinstance(result, Real) or not math.isfinite(result):
            raise InputError(
                f"{own.describe()} returned {result!r} for {len(x)} rows, not a finite number"
            )
        return float(result)

    def _joined(self, rows: Any) -> Any:
        joined = arrays.concat([self.rows, rows])
        return joined.combine_chunks() if hasattr(joined, "combine_chunks") else joined

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        x = np.append(self.x, 1.0)
        values = [self._call(self._joined(rows["rows"][i : i + 1]), x) for i in range(len(rows))]
        return np.array([value - self.total for value in values])

    def add(self, rows: Rows, weights: Array) -> None:
        self.rows, self.x = self._joined(rows["rows"]), np.concatenate([self.x, weights])
        self.total = self._call(self.rows, self.x)

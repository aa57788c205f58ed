"""`SetFunction`, which turns the user's own Python function into an objective.

Nothing is known about how the function works, so each gain is found by calling it on the current
set plus one row.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from subsieve.base import arrays
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.whole_rows import WholeRows
from subsieve.errors import InputError
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Objective, Population, column_names


class SetFunction(Objective):
    """Pick rows by your own submodular function.

    A function is submodular if a row never adds more to a set than it adds to a subset of that set.
    The command `subsieve check` tests that on random sets.

    Either pass a function, or write a subclass that overrides `value`. A subclass may set the
    arguments below as class attributes. It may also override `multilinear`, which saves subsieve
    from estimating expected values by sampling.

    Args:
        function: A function that takes a set of rows and returns a finite number. The rows arrive
            as a `pyarrow.Table`, or as the rows of a matrix if `select` was given a plain matrix.
            The function must also accept an empty set.
        columns: The names of the columns that the function needs. By default it gets all.
        nonnegative: Your promise that the function is never below 0. The approximation guarantee
            depends on it. The default is False.
        monotone: Your promise that adding a row never lowers the function, which gives a tighter
            upper bound. The default is False.

    Example:
        >>> from subsieve import SetFunction, select
        >>> brands = SetFunction(lambda rows: len(rows["brand"].unique()), monotone=True)
        >>> select({"brand": ["a", "a", "b"]}, k=2, objective=brands).value
        2.0
    """

    name = "custom"
    runs_user_code = True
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
        arguments = {
            "function": function,
            "columns": columns,
            "nonnegative": nonnegative,
            "monotone": monotone,
        }
        # An argument that is left out must not hide a subclass's class attribute.
        vars(self).update((name, value) for name, value in arguments.items() if value is not None)

    def value(self, rows: Any) -> float:
        """Return the value of a set of rows, which may be empty. A subclass can override this."""
        if self.function is None:
            raise InputError(f"{self.describe()} needs a function, or a method `value`")
        return self.function(rows)

    def multilinear(self, rows: Any, x: Array) -> float:
        """Return the expected value of a random set that holds row i with probability `x[i]`.

        The rows are drawn independently of each other. Override this method if you have a formula
        for the expectation. Otherwise subsieve estimates it by calling `value` on random sets.
        """
        raise NotImplementedError

    def fields(self) -> Mapping[str, Field]:
        return {"rows": WholeRows(column_names(self.columns))}

    def bind(self, population: Population) -> Function:
        return _CustomFunction(self, arrays.take(population.example["rows"], np.arange(0)))

    def describe(self) -> str:
        named = self.function if hasattr(self.function, "__qualname__") else type(self)
        return f"{named.__module__}:{getattr(named, '__qualname__', '')}"


class _CustomFunction(Function):
    """The adapter through which the algorithms call a user's `SetFunction`."""

    builtin = False

    def __init__(self, objective: SetFunction, no_rows: Any) -> None:
        self.monotone, self.nonnegative = objective.monotone, objective.nonnegative
        self.closed_form = type(objective).multilinear is not SetFunction.multilinear
        self.empty = _CustomPoint(objective, no_rows)

    def chosen(self) -> Point:
        return self.empty.copy()


class _CustomPoint(Point):
    """A growing selection of rows that is scored by calling the user's `SetFunction`.

    `rows` holds the rows added so far, and `x` the probability with which each one is included.
    """

    precision = 2e-6  # the user's function may compute in float32

    def __init__(self, objective: SetFunction, rows: Any) -> None:
        self.objective, self.rows = objective, rows
        self.x: Array = np.zeros(0)
        self.total = self._call(rows, self.x)

    def _call(self, rows: Any, x: Array) -> float:
        """Score `rows` with the user's code, and check that the result is a finite number.

        Row i is included with the probability `x[i]`. If all probabilities are 1, the user's method
        `value` is called. Otherwise the user's `multilinear` gives the expected value.
        """
        objective = self.objective
        result: Any = (
            objective.value(rows) if (x == 1).all() else objective.multilinear(rows, x.copy())
        )
        result = result.as_py() if hasattr(result, "as_py") else result
        if not isinstance(result, Real) or not math.isfinite(result):
            raise InputError(
                f"{objective.describe()} returned {result!r} for {len(x)} rows, not a finite number"
            )
        return float(result)

    def _joined(self, rows: Any) -> Any:
        """Return this selection's rows followed by `rows`, as one input for the user's function."""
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

"""Decorators that compile an inner loop with numba when the loop is first called.

A compiled function is a plain loop over arrays. It releases the GIL, so several threads can run it
at once. It adds up its sums in the order in which they are written, so results do not depend on the
CPU's vector width. Matrix products should stay in BLAS.

The machine code is cached beside the source, or else in the user's cache folder. Where neither can
be written, each process compiles anew. numba checks only the function's own file for changes, so a
compiled function must not call a compiled function of another module.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_lock = threading.RLock()


class compiled(Generic[P, T]):
    """A decorator that compiles a function with numba when the function is first called.

    numba takes a third of a second to import, so the import also waits for that first call.
    """

    releases_gil = True

    def __init__(self, function: Callable[P, T]) -> None:
        self._function, self._dispatcher = function, None
        functools.update_wrapper(self, function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        result: T = (self._dispatcher or self._load())(*args, **kwargs)
        return result

    def __reduce__(self) -> str:
        """Pickle the function by its name, as Python pickles an ordinary function."""
        return self._function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """The function's numba type, which numba needs when another compiled function calls it."""
        return self._load()._numba_type_

    def _load(self) -> Any:
        """Return numba's compiled version of the function, creating it on the first call."""
        with _lock:
            if self._dispatcher is None:
                import numba

                options = {"error_model": "numpy", "no_cfunc_wrapper": True}
                jit = functools.partial(numba.njit, nogil=self.releases_gil, **options)
                try:
                    self._dispatcher = jit(cache=True)(self._function)
                except RuntimeError:  # numba found no cache folder that it can write
                    self._dispatcher = jit()(self._function)
            return self._dispatcher


class compiled_step(compiled[P, T]):
    """A variant of the decorator `compiled` that keeps the GIL while the function runs.

    Use it for a loop of a few microseconds that Python calls for every picked row. Handing the GIL
    to another thread would take longer than such a loop.
    """

    releases_gil = False

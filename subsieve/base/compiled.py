"""Inner loops that numba compiles when they are first called.

A compiled function is a plain loop over arrays. It releases the GIL, so threads can serve, and it
adds up its sums in the order in which they are written, so results do not depend on the CPU's
vector width. Matrix products stay in BLAS.

The machine code is cached beside the source, or else in the user's cache folder. Where neither can
be written, each process compiles anew. numba checks only the function's own file for changes, so a
compiled function calls only those of its own module.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_lock = threading.RLock()


class compiled(Generic[P, T]):
    """A decorator. numba takes a third of a second to import, so only the first call does that."""

    releases_gil = True

    def __init__(self, function: Callable[P, T]) -> None:
        self._function, self._dispatcher = function, None
        functools.update_wrapper(self, function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        result: T = (self._dispatcher or self._load())(*args, **kwargs)
        return result

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """Lets one compiled function call another."""
        return self._load()._numba_type_

    def _load(self) -> Any:
        with _lock:
            if self._dispatcher is None:
                import numba

                options = {"error_model": "numpy", "no_cfunc_wrapper": True}
                jit = functools.partial(numba.njit, nogil=self.releases_gil, **options)
                try:
                    self._dispatcher = jit(cache=True)(self._function)
                except RuntimeError:  # no folder can be written
                    self._dispatcher = jit()(self._function)
            return self._dispatcher


class compiled_step(compiled[P, T]):
    """For a loop of microseconds that Python calls at every pick. It keeps the GIL, since handing
    that to another thread takes longer than the loop."""

    releases_gil = False

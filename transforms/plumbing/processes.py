"""Worker processes for the many small groups of a run in one process.

A group takes thousands of small numpy calls, between which threads only queue for the GIL.
"""

import contextlib
import importlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from subsieve.base.process import tune_memory
from subsieve.base.threads import cores, serially

T = TypeVar("T")

_MOST = 16
# For loky's own processes too: a user's module must not hide Python's, and no warning is theirs.
_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "PYTHONWARNINGS": "ignore"}

_pools: dict[str, "ProcessPool"] = {}


class ProcessPool:
    """A loky executor that starts when it is first needed, and never once it has ended."""

    def __init__(self) -> None:
        self._lock, self._ended = threading.Lock(), False
        self._executor: Any = None

    def start(self) -> Any:
        import loky

        with self._lock:
            if self._ended:
                raise RuntimeError("the run has ended")
            if self._executor is None:
                with _environment(_ENVIRONMENT):
                    self._executor = loky.ProcessPoolExecutor(
                        min(cores(), _MOST), initializer=_prepare, initargs=(os.getpid(),)
                    )
                    self._executor.submit(int)  # the first task starts the workers
            return self._executor

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        result: T = self.start().submit(_serially, function, *arguments).result()
        return result

    def end(self) -> None:
        with self._lock:
            self._ended = True
            if self._executor is not None:
                self._executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def worker_processes(folder: str, at_once: bool = False) -> Iterator[None]:
    """Within this block, the run that stores under this folder has a pool.

    If the workers start `at_once`, they load their modules while the graph is built.
    """
    pool = _pools[folder] = ProcessPool()
    try:
        if at_once and cores() > 1:
            pool.start()
        yield
    finally:
        del _pools[folder]
        pool.end()


def pool_of(folder: str | None) -> ProcessPool | None:
    return _pools.get(folder or "") if cores() > 1 else None


@contextlib.contextmanager
def _environment(settings: dict[str, str]) -> Iterator[None]:
    added = {name: value for name, value in settings.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _prepare(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupt is the command's to answer
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    tune_memory()
    importlib.import_module("subsieve.routes.batch")


def _end_with(parent: int) -> None:
    """A command that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _serially(function: Callable[..., T], *arguments: Any) -> T:
    with serially():
        return function(*arguments)

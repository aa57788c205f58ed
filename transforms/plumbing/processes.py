"""A pool of worker processes, for local runs that pick from many small --group-by groups.

Selecting from a small group takes thousands of small numpy calls. Threads would mostly wait for the
GIL between those calls, so `stages/small_groups.py` uses processes when a pool is available.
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

_MAX_PROCESSES = 16  # the most worker processes, however many cores there are; the value is a guess
# These are set while the processes start, so they also reach loky's own helper processes. A module
# in the user's folder must not hide one of Python's, and the processes must print no warnings.
_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "PYTHONWARNINGS": "ignore"}

_pools: dict[str, "ProcessPool"] = {}  # the pool of each run, by the run's temporary folder


class ProcessPool:
    """A pool of loky worker processes that starts on first use, and cannot restart after `end`."""

    def __init__(self) -> None:
        self._lock, self._ended = threading.Lock(), False
        self._executor: Any = None

    def start(self) -> Any:
        """Start the worker processes unless they are running, and return their loky executor."""
        import loky

        with self._lock:
            if self._ended:
                raise RuntimeError("the run has ended")
            if self._executor is None:
                with _environment(_ENVIRONMENT):
                    self._executor = loky.ProcessPoolExecutor(
                        min(cores(), _MAX_PROCESSES),
                        initializer=_prepare_worker,
                        initargs=(os.getpid(),),
                    )
                    self._executor.submit(int)  # the first task starts the workers
            return self._executor

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run `function(*arguments)` in a worker process, wait for it, and return its result."""
        result: T = self.start().submit(_call_serially, function, *arguments).result()
        return result

    def end(self) -> None:
        """Kill the worker processes, and refuse to start any more."""
        with self._lock:
            self._ended = True
            if self._executor is not None:
                self._executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def worker_processes(folder: str, at_once: bool = False) -> Iterator[None]:
    """Make a pool of worker processes available to one run, for the length of a `with` block.

    Args:
        folder: The run's temporary folder, by which `pool_of` finds the pool.
        at_once: Whether to start the workers right away, so that they import their modules while
            the Beam graph is built. Otherwise they start on first use.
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
    """Return the process pool of the run whose temporary folder is `folder`.

    Return None if that run has no pool in this process, or if there is only one core.
    """
    return _pools.get(folder or "") if cores() > 1 else None


@contextlib.contextmanager
def _environment(settings: dict[str, str]) -> Iterator[None]:
    """Set environment variables for the length of a `with` block, except those already set."""
    added = {name: value for name, value in settings.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _prepare_worker(parent: int) -> None:
    """Make a new worker process ignore Ctrl-C, and exit when the process with id `parent` does.

    This also tunes the worker's memory allocator, and imports the selection code in advance.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process handles Ctrl-C
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    tune_memory()
    importlib.import_module("subsieve.routes.batch")


def _exit_with_parent(parent: int) -> None:
    """Wait until the parent process is gone, and then end this worker process.

    A command that is killed has no chance to stop its workers, so each worker watches for that.
    """
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _call_serially(function: Callable[..., T], *arguments: Any) -> T:
    """Return `function(*arguments)`, computed on a single thread.

    More threads would not help, because the worker processes already keep the CPU cores busy.
    """
    with serially():
        return function(*arguments)

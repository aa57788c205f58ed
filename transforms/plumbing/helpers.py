"""Processes that work on partitions or small groups for the threads of a run in one process.

Each of those takes thousands of small numpy calls, between which threads only queue for the GIL.
A helper is a child that reads pickles from a pipe. It needs no Beam, and ends with its pipe.
"""

import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import traceback
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import cloudpickle

from subsieve.base.process import tune_memory
from subsieve.base.threads import cores, serially, single_blas
from subsieve.beam.plumbing.store import Handle

_MOST = 16
_runs: dict[str, "Helpers"] = {}


class _Helper:
    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.key: Hashable = None

    def start(self) -> subprocess.Popen[bytes]:
        self.process = self.process or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # an interrupt is the command's to answer
        )
        return self.process

    def call(self, key: Hashable, shared: Any, task: Any) -> Any:
        process = self.start()
        assert process.stdin and process.stdout
        try:
            cloudpickle.dump((None if key == self.key else shared, task), process.stdin)
            process.stdin.flush()
            self.key, (result, error) = key, pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise RuntimeError(f"a helper process ended with status {process.wait()}") from None
        if error is not None:
            raise error
        return result

    def end(self) -> None:
        if self.process is not None:
            with contextlib.suppress(OSError), self.process:
                self.process.kill()


class Helpers:
    """Each starts when it is first needed."""

    def __init__(self, count: int) -> None:
        self.all, self.idle = [_Helper() for _ in range(count)], queue.LifoQueue[_Helper]()
        for helper in self.all:
            self.idle.put(helper)

    def call(
        self, function: Callable[..., Any], key: Hashable, shared: Any, stored: Handle, *more: Any
    ) -> Any:
        """function(*shared, stored.get(), *more). `shared` is sent once for each `key`."""
        helper = self.idle.get()
        try:
            return helper.call(key, shared, (function, stored, more))
        finally:
            self.idle.put(helper)


@contextlib.contextmanager
def helping(folder: str, at_once: bool = False) -> Iterator[None]:
    """Within this block, the run that stores under this folder has helpers.

    If they start `at_once`, they load their modules while the graph is built.
    """
    own = _runs[folder] = Helpers(min(cores(), _MOST))
    try:
        for helper in own.all if at_once and cores() > 1 else ():
            helper.start()
        yield
    finally:
        del _runs[folder]
        for helper in own.all:
            helper.end()


def helpers_of(folder: str | None) -> Helpers | None:
    return _runs.get(folder or "") if cores() > 1 else None


def _serve() -> None:
    tune_memory()
    importlib.import_module("subsieve.routes.batch")  # all that any task needs
    shared: Any = ()
    answer: tuple[Any, Exception | None]
    with open(os.dup(1), "wb") as results, serially():
        os.dup2(2, 1)  # whatever is printed stays out of the results
        while True:
            fresh, (function, stored, more) = pickle.load(sys.stdin.buffer)
            shared = shared if fresh is None else fresh
            try:
                with single_blas():
                    answer = function(*shared, stored.get(), *more), None
            except Exception as error:
                error.add_note(traceback.format_exc())
                answer = None, error
            cloudpickle.dump(answer, results)
            results.flush()


if __name__ == "__main__":
    with contextlib.suppress(EOFError, BrokenPipeError):
        _serve()

"""Threads over blocks, with BLAS held to one thread.

numpy releases the GIL, so one thread a core keeps every core busy through the element-wise work
too, which BLAS's own threads cannot. It also makes results independent of the number of cores.
Apple's Accelerate is the exception: threadpoolctl cannot limit it.
"""

import contextlib
import functools
import importlib
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar, cast

from threadpoolctl import ThreadpoolController

A = TypeVar("A")
B = TypeVar("B")

_lock = threading.Lock()
_holders: list[Any] = []  # the first entry restores BLAS's own setting
_local = threading.local()


class cached(Generic[B]):
    """Like `functools.cached_property`, which in Python 3.11 makes all instances share a lock."""

    def __init__(self, compute: Callable[[Any], B]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> B:
        if instance is None:
            return cast(B, self)
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread until the last of any overlapping uses ends."""
    with _lock:
        if _holders:
            _holders.append(None)
        else:
            with _in_control():
                _holders.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if limit is not None:
                with _in_control():
                    limit.restore_original_limits()


@contextlib.contextmanager
def _in_control() -> Iterator[None]:
    """threadpoolctl 3.8 lets one thread set OpenBLAS's limit, and silently ignores all others."""

    def clear() -> None:
        for library in _controller().lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)

    clear()
    yield
    clear()


@contextlib.contextmanager
def serially() -> Iterator[None]:
    """Within this block, `spread` stays on the calling thread."""
    before, _local.in_pool = getattr(_local, "in_pool", False), True
    try:
        yield
    finally:
        _local.in_pool = before


def spread(work: Callable[[A], B], items: Iterable[A], threaded: bool = True) -> Iterator[B]:
    """Like map, on the process's shared threads, with a bounded number of items in flight."""
    if not threaded or cores() == 1 or getattr(_local, "in_pool", False):
        yield from map(work, items)
        return
    items = iter(items)
    first = list(itertools.islice(items, 2))
    if len(first) < 2:
        yield from map(work, first)
        return
    running: TaskQueue[B] = TaskQueue()
    try:
        for item in itertools.chain((first.pop(0) for _ in range(2)), items):
            yield from running.add(functools.partial(work, item))
        yield from running.finish()
    finally:
        running.cancel()


class TaskQueue(Generic[B]):
    """Tasks on the process's shared threads, a few at a time. Their results come in order.

    With more than one for each core, a long task does not leave the other threads idle.
    """

    def __init__(self, for_each_core: int = 1) -> None:
        self._most = for_each_core * cores()
        self._pending: deque[Future[B]] = deque()

    def add(self, task: Callable[[], B]) -> Iterator[B]:
        """Start a task, and give an earlier one's result if too many are under way."""
        self._pending.append(_pool(os.getpid()).submit(task))
        if len(self._pending) > self._most:
            yield self._pending.popleft().result()

    def finish(self) -> Iterator[B]:
        while self._pending:
            yield self._pending.popleft().result()

    def cancel(self) -> None:
        while self._pending:
            self._pending.pop().cancel()


@functools.cache
def _controller() -> Any:
    importlib.import_module("numpy")  # a controller sees only the libraries that are loaded
    return ThreadpoolController()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(cores(), "subsieve", lambda: setattr(_local, "in_pool", True))

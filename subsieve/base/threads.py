"""A shared thread pool for working on blocks of rows in parallel, and a thread limit for BLAS.

subsieve runs one thread per core, each on its own block, and holds BLAS to one thread. numpy
releases the GIL, so this keeps every core busy during element-wise work too, which BLAS's threads
cannot do. It also makes results independent of the number of cores. Apple's Accelerate is the
exception, because threadpoolctl cannot limit it.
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
# One entry for each active `single_blas` block. The first entry can restore BLAS's original limit,
# and the others are None.
_active_limits: list[Any] = []
_local = threading.local()


class cached(Generic[B]):
    """A decorator for a property that is computed once per instance, without taking a lock.

    It replaces `functools.cached_property`, which in Python 3.11 makes all instances share one
    lock, so that threads would wait for each other.
    """

    def __init__(self, compute: Callable[[Any], B]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> B:
        if instance is None:
            return cast(B, self)
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def cores() -> int:
    """Return the number of CPU cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def single_blas() -> Iterator[None]:
    """Limit BLAS to one thread within a `with` block.

    Blocks may be nested, or overlap on several threads. The original limit is restored when the
    last block ends.
    """
    with _lock:
        if _active_limits:
            _active_limits.append(None)
        else:
            with _controlling_blas():
                _active_limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _active_limits.pop()
            if limit is not None:
                with _controlling_blas():
                    limit.restore_original_limits()


@contextlib.contextmanager
def _controlling_blas() -> Iterator[None]:
    """Let the calling thread change OpenBLAS's thread limit within a `with` block.

    threadpoolctl 3.8 lets only one thread set the limit, and silently ignores all others. So its
    record of that thread is cleared before and after the block.
    """

    def clear() -> None:
        for library in _controller().lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)

    clear()
    yield
    clear()


@contextlib.contextmanager
def serially() -> Iterator[None]:
    """Turn off subsieve's thread pool for the calling thread within a `with` block.

    Calls of `parallel_map` then do all their work on the calling thread.
    """
    before, _local.in_pool = getattr(_local, "in_pool", False), True
    try:
        yield
    finally:
        _local.in_pool = before


def parallel_map(work: Callable[[A], B], items: Iterable[A], threaded: bool = True) -> Iterator[B]:
    """Yield work(item) for each item, in order, computing the results on the shared thread pool.

    Only a few items are in progress at a time, which bounds the memory. The work stays on the
    calling thread if `threaded` is false, if there is only one core or one item, or if the caller
    is itself running in the pool.
    """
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
    """A queue that runs tasks on the shared thread pool and yields their results in order.

    About `tasks_per_core` tasks for each core are pending at a time. With more than one per core, a
    long task does not leave the other threads idle.
    """

    def __init__(self, tasks_per_core: int = 1) -> None:
        self._max_pending = tasks_per_core * cores()
        self._pending: deque[Future[B]] = deque()

    def add(self, task: Callable[[], B]) -> Iterator[B]:
        """Start a task. If too many are then pending, wait for the oldest and yield its result.

        This is a generator, so the task starts only when the caller iterates over it.
        """
        self._pending.append(_pool(os.getpid()).submit(task))
        if len(self._pending) > self._max_pending:
            yield self._pending.popleft().result()

    def finish(self) -> Iterator[B]:
        """Wait for all pending tasks, and yield their results in the order they were added."""
        while self._pending:
            yield self._pending.popleft().result()

    def cancel(self) -> None:
        """Forget all pending tasks, and cancel those that have not started."""
        while self._pending:
            self._pending.pop().cancel()


@functools.cache
def _controller() -> Any:
    """Return the threadpoolctl object that sets the thread limit of numpy's BLAS."""
    importlib.import_module("numpy")  # a controller sees only the libraries that are loaded
    return ThreadpoolController()


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Return the shared thread pool of the process with the given id.

    Each process needs a separate pool, because a forked child has none of its parent's threads.
    """
    return ThreadPoolExecutor(cores(), "subsieve", lambda: setattr(_local, "in_pool", True))

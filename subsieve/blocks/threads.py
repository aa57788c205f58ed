"""Threads over blocks, with BLAS held to one thread.

numpy releases the GIL, so one thread a core keeps every core busy through the element-wise work
too, which BLAS's own threads cannot. It also makes results independent of the number of cores.
"""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

A = TypeVar("A")
B = TypeVar("B")

_lock = threading.Lock()
_holders: list[Any] = []  # the first entry restores BLAS's own setting
_local = threading.local()


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread until the last of any overlapping uses ends."""
    with _lock:
        _holders.append(None if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if limit is not None:
                limit.restore_original_limits()


def spread(work: Callable[[A], B], items: Iterable[A], threaded: bool = True) -> Iterator[B]:
    """Like map, on the process's shared threads, with a bounded number of items in flight."""
    if not threaded or cores() == 1 or getattr(_local, "in_pool", False):
        yield from map(work, items)
        return
    pending: deque[Future[B]] = deque()
    try:
        for item in items:
            pending.append(_pool(os.getpid()).submit(work, item))
            if len(pending) > cores():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(cores(), "subsieve", lambda: setattr(_local, "in_pool", True))

"""A hook for a progress bar in the same process."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TypeVar, cast

T = TypeVar("T")

# Each is given an activity, how much more of it is done, and its total if that is not the rows.
listeners: list[Callable[[str, int, int | None], None]] = []

_local = threading.local()


def report(activity: str, done: int = 0, total: int | None = None) -> None:
    if getattr(_local, "step", True) is None:
        return
    for listener in listeners:
        listener(activity, done, total)


@contextlib.contextmanager
def step(activity: str, total: int) -> Iterator[None]:
    """Count this thread's `advance` calls toward an activity. A nested step is muted."""
    if not listeners or hasattr(_local, "step"):
        with muted():
            yield
        return
    _local.step = activity, total
    try:
        report(activity, 0, total)
        yield
    finally:
        del _local.step


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """For work that is counted as a whole, such as one of many groups."""
    before = vars(_local).copy()
    _local.step = None
    try:
        yield
    finally:
        vars(_local).clear()
        vars(_local).update(before)


def advance(done: int = 1) -> None:
    if listeners and (current := getattr(_local, "step", None)):
        report(current[0], done, current[1])


def track(items: Iterable[T], activity: str, total: int | None = None) -> Iterator[T]:
    """The items, as a step of which each is one part. Without `total` they must have a length."""
    with step(activity, len(cast(Sized, items)) if total is None else total):
        for item in items:
            yield item
            advance()

"""A hook for a progress bar in the same process."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

# Each is given an activity, how much more of it is done, and its total if that is not the rows.
listeners: list[Callable[[str, int, int | None], None]] = []

_local = threading.local()


def report(activity: str, done: int = 0, total: int | None = None) -> None:
    for listener in listeners:
        listener(activity, done, total)


@contextlib.contextmanager
def step(activity: str, total: int) -> Iterator[None]:
    """Count what this thread's `advance` reports toward an activity. One within it is muted."""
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


def track(items: Sequence[T], activity: str) -> Iterator[T]:
    """The items, as a step of which each is one part."""
    with step(activity, len(items)) if items else contextlib.nullcontext():
        for item in items:
            yield item
            advance()

"""The calls through which long steps report their progress to a progress bar.

A step wraps its loop in `track`, or in `step` with calls of `advance`. The progress bar adds a
function to `listeners`. Reports reach only listeners in the same process, and without a listener
they do nothing.
"""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TypeVar, cast

T = TypeVar("T")

# Each listener is called with the name of an activity, the amount of work done since the last
# report, and the total amount of work. A total of None means the number of input rows.
listeners: list[Callable[[str, int, int | None], None]] = []

# `_local.step` is this thread's (activity, total). It is None while the thread is muted, and absent
# outside any step.
_local = threading.local()


def report(activity: str, done: int = 0, total: int | None = None) -> None:
    """Tell the progress listeners that `done` more units of an activity are finished.

    `total` is the activity's number of units, or None if that is the number of input rows.
    """
    if getattr(_local, "step", True) is None:
        return
    for listener in listeners:
        listener(activity, done, total)


@contextlib.contextmanager
def step(activity: str, total: int) -> Iterator[None]:
    """Report progress on an activity of `total` units for the duration of a `with` block.

    Calls of `advance` on this thread count toward the activity. A step inside another step reports
    nothing.
    """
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
    """Suppress this thread's progress reports within a `with` block.

    Use it for work that the caller counts as a single unit, such as one of many groups of rows.
    """
    before = vars(_local).copy()
    _local.step = None
    try:
        yield
    finally:
        vars(_local).clear()
        vars(_local).update(before)


def advance(done: int = 1) -> None:
    """Report that `done` more units of this thread's current `step` are finished."""
    if listeners and (current := getattr(_local, "step", None)):
        report(current[0], done, current[1])


def track(items: Iterable[T], activity: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and report each one as a unit of progress on the named activity.

    `total` is the number of items. It is required if `items` has no length.
    """
    with step(activity, len(cast(Sized, items)) if total is None else total):
        for item in items:
            yield item
            advance()

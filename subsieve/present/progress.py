"""The progress bar that the command and `select(progress=True)` show on standard error.

The work reports its progress to `subsieve.base.progress`, and the bar listens there.
"""

import contextlib
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator

from subsieve.base import progress
from subsieve.base.wording import count
from subsieve.columns.embedding.embedder import ACTIVITY, tally

# The activities that can be the first to read all rows. Once one has run, the number of rows that
# it counted replaces the estimate as the total of the bar.
_FIRST_SCANS = ("Decoding", ACTIVITY, "Measuring", "Reading", "Grouping rows")


@contextlib.contextmanager
def progress_bar(rough_rows: Callable[[], int | None], wanted: bool) -> Iterator[None]:
    """Show the command's progress bar during a `with` block, if `wanted` and stderr is a terminal.

    The bar follows the workers in this process. For other workers it shows only the elapsed time.
    If `wanted` and any embeddings came from the cache, a line at the end says how many.
    `rough_rows` returns an estimate of the number of input rows, or None.
    """
    before = tally.copy()
    with bar(rough_rows) if wanted and sys.stderr.isatty() else contextlib.nullcontext():
        yield
    this_run = tally - before
    if wanted and this_run["recalled"]:
        embedded, cached = count(this_run["embedded"], "row"), f"{this_run['recalled']:,}"
        print(
            f"Embedded {embedded}, and took {cached} from the cache.", file=sys.stderr, flush=True
        )


@contextlib.contextmanager
def bar(rough_rows: Callable[[], int | None]) -> Iterator[None]:
    """Show a progress bar during a `with` block, whether or not standard error is a terminal.

    `rough_rows` returns an estimate of the number of input rows, or None.
    """
    from tqdm.auto import tqdm

    waiting = "{desc} [{elapsed}]"
    bar = tqdm(desc="Running", bar_format=waiting, unit=" rows", unit_scale=True, leave=False)
    lock, done = threading.Lock(), threading.Event()
    rows, counted = rough_rows(), Counter[str]()

    def start(activity: str, total: int | None, unit: str) -> None:
        bar.desc, bar.total, bar.unit = activity, total, unit
        bar.bar_format = None if total or unit else waiting
        bar.reset()

    def listen(activity: str, done: int, total: int | None) -> None:
        """Advance the progress bar by `done` units of the step named `activity`, such as "Reading".

        `total` is the step's number of units. None means that the step is a pass over all input
        rows, and that `done` counts rows.
        """
        nonlocal rows
        # Passes that Beam runs together report in turns. The bar shows the one that started last.
        with lock:
            if done and total is None:
                if activity not in counted:
                    if activity not in _FIRST_SCANS:
                        rows = max(counted[scan] for scan in _FIRST_SCANS) or rows
                    start(activity, rows, " rows")
                counted[activity] += done
            elif activity != bar.desc or not done:
                start(activity, total, "")
            if activity == bar.desc:
                bar.total = bar.total and max(bar.total, bar.n + done)  # the total may be too low
                bar.update(done)

    def keep_time() -> None:
        while not done.wait(0.5):
            with lock:
                bar.refresh()

    clock = threading.Thread(target=keep_time, daemon=True)
    clock.start()
    progress.listeners.append(listen)
    try:
        yield
    finally:
        progress.listeners.remove(listen)
        done.set()
        clock.join()
        bar.close()

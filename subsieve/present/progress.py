"""A progress bar on a terminal."""

import contextlib
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator

from subsieve.base import progress
from subsieve.columns.embedding.embedder import ACTIVITY, tally
from subsieve.present.wording import count

# They tell the true count.
_FIRST_SCANS = ("Decoding", ACTIVITY, "Measuring", "Reading", "Grouping rows")


@contextlib.contextmanager
def progress_bar(rough_rows: Callable[[], int | None], wanted: bool) -> Iterator[None]:
    """Follow the workers of this process. For others, only the time that has passed shows."""
    before = tally.copy()
    with bar(rough_rows) if wanted and sys.stderr.isatty() else contextlib.nullcontext():
        yield
    own = tally - before
    if wanted and own["recalled"]:
        made, known = count(own["embedded"], "row"), f"{own['recalled']:,}"
        print(f"Embedded {made}, and took {known} from the cache.", file=sys.stderr, flush=True)


@contextlib.contextmanager
def bar(rough_rows: Callable[[], int | None]) -> Iterator[None]:
    """The bar alone, whether or not there is a terminal."""
    from tqdm.auto import tqdm

    waiting = "{desc} [{elapsed}]"
    bar = tqdm(desc="Running", bar_format=waiting, unit=" rows", unit_scale=True, leave=False)
    lock, done = threading.Lock(), threading.Event()
    rows, counted = rough_rows(), Counter[str]()

    def show(activity: str, total: int | None, unit: str) -> None:
        bar.desc, bar.total, bar.unit = activity, total, unit
        bar.bar_format = None if total or unit else waiting
        bar.reset()

    def listen(activity: str, done: int, total: int | None) -> None:
        """Scans that the engine runs together report in turns, and the last to start shows."""
        nonlocal rows
        with lock:
            if done and total is None:
                if activity not in counted:
                    if activity not in _FIRST_SCANS:
                        rows = max(counted[each] for each in _FIRST_SCANS) or rows
                    show(activity, rows, " rows")
                counted[activity] += done
            elif activity != bar.desc or not done:
                show(activity, total, "")
            if activity == bar.desc:
                bar.total = bar.total and max(bar.total, bar.n + done)  # it may be an estimate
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

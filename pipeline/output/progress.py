"""A progress bar on a terminal."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

from subsieve.blocks import progress

_FIRST_SCANS = ("Decoding", "Measuring")  # they meet every row, and so tell the true count


@contextlib.contextmanager
def progress_bar(rough_rows: Callable[[], int | None], wanted: bool) -> Iterator[None]:
    """Follow the workers of this process. For others, only the time that has passed shows."""
    if not wanted or not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    waiting = "{desc} [{elapsed}]"
    bar = tqdm(desc="Running", bar_format=waiting, unit=" rows", unit_scale=True, leave=False)
    lock, done = threading.Lock(), threading.Event()
    rows, counting = rough_rows(), False

    def listen(activity: str, done: int, total: int | None) -> None:
        nonlocal rows, counting
        with lock:
            if activity != bar.desc or (total and not done):
                if counting and bar.desc in _FIRST_SCANS:
                    rows = bar.n
                counting = total is None and done > 0
                bar.desc, bar.total = activity, rows if counting else total
                bar.bar_format = None if counting or total else waiting
                bar.unit = " rows" if counting else ""
                bar.reset()
            if bar.total and bar.n + done > bar.total:  # it was an estimate
                bar.total = bar.n + done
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

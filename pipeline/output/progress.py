"""A progress bar on a terminal."""

import contextlib
import sys
import threading
from collections.abc import Iterator

from subsieve.beam.plumbing import metrics


@contextlib.contextmanager
def progress_bar(rows: int | None, wanted: bool) -> Iterator[None]:
    """Follow the workers of this process. For others, only the time that has passed shows."""
    if not wanted or not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    waiting = "{desc} [{elapsed}]"
    bar = tqdm(desc="Running", bar_format=waiting, unit=" rows", unit_scale=True, leave=False)
    lock, done = threading.Lock(), threading.Event()
    total = rows

    def listen(activity: str, count: int) -> None:
        nonlocal total
        with lock:
            if activity != bar.desc:
                total = bar.n if bar.desc == "Reading" else total
                bar.desc, bar.bar_format = activity, None if count else waiting
                bar.total = total if count else None
                bar.reset()
            bar.update(count)

    def keep_time() -> None:
        while not done.wait(0.5):
            with lock:
                bar.refresh()

    clock = threading.Thread(target=keep_time, daemon=True)
    clock.start()
    metrics.listeners.append(listen)
    try:
        yield
    finally:
        metrics.listeners.remove(listen)
        done.set()
        clock.join()
        bar.close()

"""Decoded batches, kept between the scans of an in-process run.

Those of a small input stay in memory. Where a larger one has too few pieces to keep the cores
busy, as a Parquet file of one row group has, each scan would wait for the same decoding. Its
batches are kept under the temporary folder.
"""

import contextlib
import dataclasses
import os
import shutil
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future

from subsieve.base.arrays import compact
from subsieve.base.threads import cores, parallel_map
from subsieve.beam.plumbing.store import StoredValue, put
from subsieve.readers import Batch, Piece

MEMORY_BYTES, _DISK_BYTES = 384 << 20, 2 << 30
_DISK_SHARE = 0.25  # of what is free, as the run may need more of it

_runs: dict[str, Future[list[list[Batch | StoredValue]] | None]] = {}


class _TooLargeError(Exception):
    pass


@contextlib.contextmanager
def keeping(
    pieces: Sequence[Piece], columns: Mapping[str, str], size: int, scratch: str | None
) -> Iterator[str]:
    """Start reading now, while Beam builds its graph. The token opens the batches to `kept`.

    Args:
        size: The bytes that the batches are expected to take, or 0.
    """
    token, lock = uuid.uuid4().hex, threading.Lock()
    folder, room = _place(pieces, size, scratch, token)
    if size > room:
        yield ""
        return
    loaded = _runs[token] = Future()

    def keep(batch: Batch) -> Batch | StoredValue:
        nonlocal room
        with lock:
            room -= batch.table.nbytes + 1024 * len(batch.bad)
        if room < 0 or token not in _runs:
            raise _TooLargeError
        if folder is None:
            return batch
        return put(folder, [dataclasses.replace(batch, table=compact(batch.table))])[0]

    def read(piece: Piece) -> list[Batch | StoredValue]:
        return list(parallel_map(keep, piece.read(columns), folder is not None))

    def load() -> None:
        try:
            if folder:
                os.mkdir(folder)
            loaded.set_result(list(parallel_map(read, pieces)))
        except Exception:  # the scans then read for themselves, and meet any error in turn
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            loaded.set_result(None)

    threading.Thread(target=load, name="subsieve-cache", daemon=True).start()
    try:
        yield token
    finally:
        del _runs[token]
        loaded.result()


def _place(
    pieces: Sequence[Piece], size: int, scratch: str | None, token: str
) -> tuple[str | None, int]:
    """The folder for the batches, or None for memory, and the bytes that they may take there."""
    slow = len(pieces) < cores() and all(piece.columnar for piece in pieces)
    if size <= MEMORY_BYTES or not scratch or not slow:
        return None, MEMORY_BYTES
    room = min(_DISK_BYTES, int(_DISK_SHARE * shutil.disk_usage(scratch).free))
    return os.path.join(scratch, token), room


def kept(token: str, piece: int) -> Iterator[Batch] | None:
    """A piece's batches, if this process keeps them."""
    pieces = _runs[token].result() if token in _runs else None
    if pieces is None:
        return None
    return (each.get() if isinstance(each, StoredValue) else each for each in pieces[piece])

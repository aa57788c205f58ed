"""A cache of decoded rows, so that a local run need not decode its files again in every pass.

`FileShard` reads from the cache. The batches of a small input stay in memory. A larger input is
cached on disk, but only if it cannot be decoded on all cores at once. An example is a Parquet file
with one row group.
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

# The most bytes that a run keeps in memory, or else on disk. Both values are guesses.
MEMORY_BYTES, _DISK_BYTES = 384 << 20, 2 << 30
# The cache takes at most this share of the free disk space, because the run may need more for other
# files. The value is a guess.
_DISK_SHARE = 0.25

# For each active run's token, the batches of each piece, or None if they could not be kept.
_runs: dict[str, Future[list[list[Batch | StoredValue]] | None]] = {}


class _TooLargeError(Exception):
    """The signal to stop filling the cache, because it is full or its run has ended."""


@contextlib.contextmanager
def prefetch(
    pieces: Sequence[Piece], columns: Mapping[str, str], size: int, scratch: str | None
) -> Iterator[str]:
    """Start reading the input files into a cache in the background, and yield the cache's key.

    Later passes over the input call `kept` with that key, and need not decode the files again. The
    cache lasts until the context ends. The key is "" if the input is expected to be too large.

    Args:
        pieces: The pieces of files to read.
        columns: The names of the columns to read, each with the form in which to parse it.
        size: The bytes that the decoded rows are expected to take, or 0 if that is unknown.
        scratch: The run's temporary folder, or None if it has none.
    """
    # The reading overlaps with Beam building its graph.
    token, lock = uuid.uuid4().hex, threading.Lock()
    folder, free_bytes = _choose_storage(pieces, size, scratch, token)
    if size > free_bytes:
        yield ""
        return
    loaded = _runs[token] = Future()

    def keep(batch: Batch) -> Batch | StoredValue:
        nonlocal free_bytes
        with lock:
            free_bytes -= batch.table.nbytes + 1024 * len(batch.bad)
        if free_bytes < 0 or token not in _runs:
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
        except Exception:  # The scans then read the files themselves, and report any error.
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            loaded.set_result(None)

    threading.Thread(target=load, name="subsieve-cache", daemon=True).start()
    try:
        yield token
    finally:
        del _runs[token]
        loaded.result()


def _choose_storage(
    pieces: Sequence[Piece], size: int, scratch: str | None, token: str
) -> tuple[str | None, int]:
    """Decide where to cache the decoded input, and return (folder, the most bytes to keep).

    A folder of None means memory. The disk is used only for a large columnar input that has fewer
    `pieces` (parts of files that can be read in parallel) than there are cores.
    """
    slow = len(pieces) < cores() and all(piece.columnar for piece in pieces)
    if size <= MEMORY_BYTES or not scratch or not slow:
        return None, MEMORY_BYTES
    free_bytes = min(_DISK_BYTES, int(_DISK_SHARE * shutil.disk_usage(scratch).free))
    return os.path.join(scratch, token), free_bytes


def kept(token: str, piece: int) -> Iterator[Batch] | None:
    """Return the cached batches of rows of one part of an input file, or None if there are none.

    `token` is the key of this run's cache, and `piece` is the part's index. The call waits for the
    background thread that reads the input files into the cache.
    """
    pieces = _runs[token].result() if token in _runs else None
    if pieces is None:
        return None
    return (batch.get() if isinstance(batch, StoredValue) else batch for batch in pieces[piece])

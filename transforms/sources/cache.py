"""Decoded batches of a small input, kept in memory between the scans of an in-process run."""

import contextlib
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future

from subsieve.beam.readers import Batch, Piece
from subsieve.blocks.threads import spread

BUDGET_BYTES = 384 << 20

_runs: dict[str, Future[list[list[Batch]] | None]] = {}


class _TooLargeError(Exception):
    pass


@contextlib.contextmanager
def keeping(pieces: Sequence[Piece], columns: Mapping[str, str]) -> Iterator[str]:
    """Start reading now, while Beam builds its graph. The token opens the batches to `kept`."""
    token, lock = uuid.uuid4().hex, threading.Lock()
    loaded = _runs[token] = Future()
    room = BUDGET_BYTES

    def read(piece: Piece) -> list[Batch]:
        nonlocal room
        batches = []
        for batch in piece.read(columns):
            with lock:
                room -= batch.table.nbytes + 1024 * len(batch.bad)
            if room < 0 or token not in _runs:
                raise _TooLargeError
            batches.append(batch)
        return batches

    def load() -> None:
        try:
            loaded.set_result(list(spread(read, pieces)))
        except Exception:  # the scans then read for themselves, and meet any error in turn
            loaded.set_result(None)

    threading.Thread(target=load, name="subsieve-cache", daemon=True).start()
    try:
        yield token
    finally:
        del _runs[token]
        loaded.result()


def kept(token: str, piece: int) -> list[Batch] | None:
    """A piece's batches, if this process keeps them."""
    pieces = _runs[token].result() if token in _runs else None
    return None if pieces is None else pieces[piece]

"""Regroups the rows read from a file into chunks of an even size.

A file's own blocks, such as Parquet row groups, may be tiny or huge. `Piece.read` passes them
through `resized`, so that later steps get batches of about `BATCH_BYTES`.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from subsieve.readers.core.concat import concat_rows
from subsieve.readers.core.limits import BATCH_BYTES, BATCH_ROWS
from subsieve.readers.core.model import Chunk

# A chunk between these multiples of the batch size passes unchanged, because joining chunks copies
# them. The values are guesses.
_SMALL, _LARGE = 0.4, 1.25


def resized(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Yield the same rows in chunks of about `BATCH_BYTES`, and of at most `BATCH_ROWS` rows.

    Small chunks are joined and large chunks are cut. The result depends only on the chunks'
    contents.
    """
    waiting: list[Chunk] = []
    size = rows = 0
    for chunk in chunks:
        waiting.append(chunk)
        size += chunk.table.nbytes + sum(len(str(bad.content)) for bad in chunk.bad)
        rows += len(chunk.rows) + len(chunk.bad)
        if size >= _SMALL * BATCH_BYTES or rows >= _SMALL * BATCH_ROWS:
            yield from _cut(_join(waiting), size)
            waiting, size, rows = [], 0, 0
    if waiting:
        yield from _cut(_join(waiting), size)


def _join(chunks: list[Chunk]) -> Chunk:
    """Concatenate chunks of rows in order, including their lists of unreadable rows."""
    if len(chunks) == 1:
        return chunks[0]
    return Chunk(
        concat_rows(chunk.table for chunk in chunks),
        np.concatenate([chunk.rows for chunk in chunks]),
        [bad for chunk in chunks for bad in chunk.bad],
    )


def _cut(chunk: Chunk, size: int) -> Iterator[Chunk]:
    """Split a chunk of rows that is too large into parts with about equal numbers of rows.

    `size` is the chunk's current size in bytes. Each part has about `BATCH_BYTES` or fewer, and at
    most `BATCH_ROWS` rows. A chunk that is small enough is yielded whole. The record of each
    unreadable row goes with the part that covers its row number.
    """
    count = len(chunk.rows)
    by_size = -(-size // BATCH_BYTES) if size > _LARGE * BATCH_BYTES else 1
    parts = min(count, max(by_size, -(-count // BATCH_ROWS)))
    if parts <= 1:
        yield chunk
        return
    bad_rows = np.array([bad.row for bad in chunk.bad], np.int64)
    reported = 0
    for start, stop in pairwise(count * n // parts for n in range(parts + 1)):
        upto = int(np.searchsorted(bad_rows, chunk.rows[stop])) if stop < count else len(bad_rows)
        table = chunk.table.slice(start, stop - start)
        yield Chunk(table, chunk.rows[start:stop], chunk.bad[reported:upto])
        reported = upto

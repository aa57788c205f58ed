"""Presents a remote file as a seekable file, and downloads little more than is read.

Formats such as Parquet read a footer and then only some columns. `RangeReader` serves those reads
with requests for ranges of bytes.
"""

import errno
import io
from bisect import bisect_right
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from subsieve.readers.core.stores import range_reader

# The most bytes that one request reads ahead. The value bounds the memory, and is a guess.
_MOST_AHEAD = 8 << 20
# Reading ahead and merging ranges may waste about one byte in this many. The value is a guess.
_WASTE = 8


class RangeReader(io.RawIOBase):
    """A seekable, read-only view of a remote file that downloads ranges of bytes on demand.

    Args:
        path: The file's address in its store.
        size: The file's size in bytes.
        least: The smallest number of bytes to download at once. Requests grow beyond it while the
            reads are sequential. With 0, only the bytes that are read are downloaded.
    """

    def __init__(self, path: str, size: int, least: int) -> None:
        self._stack = ExitStack()
        self._size, self._least = size, least
        self._position = self._sequential_bytes = 0
        self._cached: list[tuple[int, bytes]] = []  # (offset, bytes), sorted by offset
        self._fetch = self._stack.enter_context(range_reader(path))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._cached = []
        self._stack.close()
        super().close()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "it points to a place before its start")
        self._sequential_bytes *= position == self._position
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else min(self._size, self._position + size)
        parts = []
        while self._position < stop and (part := self._next(stop)):
            parts.append(part)
            self._position += len(part)
            self._sequential_bytes += len(part)
        return b"".join(parts)

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def hold(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Download the (start, stop) byte ranges now, and cache them for the reads that follow.

        Ranges that lie close together share one request. Anything cached before is dropped.
        """
        runs: list[list[int]] = []
        for start, stop in sorted(ranges):
            if runs and _WASTE * (start - runs[-1][1]) <= stop - start:
                runs[-1][1] = max(runs[-1][1], stop)
            else:
                runs.append([start, stop])
        self._cached = []
        self._cached = [(a, self._fetch(a, b)) for a, b in runs if 0 <= a < b <= self._size]

    def _next(self, stop: int) -> bytes:
        """Return the next bytes of the file, at most up to `stop`, from the cache or the store."""
        at = self._position
        if found := bisect_right(self._cached, at, key=lambda cached: cached[0]):
            start, data = self._cached[found - 1]
            if at < start + len(data):
                return data[at - start : stop - start]
        ahead = self._least and min(max(self._least, self._sequential_bytes // _WASTE), _MOST_AHEAD)
        if at + ahead <= stop:
            return self._fetch(at, stop)
        self._cached = [(at, self._fetch(at, min(at + ahead, self._size)))]
        return self._cached[0][1][: stop - at]

"""A remote file as a seekable one, which fetches little more than is read."""

import errno
import io
from bisect import bisect_right
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from subsieve.readers.core.stores import downloads

_MOST_AHEAD = 8 << 20
# At most one part in this many of what is fetched goes unread.
_WASTE = 8


class RangeReader(io.RawIOBase):
    """A seekable remote file. With `least` 0 it fetches just what is read.

    Otherwise it fetches at least that many bytes at once, and more while the reads are sequential.
    """

    def __init__(self, path: str, size: int, least: int) -> None:
        self._stack = ExitStack()
        self._size, self._least = size, least
        self._position = self._run = 0
        self._held: list[tuple[int, bytes]] = []  # by their positions
        self._fetch = self._stack.enter_context(downloads(path))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._held = []
        self._stack.close()
        super().close()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "it points to a place before its start")
        self._run *= position == self._position
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else min(self._size, self._position + size)
        parts = []
        while self._position < stop and (part := self._next(stop)):
            parts.append(part)
            self._position += len(part)
            self._run += len(part)
        return b"".join(parts)

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def hold(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Fetch these ranges now, neighbours in one request, in place of those held before."""
        runs: list[list[int]] = []
        for start, stop in sorted(ranges):
            if runs and _WASTE * (start - runs[-1][1]) <= stop - start:
                runs[-1][1] = max(runs[-1][1], stop)
            else:
                runs.append([start, stop])
        self._held = []
        self._held = [(a, self._fetch(a, b)) for a, b in runs if 0 <= a < b <= self._size]

    def _next(self, stop: int) -> bytes:
        at = self._position
        if found := bisect_right(self._held, at, key=lambda held: held[0]):
            start, data = self._held[found - 1]
            if at < start + len(data):
                return data[at - start : stop - start]
        ahead = self._least and min(max(self._least, self._run // _WASTE), _MOST_AHEAD)
        if at + ahead <= stop:
            return self._fetch(at, stop)
        self._held = [(at, self._fetch(at, min(at + ahead, self._size)))]
        return self._held[0][1][: stop - at]

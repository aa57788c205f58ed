"""The one store for what waits between stages: shuffled rows, side inputs and decoded input.

Beam's in-process engine keeps in memory whatever crosses a stage. So on one machine rows are
written under a temporary folder, and only handles cross. Elsewhere a handle holds the rows itself.
"""

import contextlib
import errno
import os
import pickle
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

from subsieve.errors import InputError

SLICE_BYTES = 4 << 20  # well below Dataflow's limit of 80 MB for an element in streaming
_BATCH_BYTES = 48 << 20


@dataclass(frozen=True)
class StoredValue:
    """A pickle, or the file, the offset and the length of one."""

    place: bytes | tuple[str, int, int]

    @property
    def size(self) -> int:
        return len(self.place) if isinstance(self.place, bytes) else self.place[2]

    def get(self) -> Any:
        if isinstance(self.place, bytes):
            return pickle.loads(self.place)
        path, offset, _ = self.place
        with open(path, "rb") as file:
            file.seek(offset)
            return pickle.load(file)  # which reads arrays straight into place


def put(folder: str | None, values: Iterable[Any]) -> list[StoredValue]:
    """Without a folder, each handle holds its value."""
    if folder is None:
        return [StoredValue(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)) for value in values]
    handles = []
    with _own_file(folder) as file:
        for value in values:
            start = file.tell()
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
            handles.append(StoredValue((file.name, start, file.tell() - start)))
    return handles


def put_pickle(folder: str, pickled: bytes) -> StoredValue:
    with _own_file(folder) as file:
        return StoredValue((file.name, file.tell(), file.write(pickled)))


@contextlib.contextmanager
def _own_file(folder: str) -> Iterator[BinaryIO]:
    """Each thread appends to a file of its own."""
    path = os.path.join(folder, f"stored-{os.getpid()}-{threading.get_ident()}")
    with temporary_space(folder), open(path, "ab") as file:
        yield file


class Batcher:
    """Gathers many small values by key, so that they are shuffled as a few lists, or joined."""

    def __init__(self, folder: str | None, join: Callable[[list[Any]], Any] = list) -> None:
        self.folder, self.join, self.total = folder, join, 0
        self.values: dict[Hashable, list[Any]] = defaultdict(list)
        self.sizes: dict[Hashable, int] = defaultdict(int)

    def add(self, key: Hashable, value: Any, size: int) -> Iterator[tuple[Any, StoredValue]]:
        self.values[key].append(value)
        self.sizes[key] += size + 1024
        self.total += size + 1024
        if self.total >= _BATCH_BYTES:
            yield from self.flush()
        elif self.sizes[key] >= SLICE_BYTES:
            yield from self.flush([key])

    def flush(self, keys: list[Hashable] | None = None) -> Iterator[tuple[Any, StoredValue]]:
        keys = list(self.values) if keys is None else keys
        self.total -= sum(map(self.sizes.pop, keys))
        joined = (self.join(self.values.pop(key)) for key in keys)
        return zip(keys, put(self.folder, joined) if keys else [], strict=True)


@contextlib.contextmanager
def temporary_space(folder: str) -> Iterator[None]:
    """Turn a lack of space into an error that says what to do."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(
            f"the temporary folder {os.path.dirname(folder)} is full ({error.strerror}): free "
            "some space, or name another with TMPDIR or --temp_location"
        ) from error

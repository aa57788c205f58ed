"""Temporary storage for data that waits between stages: shuffled rows, side inputs, decoded input.

Beam's in-process engine keeps in memory whatever passes from one stage to the next. So a run on one
machine writes such values under a temporary folder, and passes on only small handles. Where the
workers share no folder, each handle holds the pickled value itself.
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

# The size to aim at for a Beam element. It is well below Dataflow's limit of 80 MB in streaming.
SLICE_BYTES = 4 << 20
# The most that a `Batcher` buffers for all keys together. The value is a guess.
_BATCH_BYTES = 48 << 20


@dataclass(frozen=True)
class StoredValue:
    """A handle to a pickled value, which passes between Beam stages in place of the value.

    Attributes:
        location: The pickle itself, or the (path, offset, length) of the pickle in a temporary
            file.
    """

    location: bytes | tuple[str, int, int]

    @property
    def size(self) -> int:
        """The length of the pickle in bytes."""
        return len(self.location) if isinstance(self.location, bytes) else self.location[2]

    def get(self) -> Any:
        """Unpickle the value and return it, reading it from its file if it has one."""
        if isinstance(self.location, bytes):
            return pickle.loads(self.location)
        path, offset, _ = self.location
        with open(path, "rb") as file:
            file.seek(offset)
            return pickle.load(file)  # unlike `loads`, this needs no extra copy of the arrays


def put(folder: str | None, values: Iterable[Any]) -> list[StoredValue]:
    """Pickle some values into a file under `folder`, and return a handle for each.

    If `folder` is None, nothing is written, and each handle holds its pickle.
    """
    if folder is None:
        return [StoredValue(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)) for value in values]
    handles = []
    with _file_of_thread(folder) as file:
        for value in values:
            start = file.tell()
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
            handles.append(StoredValue((file.name, start, file.tell() - start)))
    return handles


def put_pickle(folder: str, pickled: bytes) -> StoredValue:
    """Write an already pickled value to a file under `folder`, and return its handle."""
    with _file_of_thread(folder) as file:
        return StoredValue((file.name, file.tell(), file.write(pickled)))


@contextlib.contextmanager
def _file_of_thread(folder: str) -> Iterator[BinaryIO]:
    """Open a temporary file under `folder`, to append pickles that later pipeline stages will read.

    Each thread of each process has a separate file, so writing needs no lock.
    """
    path = os.path.join(folder, f"stored-{os.getpid()}-{threading.get_ident()}")
    with temporary_space(folder), open(path, "ab") as file:
        yield file


class Batcher:
    """Buffers many small values by key, so that Beam shuffles a few large batches instead.

    Each batch is pickled, and emitted as a handle (`StoredValue`) from which it can be loaded.

    Args:
        folder: A temporary folder to write the batches to, so that only references are shuffled. If
            it is None, each handle contains the pickle itself.
        join: Turns the list of one key's values into a batch.
    """

    def __init__(self, folder: str | None, join: Callable[[list[Any]], Any] = list) -> None:
        self.folder, self.join, self.total = folder, join, 0
        self.values: dict[Hashable, list[Any]] = defaultdict(list)
        self.sizes: dict[Hashable, int] = defaultdict(int)

    def add(self, key: Hashable, value: Any, size: int) -> Iterator[tuple[Any, StoredValue]]:
        """Add `value`, of `size` bytes, to the buffer for `key`. If a buffer is full, empty it.

        Yield a (key, `StoredValue`) pair for each emptied buffer. A `StoredValue` is a reference
        from which the buffer's contents can be loaded. Nothing happens until the caller iterates.
        """
        self.values[key].append(value)
        self.sizes[key] += size + 1024
        self.total += size + 1024
        if self.total >= _BATCH_BYTES:
            yield from self.flush()
        elif self.sizes[key] >= SLICE_BYTES:
            yield from self.flush([key])

    def flush(self, keys: list[Hashable] | None = None) -> Iterator[tuple[Any, StoredValue]]:
        """Empty the buffers of `keys`, or all buffers, and pickle each one's contents as one batch.

        Return (key, `StoredValue`) pairs. A `StoredValue` holds the pickle or points to it in a
        temporary file, and its `get` method loads the batch.
        """
        keys = list(self.values) if keys is None else keys
        self.total -= sum(map(self.sizes.pop, keys))
        joined = (self.join(self.values.pop(key)) for key in keys)
        return zip(keys, put(self.folder, joined) if keys else [], strict=True)


@contextlib.contextmanager
def temporary_space(folder: str) -> Iterator[None]:
    """Turn a "disk full" error within a `with` block into an `InputError` with advice for the user.

    `folder` is the temporary folder that the block writes to.
    """
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(
            f"the temporary folder {os.path.dirname(folder)} is full ({error.strerror}): free "
            "some space, or name another with TMPDIR or --temp_location"
        ) from error

"""Passes Python objects of any size between Beam stages, as slices of their pickles.

A sample of rows or the state of a search can be far larger than a Beam element may be. So `pack`
pickles the object and cuts the pickle into slices, each with a header, and `unpack` puts them
together again. Passing bytes also keeps a DoFn from changing its input.

If all workers share a temporary folder, a large pickle is written there instead, and a single slice
says where to find it.
"""

import pickle
import struct
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import apache_beam as beam
import cloudpickle

from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.store import SLICE_BYTES, StoredValue, put_pickle

K = TypeVar("K")

# A pickle of up to this many bytes is never written to the folder, since a reference to a file
# would save little memory. The value is a guess.
_WORTH_STORING = 512
# Each slice starts with the object's random id, the slice's index, and the number of slices.
_HEADER = struct.Struct(">16sII")
_IN_FILE = 2**32 - 1  # as a slice's index, this means that the slice refers to a file


def pack(key: K, value: Any, folder: str | None = None) -> Iterator[tuple[K, bytes]]:
    """Pickle a value, and yield it as (key, slice) pairs that are small enough for Beam elements.

    If a `folder` that all workers share is given, a large pickle is written there, and the only
    slice refers to it.
    """
    pickled, object_id = cloudpickle.dumps(value), uuid.uuid4().bytes
    if folder is not None and len(pickled) > _WORTH_STORING:
        handle = put_pickle(folder, pickled)
        yield key, _HEADER.pack(object_id, _IN_FILE, 1) + pickle.dumps(handle.location)
        return
    data = memoryview(pickled)
    starts = range(0, len(data), SLICE_BYTES)
    for number, start in enumerate(starts):
        yield key, _HEADER.pack(object_id, number, len(starts)) + data[start : start + SLICE_BYTES]


def unpack(slices: Iterable[bytes]) -> list[Any]:
    """Rebuild the objects that `pack` cut into slices, and return them in no fixed order.

    The slices of several objects may be mixed in any order, but none may be missing.
    """
    values = []
    unfinished: dict[bytes, dict[int, memoryview]] = defaultdict(dict)
    for piece in slices:
        object_id, number, count = _HEADER.unpack_from(piece)
        if number == _IN_FILE:
            values.append(_stored_value(piece).get())
            continue
        parts = unfinished[object_id]
        parts[number] = memoryview(piece)[_HEADER.size :]
        if len(parts) == count:
            del unfinished[object_id]
            values.append(pickle.loads(b"".join(parts.pop(i) for i in range(count))))
    if unfinished:
        raise RuntimeError("the runner delivered only a part of an object")
    return values


def _stored_value(piece: bytes) -> StoredValue:
    """Decode bytes that say where in a temporary file a pickle is, and return a reference to it."""
    return StoredValue(pickle.loads(piece[_HEADER.size :]))


def size_of(piece: bytes) -> int:
    """Return the size in bytes of one chunk of a pickled object.

    If `piece` only points to a pickle in a temporary file, return the size of that pickle.
    """
    return _stored_value(piece).size if _HEADER.unpack_from(piece)[1] == _IN_FILE else len(piece)


def is_whole(pieces: Sequence[bytes]) -> bool:
    """Return whether the given chunks of one pickled object are all of its chunks."""
    return bool(_HEADER.unpack_from(pieces[0])[2] == len(pieces))


def by_key(sliced: beam.PCollection) -> Any:
    """Turn (key, chunk of a pickle) pairs into a side input that maps a key to all its chunks."""
    declare_type(tuple[str, bytes], sliced)
    return beam.pvalue.AsMultiMap(sliced)

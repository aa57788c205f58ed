"""Objects of any size as small elements of bytes.

A sample, a support or a reference can be far larger than an element may be. Each crosses stages
as its pickle, cut into labelled slices. Bytes also keep a DoFn from changing its input. With a
folder of all workers the pickle waits there, and one slice says where.
"""

import pickle
import struct
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import apache_beam as beam
import cloudpickle

from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.store import SLICE_BYTES, StoredValue, put_pickle

K = TypeVar("K")

_WORTH_STORING = 512  # bytes
_LABEL = struct.Struct(">16sII")  # the object, the slice's place in it, and how many it has
_STORED = 2**32 - 1  # in a slice's place


def pack(key: K, value: Any, folder: str | None = None) -> Iterator[tuple[K, bytes]]:
    pickled, name = cloudpickle.dumps(value), uuid.uuid4().bytes
    if folder is not None and len(pickled) > _WORTH_STORING:
        handle = put_pickle(folder, pickled)
        yield key, _LABEL.pack(name, _STORED, 1) + pickle.dumps(handle.place)
        return
    data = memoryview(pickled)
    starts = range(0, len(data), SLICE_BYTES)
    for number, start in enumerate(starts):
        yield key, _LABEL.pack(name, number, len(starts)) + data[start : start + SLICE_BYTES]


def unpack(slices: Iterable[bytes]) -> list[Any]:
    """The objects of whole sets of slices, in no fixed order."""
    values = []
    unfinished: dict[bytes, dict[int, memoryview]] = defaultdict(dict)
    for piece in slices:
        name, number, count = _LABEL.unpack_from(piece)
        if number == _STORED:
            values.append(_handle(piece).get())
            continue
        parts = unfinished[name]
        parts[number] = memoryview(piece)[_LABEL.size :]
        if len(parts) == count:
            del unfinished[name]
            values.append(pickle.loads(b"".join(parts.pop(i) for i in range(count))))
    if unfinished:
        raise RuntimeError("the runner delivered only a part of an object")
    return values


def _handle(piece: bytes) -> StoredValue:
    return StoredValue(pickle.loads(piece[_LABEL.size :]))


def size_of(piece: bytes) -> int:
    return _handle(piece).size if _LABEL.unpack_from(piece)[1] == _STORED else len(piece)


def is_whole(pieces: Sequence[bytes]) -> bool:
    """Whether these slices of one object are all that it has."""
    return bool(_LABEL.unpack_from(pieces[0])[2] == len(pieces))


def by_key(sliced: beam.PCollection) -> Any:
    """Slices keyed by text, as a side input from which one key's can be read."""
    declare(tuple[str, bytes], sliced)
    return beam.pvalue.AsMultiMap(sliced)

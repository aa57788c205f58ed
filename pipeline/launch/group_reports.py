"""The reports of any number of groups, kept in a temporary file."""

import itertools
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, Generic, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.beam.plumbing.results import ReportedResult
from subsieve.beam.plumbing.store import temporary_space
from subsieve.columns.group_names import group_order

T = TypeVar("T")

_ORDER = {"number": pa.float64(), "text": pa.large_string(), "name": pa.large_string()}
_INDEX = pa.schema(_ORDER | {"offset": pa.int64()})
_AT_ONCE = 4096  # groups whose index is Python objects


class GroupReports:
    """Each group once, by its place in `names`, which are in the order of the output."""

    def __init__(self, reported: Iterable[ReportedResult], folder: str | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".subsieve-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        with temporary_space(folder or f"{tempfile.gettempdir()}/"):
            index = pa.Table.from_batches(_written(iter(reported), self._file), _INDEX)
            self._file.flush()
        index = index.sort_by([(name, "ascending") for name in _ORDER])
        names, first = index["name"], np.ones(len(index), bool)
        first[1:] = pc.not_equal(names[1:], names[:-1])
        self.names, self._offsets = names.filter(first), np.asarray(index["offset"])[first]

    def __len__(self) -> int:
        return len(self._offsets)

    def __iter__(self) -> Iterator[ReportedResult]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, place: int) -> ReportedResult:
        self._file.seek(self._offsets[place])
        found: ReportedResult = pickle.load(self._file)
        return found


class LazyGroupValues(Sequence[T], Generic[T]):
    """Something of the groups at some `places`, made when it is asked for."""

    def __init__(
        self, reports: GroupReports, places: Any, make: Callable[[ReportedResult], T]
    ) -> None:
        self._reports, self._places, self._make = reports, places, make

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return LazyGroupValues(self._reports, self._places[index], self._make)
        return self._make(self._reports[self._places[index]])


def _written(reported: Iterator[ReportedResult], file: IO[bytes]) -> Iterator[pa.RecordBatch]:
    def write(each: ReportedResult) -> tuple[float, str, str, int]:
        offset = file.tell()
        pickle.dump(each, file)
        return *group_order(each.group), offset

    while lines := list(map(write, itertools.islice(reported, _AT_ONCE))):
        yield pa.record_batch(list(zip(*lines, strict=True)), _INDEX)

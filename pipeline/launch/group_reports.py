"""Keeps a run's reports in a temporary file, as they may be too many for memory.

With --group-by, the rows with each value of that column are a group, which gets a selection and a
report of its own.
"""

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

# The columns by which groups are sorted, as `group_order` gives them.
_ORDER = {"number": pa.float64(), "text": pa.large_string(), "name": pa.large_string()}
_INDEX = pa.schema(_ORDER | {"offset": pa.int64()})
# How many entries of the index are held as Python objects at a time. The value is a guess.
_AT_ONCE = 4096


class GroupReports:
    """A list of reports that is stored on disk, with one report for each value of --group-by.

    The rows with one such value are a group. Its report holds the figures about its picks, such as
    their objective value.

    Attributes:
        names: The groups' names, sorted. Item i of the list is the report for `names[i]`.
    """

    def __init__(self, reported: Iterable[ReportedResult], folder: str | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".subsieve-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        with temporary_space(folder or f"{tempfile.gettempdir()}/"):
            index = pa.Table.from_batches(_write_all(iter(reported), self._file), _INDEX)
            self._file.flush()
        index = index.sort_by([(name, "ascending") for name in _ORDER])
        # A group that was reported twice, because a step was retried, is kept once.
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
    """A lazy list whose items are computed from reports on disk, so that few are in memory at once.

    A run has one report for each value of --group-by.

    Args:
        reports: All reports of the run.
        places: The indices of the reports to use, one for each item of this list.
        make: The function that turns a report into an item.
    """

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


def _write_all(reported: Iterator[ReportedResult], file: IO[bytes]) -> Iterator[pa.RecordBatch]:
    """Pickle the report for each value of --group-by into `file`, and yield an index of the file.

    The index comes in Arrow batches, and has a row for each report. The row holds the byte offset
    at which the report starts, and columns for sorting the reports by that value.
    """

    def write(result: ReportedResult) -> tuple[float, str, str, int]:
        offset = file.tell()
        pickle.dump(result, file)
        return *group_order(result.group), offset

    while lines := list(map(write, itertools.islice(reported, _AT_ONCE))):
        yield pa.record_batch(list(zip(*lines, strict=True)), _INDEX)

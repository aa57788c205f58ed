"""The reports of any number of groups, kept in a temporary file."""

import json
import math
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

from subsieve.beam.plumbing.results import Reported
from subsieve.beam.plumbing.store import temporary_space

T = TypeVar("T")


class GroupReports:
    """Each group once. `names` are in the order of the output."""

    def __init__(self, reported: Iterable[Reported], folder: str | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".subsieve-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._offsets: dict[str, int] = {}
        with temporary_space(folder or f"{tempfile.gettempdir()}/"):
            for each in reported:
                self._offsets[each.group] = self._file.tell()
                pickle.dump(each, self._file)
            self._file.flush()
        self.names = sorted(self._offsets, key=_order)

    def __getitem__(self, group: str) -> Reported:
        self._file.seek(self._offsets[group])
        found: Reported = pickle.load(self._file)
        return found


class Each(Sequence[T], Generic[T]):
    """Something of each group, made when it is asked for."""

    def __init__(self, names: Sequence[str], make: Callable[[str], T]) -> None:
        self._names, self._make = names, make

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        names = self._names[index]
        return Each(names, self._make) if isinstance(index, slice) else self._make(names)


def _order(group: str) -> tuple[float, str, str]:
    """Numbers by size, also where they are text; then the rest."""
    value = json.loads(group or "null")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.inf
    return (math.inf if math.isnan(number) else number), str(value), group

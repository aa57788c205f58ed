"""The part of an objective that reads rows, which de-duplication has too."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from subsieve.base.arrays import Array, CompensatedSum
from subsieve.base.moments import Moments
from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.vectors import Vectors

Statistic = Array | CompensatedSum | Moments


class Task(ABC):
    """What a job does with its rows, as far as the steps that read the input need to know.

    There are two kinds of task. An `Objective` is maximized to pick k rows. A `Deduplication`
    drops the rows that are copies of others, and has no value to maximize.
    """

    name: ClassVar[str]

    @abstractmethod
    def fields(self) -> Mapping[str, Field]:
        """Return what to extract from each input row, by the name of its column in `Rows`."""

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        """Turn a block's extracted and scaled fields into the columns that the task works on."""
        return raw

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        """Return named statistics of one block of rows, which are then merged over all blocks.

        Sums and moments are added up. Plain arrays are merged by their elementwise maximum.
        """
        return {}

    def resolved(self, columns: Mapping[str, Any]) -> "Task":
        """Return this task with any "auto" setting decided, for rows that have these columns."""
        return self

    def by_cosine(self) -> bool:
        """Return whether the feature vectors are scaled to length 1 and compared by their angle."""
        return False

    def space(self) -> str | None:
        """Return the name of the column of feature vectors, or None if the task reads none."""
        fields = self.fields().items()
        return next((name for name, field in fields if isinstance(field, Vectors)), None)

    def terms(self) -> Sequence[tuple[float, "Task"]]:
        """Return each term of a weighted sum with its weight. Any other task is its only term."""
        return [(1.0, self)]

    def describe(self) -> str:
        """Return the task as --objective spells it, with each option that is not at its default."""
        specs: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        options = [
            f"{spec.name}={getattr(self, spec.name)!r}"
            for spec in specs
            if spec.repr and getattr(self, spec.name) != spec.default
        ]
        return f"{self.name}({', '.join(options)})" if options else self.name

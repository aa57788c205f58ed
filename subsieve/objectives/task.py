"""`Task`, the common base class of the objectives and of de-duplication.

A task tells the steps that read the input which values to extract from each row, how to transform
them, and which statistics to collect.
"""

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
        """Apply any last transformation to the columns read from a block of rows, and return them.

        For example, an objective that uses the cosine scales the feature vectors in `raw["x"]` to
        length 1. The default changes nothing.
        """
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
        """Return the (weight, objective) pairs of a weighted sum of objectives, such as `2*a + b`.

        Anything that is not a sum returns [(1.0, self)].
        """
        return [(1.0, self)]

    def describe(self) -> str:
        """Return the name and the non-default options, such as "graph-cut(redundancy=2.0)".

        This is the syntax of the flag --objective.
        """
        specs: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        options = [
            f"{spec.name}={getattr(self, spec.name)!r}"
            for spec in specs
            if spec.repr and getattr(self, spec.name) != spec.default
        ]
        return f"{self.name}({', '.join(options)})" if options else self.name

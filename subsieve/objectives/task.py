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
from subsieve.base.score_sample import ScoreSample
from subsieve.columns.base import Field
from subsieve.columns.vectors import Vectors

Statistic = Array | CompensatedSum | Moments | ScoreSample


class Task(ABC):
    """The base class that tells the input reader which columns a job needs, and how to encode them.

    Its subclasses are the objectives, by which rows are picked, de-duplication, and the split.
    """

    name: ClassVar[str]

    @abstractmethod
    def fields(self) -> Mapping[str, Field]:
        """Return the inputs that are needed from each row, such as its feature vector or its score.

        Each value describes how to read one input. Its key is the name under which that input is
        stored after reading, such as "x" for the features.
        """

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        """Apply any last transformation to the columns read from a block of rows, and return them.

        For example, an objective that uses the cosine scales the feature vectors in `raw["x"]` to
        length 1. The default changes nothing.
        """
        return raw

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        """Return named statistics of one block of `rows`, for setting up the objective.

        An example is the variance of the features, which sets the width of an RBF kernel. The
        caller merges the results of all blocks into statistics of the whole data set.
        """
        # `CompensatedSum` and `Moments` objects are merged by adding, and a `ScoreSample` by
        # sampling again. Plain arrays are merged by their elementwise maximum.
        return {}

    def resolved(self, columns: Mapping[str, Any]) -> "Task":
        """Return this object with options such as similarity="auto" replaced by a concrete choice.

        `columns` maps names to the values read from the input, such as "x" to the matrix of
        features. The choice depends on those values. For example, embeddings are compared by the
        cosine, and ordinary tables by an RBF kernel.
        """
        return self

    def by_cosine(self) -> bool:
        """Return whether the feature vectors are scaled to length 1 and compared by their angle."""
        return False

    def space(self) -> str | None:
        """Return the internal name of the column that holds the feature vectors, such as "x".

        The result is None if no feature vectors are read.
        """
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

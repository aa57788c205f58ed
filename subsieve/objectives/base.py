"""What every objective provides, and weighted sums of objectives."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array, CompensatedSum
from subsieve.base.moments import Moments
from subsieve.base.rows import Rows, add_prefix, strip_prefix
from subsieve.columns.base import Field
from subsieve.columns.limiting import MASS
from subsieve.columns.vectors import Vectors
from subsieve.errors import check_number
from subsieve.functions.function import Function
from subsieve.geometry.other_similarities import Precomputed
from subsieve.objectives.weighted_sum import WeightedSum, WeightedTerm

Statistic = Array | CompensatedSum | Moments
Names = str | Sequence[str]  # of a vector's column, or of the column behind each of its positions


@dataclass(frozen=True)
class Population:
    """What an objective may know of V, the rows that a pick should stand for.

    Attributes:
        size: The number of rows.
        stats: The objective's `summarize`, merged over all rows.
        reference: A uniform sample of the rows, for objectives that ask for one.
        weights: How much of V each reference row stands for.
        complete: Whether the reference is all of V.
        holds_picks: Whether every row that can be in S, initial rows included, is a row of V.
        example: A block of no rows, with the columns that the data has.
        all_rows: For an objective that `sums_pairs`, all of V and its weights, if they are few.
        names: What to call the columns of each field in an error.
        like: The rows that the picks should resemble.
        precomputed: The similarity, where the data is its matrix.
    """

    size: int = 0
    stats: Mapping[str, Any] = field(default_factory=dict)
    reference: Rows = field(default_factory=Rows)
    weights: Array = field(default_factory=lambda: np.zeros(0))
    complete: bool = True
    holds_picks: bool = True
    example: Rows = field(default_factory=Rows)
    all_rows: tuple[Rows, Array] | None = None
    names: Mapping[str, Names] = field(default_factory=dict)
    like: Rows = field(default_factory=Rows)
    precomputed: Precomputed | None = None

    @property
    def mass(self) -> float:
        """What all rows count for together."""
        return float(self.stats[MASS].value[0] if MASS in self.stats else self.size)


class Objective(ABC):
    """A way to score sets of rows. `2 * a + b` is an objective too.

    Its methods are the inner interface, and may change. For an objective of your own, see
    `SetFunction`.
    """

    name: ClassVar[str]
    needs_population: ClassVar[bool] = False
    splits: ClassVar[bool] = False  # whether it takes partitions
    # Whether it reads the rows' `geometry.traits`. Its partitions are then drawn at random.
    has_traits: ClassVar[bool] = False
    takes_weights: ClassVar[bool] = False  # whether a row counts by its MASS
    partition_rows: ClassVar[int] = limits.PARTITION_ROWS
    spreads: ClassVar[bool] = False  # whether its aim is that no row is far from a pick

    @abstractmethod
    def fields(self) -> Mapping[str, Field]:
        """What to read from each row, by name."""

    @abstractmethod
    def bind(self, population: Population) -> Function:
        """The set function on this data."""

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        """The columns that the function works on, from the extracted fields."""
        return raw

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        """What is merged over all blocks. Of plain arrays, that takes the maximum."""
        return {}

    def constants(self, probe: Rows, k: int, rows: int) -> Mapping[str, Array]:
        """Further statistics, which it takes from a sample for picking k of so many rows."""
        return {}

    def resolved(self, columns: Mapping[str, Any]) -> "Objective":
        """The same objective, with what it left to the data decided for blocks of these columns."""
        return self

    def by_cosine(self) -> bool:
        """Whether the rows of its `space` are scaled to length 1."""
        return False

    def space(self) -> str | None:
        """The column in which distances between rows are measured, if it takes vectors."""
        return next((n for n, each in self.fields().items() if isinstance(each, Vectors)), None)

    def depends_on_all_rows(self) -> bool:
        return self.needs_population

    def wants_reference(self) -> bool:
        return False

    def sums_pairs(self) -> bool:
        """Whether an exact value may take the similarities of all pairs of rows."""
        return False

    def suits_cluster_search(self) -> bool:
        """Whether f is no more than each row's similarity to its nearest pick, added up."""
        return False

    def needs_all_rows(self) -> bool:
        """Whether f itself sums over all rows, and does not just take a constant from them."""
        return any(part.needs_population for _, part in self.terms())

    def terms(self) -> Sequence[tuple[float, "Objective"]]:
        return [(1.0, self)]

    def describe(self) -> str:
        """The objective as --objective spells it, with the options that are not defaults."""
        specs: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        options = [
            f"{spec.name}={getattr(self, spec.name)!r}"
            for spec in specs
            if spec.repr and getattr(self, spec.name) != spec.default
        ]
        return f"{self.name}({', '.join(options)})" if options else self.name

    def __add__(self, other: "Objective") -> "Objective":
        if not isinstance(other, Objective):
            return NotImplemented
        return Mixture((*self.terms(), *other.terms()))

    def __mul__(self, weight: float) -> "Objective":
        check_number("an objective's weight", weight, positive=True)
        return Mixture(tuple((weight * own, part) for own, part in self.terms()))

    __rmul__ = __mul__


@dataclass(frozen=True)
class Mixture(Objective):
    """A weighted sum. Term i keeps its fields, columns and statistics under the prefix "i."."""

    parts: tuple[tuple[float, Objective], ...]
    name = "mixture"

    def _prefixed(self) -> list[tuple[float, Objective, str]]:
        return [(weight, part, f"{i}.") for i, (weight, part) in enumerate(self.parts)]

    def fields(self) -> Mapping[str, Field]:
        return _join([add_prefix(part.fields(), pre) for _, part, pre in self._prefixed()])

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        return _join(
            [
                add_prefix(part.encode(strip_prefix(raw, prefix)), prefix)
                for _, part, prefix in self._prefixed()
            ]
        )

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        return _join(
            [add_prefix(part.summarize(rows.part(pre)), pre) for _, part, pre in self._prefixed()]
        )

    def constants(self, probe: Rows, k: int, rows: int) -> Mapping[str, Array]:
        return _join(
            [
                add_prefix(part.constants(probe.part(pre), k, rows), pre)
                for _, part, pre in self._prefixed()
            ]
        )

    def by_cosine(self) -> bool:
        return next((part.by_cosine() for _, part in self.parts if part.space()), False)

    def bind(self, population: Population) -> Function:
        terms, all_rows = [], population.all_rows
        for weight, part, prefix in self._prefixed():
            own = dataclasses.replace(
                population,
                stats=strip_prefix(population.stats, prefix),
                reference=population.reference.part(prefix),
                example=population.example.part(prefix),
                all_rows=all_rows and (all_rows[0].part(prefix), all_rows[1]),
                names=strip_prefix(population.names, prefix),
                like=population.like.part(prefix),
            )
            terms.append(WeightedTerm(weight, part.bind(own), prefix))
        return WeightedSum(terms)

    def depends_on_all_rows(self) -> bool:
        return any(part.depends_on_all_rows() for _, part in self.parts)

    def wants_reference(self) -> bool:
        return any(part.wants_reference() for _, part in self.parts)

    def sums_pairs(self) -> bool:
        return any(part.sums_pairs() for _, part in self.parts)

    def terms(self) -> Sequence[tuple[float, Objective]]:
        return self.parts

    def describe(self) -> str:
        return " + ".join(f"{weight:g}*{part.describe()}" for weight, part in self.parts)


def named(names: Names, position: int) -> str:
    """The column behind a position of the features, for a message."""
    if isinstance(names, str):
        return f"position {position} of column {names!r}"
    return f"column {names[position]!r}" if position < len(names) else f"feature {position}"


def some_named(names: Names) -> str:
    if isinstance(names, str) or len(names) == 1:
        return f"column {names if isinstance(names, str) else names[0]!r}"
    listed = ", ".join(map(repr, names[:3])) + ", ..." * (len(names) > 3)
    return f"the columns {listed}" if names else "the input"


def column_names(columns: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """Column names or patterns, from a sequence or from one text with commas."""
    if columns is None:
        return None
    return tuple(columns.split(",") if isinstance(columns, str) else columns)


def _join(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {name: value for part in parts for name, value in part.items()}

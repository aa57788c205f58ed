"""The interface that every objective implements, and weighted sums of objectives.

An `Objective` holds the user's options. Once the input has been scanned, a run collects what it has
learned about the data in a `Population`, and calls `Objective.bind` to get the set function that
the algorithms maximize.
"""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows, add_prefix, strip_prefix
from subsieve.columns.base import Field
from subsieve.columns.constraint_columns import MASS
from subsieve.errors import InputError, check_number
from subsieve.functions.function import Function
from subsieve.geometry.other_similarities import Precomputed
from subsieve.objectives.task import Statistic as Statistic
from subsieve.objectives.task import Task
from subsieve.objectives.weighted_sum import WeightedSum, WeightedTerm

# Where a feature vector comes from, for error messages: either the name of one column of vectors,
# or the name of the column behind each position of the vector.
Names = str | Sequence[str]


@dataclass(frozen=True)
class Population:
    """What an objective is told about the rows that the picks should represent.

    These rows are called V in the formulas. They are usually all rows of the input, or all rows
    with one value of --group-by. `Objective.bind` builds the set function from this description.

    Attributes:
        size: The number of rows in V.
        stats: Statistics of V that the objective asked for, such as the sum of the features.
        reference: A sample of V on which sums over V are estimated, if the objective asks for one.
        weights: How many rows of V each row of `reference` represents.
        complete: Whether `reference` is all of V, so that sums over it are exact.
        holds_picks: Whether V includes all candidate rows, and any rows chosen before this run.
        example: A block of no rows, which shows the columns and widths that the data has.
        all_rows: All of V and the rows' weights. It is set only if V is small and the objective
            needs the similarities of all pairs of rows.
        names: For each column of feature vectors, the input columns that it was made from. Error
            messages use them.
        like: The rows that the picks should resemble.
        precomputed: The similarities, if the input is itself a matrix of similarities.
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
        """The total weight of all rows, which is their number if the rows have no weights."""
        return float(self.stats[MASS].value[0] if MASS in self.stats else self.size)


class Objective(Task):
    """A way to score sets of rows, which a job then maximizes. `2 * a + b` is an objective too.

    The methods of this class are internal, and may change. To write an objective of your own, use
    `SetFunction`.
    """

    # Whether the value of a set depends on all rows of the input, and not only on the set's rows.
    needs_population: ClassVar[bool] = False
    # Whether the objective can be maximized partition by partition, for a large k.
    splits: ClassVar[bool] = False
    # Whether the option `partitions` is accepted and has no effect, because the objective never
    # compares two rows of the input, and so partitions would save nothing.
    ignores_partitions: ClassVar[bool] = False
    partition_rows: ClassVar[int] = limits.PARTITION_ROWS  # the usual size of a partition
    # Whether the picks should be distributed like all rows. If so, partitions are drawn at random,
    # outliers get no special care, and equal picks are no fault.
    matches_distribution: ClassVar[bool] = False
    # Whether each row counts as often as its column MASS says.
    takes_weights: ClassVar[bool] = False
    # Whether the aim is that no row is far from a pick, so that the largest distance matters most.
    spreads: ClassVar[bool] = False
    # Whether the objective weighs the column "score" against coverage. Its statistics then include
    # a `ScoreSample`, and the report compares the picks with the rows of the top scores.
    weighs_scores: ClassVar[bool] = False
    # Whether the objective calls the user's own code, which is then kept on one thread.
    runs_user_code: ClassVar[bool] = False

    @abstractmethod
    def bind(self, population: Population) -> Function:
        """Return the set function that this objective defines on the given data."""

    def constants(self, evaluation_sample: Rows, k: int, rows: int) -> Mapping[str, Array]:
        """Return the objective's parameters that are estimated from a sample of the data, by name.

        An example is {"radius": ...}, the distance below which two picks count as too close.

        Args:
            evaluation_sample: A small random sample of the rows, with their features.
            k: The number of rows to pick.
            rows: The number of rows in the input.
        """
        # `bind` later finds the parameters in `Population.stats`.
        return {}

    def constants_of(
        self, population: Population, evaluation_sample: Rows, k: int
    ) -> Mapping[str, Array]:
        """Return the objective's `constants`, given the statistics of all rows in `population`.

        Override this method and `has_constants` if the parameters depend on those statistics.
        """
        return self.constants(evaluation_sample, k, population.size)

    def has_constants(self) -> bool:
        """Return whether the objective estimates any of its parameters from a sample of the data.

        An example of such a constant is the distance below which two picks count as too close.
        """
        # Without any, the caller can skip computing the features of that sample.
        return any(type(term).constants is not Objective.constants for _, term in self.terms())

    def check_matrix(self, matrix: Precomputed) -> None:
        """Raise InputError if the objective cannot use this precomputed matrix of similarities."""
        if not matrix.symmetric:
            raise InputError(
                f"{self.name} needs a symmetric matrix: average it with its transpose, or use "
                "facility-location"
            )

    def depends_on_all_rows(self) -> bool:
        """Return whether the whole input must be read before any set of rows can be scored.

        That is so if the objective sums over all rows, or takes a parameter from them, such as a
        default distance scale.
        """
        return self.needs_population

    def wants_reference(self) -> bool:
        """Return whether the objective needs a random sample, to estimate a sum over all rows."""
        return False

    def sums_pairs(self) -> bool:
        """Return whether the exact objective may need the similarity of every two input rows."""
        # If so, a small input is passed to `bind` in full, as `Population.all_rows`. On a large
        # input the value is estimated from a sample.
        return False

    def suits_cluster_search(self) -> bool:
        """Return whether a set's value is just each row's similarity to its nearest pick, summed.

        Such an objective can be improved cluster by cluster, as k-medoids is.
        """
        return False

    def needs_all_rows(self) -> bool:
        """Return whether the objective's formula contains a sum over all rows of the input.

        Facility location does. An objective that only takes a parameter from the data, such as a
        default distance scale, does not.
        """
        return any(term.needs_population for _, term in self.terms())

    def terms(self) -> Sequence[tuple[float, "Objective"]]:
        return [(1.0, self)]

    def __add__(self, other: "Objective") -> "Objective":
        if not isinstance(other, Objective):
            return NotImplemented
        return Mixture((*self.terms(), *other.terms()))

    def __mul__(self, weight: float) -> "Objective":
        check_number("an objective's weight", weight, positive=True)
        return Mixture(tuple((weight * term_weight, part) for term_weight, part in self.terms()))

    __rmul__ = __mul__


@dataclass(frozen=True)
class Mixture(Objective):
    """An objective that is a weighted sum of other objectives, such as `2 * a + b`.

    The objectives may read different columns. To keep the names apart, the columns of objective
    number i get the prefix "i.". So the first objective's column "x" is called "0.x".

    Attributes:
        parts: The weight and the objective of each term.
    """

    # Statistics get the same prefixes as columns.

    parts: tuple[tuple[float, Objective], ...]
    name = "mixture"

    def _prefixed(self) -> list[tuple[float, Objective, str]]:
        """Return (weight, objective, prefix) for each objective in this weighted sum.

        The prefixes are "0.", "1." and so on. Two objectives may both read their input into a
        column "x", so the prefixes keep the names apart: "0.x" and "1.x".
        """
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

    def constants(self, evaluation_sample: Rows, k: int, rows: int) -> Mapping[str, Array]:
        return _join(
            [
                add_prefix(part.constants(evaluation_sample.part(pre), k, rows), pre)
                for _, part, pre in self._prefixed()
            ]
        )

    def by_cosine(self) -> bool:
        return next((part.by_cosine() for _, part in self.parts if part.space()), False)

    def bind(self, population: Population) -> Function:
        terms, all_rows = [], population.all_rows
        for weight, part, prefix in self._prefixed():
            term_population = dataclasses.replace(
                population,
                stats=strip_prefix(population.stats, prefix),
                reference=population.reference.part(prefix),
                example=population.example.part(prefix),
                all_rows=all_rows and (all_rows[0].part(prefix), all_rows[1]),
                names=strip_prefix(population.names, prefix),
                like=population.like.part(prefix),
            )
            terms.append(WeightedTerm(weight, part.bind(term_population), prefix))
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


def describe_feature(names: Names, position: int) -> str:
    """Return words for an error message that say which input column one feature came from.

    `position` is the index of the feature in the feature vector.
    """
    if isinstance(names, str):
        return f"position {position} of column {names!r}"
    return f"column {names[position]!r}" if position < len(names) else f"feature {position}"


def describe_columns(names: Names) -> str:
    """Return a phrase for an error message, such as "column 'a'" or "the columns 'a', 'b'".

    At most three names are listed, and "..." stands for the rest.
    """
    if isinstance(names, str) or len(names) == 1:
        return f"column {names if isinstance(names, str) else names[0]!r}"
    listed = ", ".join(map(repr, names[:3])) + ", ..." * (len(names) > 3)
    return f"the columns {listed}" if names else "the input"


def column_names(columns: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """Return column names or patterns as a tuple, from a sequence or a comma-separated string."""
    if columns is None:
        return None
    return tuple(columns.split(",") if isinstance(columns, str) else columns)


def _join(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {name: value for part in parts for name, value in part.items()}

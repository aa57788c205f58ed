"""Which of the input's columns a run uses, as far as their names and types tell."""

from dataclasses import dataclass
from typing import NamedTuple


class VectorSource(NamedTuple):
    """Where one field's vectors come from. The scales say which plain columns a goal took."""

    field: str
    vector: str | None  # a list column, or what is embedded
    columns: tuple[str, ...]  # or else numeric columns, in the order of the features
    embedded: bool


@dataclass(frozen=True)
class ColumnUsage:
    """The columns of one batch, or merged over several, since batches of dicts may differ.

    Attributes:
        features: The columns that are read for the objective. A goal may yet leave some out.
        left_out: The columns that a goal did not read, each with the reason.
        unused_text: Text columns beside plain features that were not named.
    """

    features: tuple[str, ...] = ()
    sources: tuple[VectorSource, ...] = ()
    left_out: tuple[tuple[str, str], ...] = ()
    unused_text: tuple[str, ...] = ()

    def merge(self, other: "ColumnUsage") -> "ColumnUsage":
        if self == other or other == ColumnUsage():
            return self
        return ColumnUsage(
            tuple(dict.fromkeys(self.features + other.features)),
            self.sources or other.sources,
            tuple(sorted({*self.left_out, *other.left_out})),
            tuple(sorted({*self.unused_text, *other.unused_text})),
        )

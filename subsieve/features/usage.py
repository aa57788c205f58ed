"""What a run made of the input's columns, as far as their names and types tell."""

from dataclasses import dataclass
from typing import NamedTuple


class Origin(NamedTuple):
    """Where one field's vectors come from. The scales say which plain columns a goal took."""

    field: str
    vector: str | None  # a list column, or the text that is embedded
    columns: tuple[str, ...]  # or else numeric columns, in the order of the features
    embedded: bool


@dataclass(frozen=True)
class Usage:
    """Batches of dicts may differ in their columns. Merging is associative.

    Attributes:
        features: The columns that are read for the objective. A goal may yet leave some out.
        left_out: The columns that a goal did not read, each with the reason.
        unused_text: Text columns beside plain features that were not named.
    """

    features: tuple[str, ...] = ()
    origins: tuple[Origin, ...] = ()
    left_out: tuple[tuple[str, str], ...] = ()
    unused_text: tuple[str, ...] = ()

    def merge(self, other: "Usage") -> "Usage":
        if self == other or other == Usage():
            return self
        return Usage(
            tuple(dict.fromkeys(self.features + other.features)),
            self.origins or other.origins,
            tuple(sorted({*self.left_out, *other.left_out})),
            tuple(sorted({*self.unused_text, *other.unused_text})),
        )

"""Records which of the input's columns a run uses, for the report and its warnings.

The record reflects only the columns' names and types. Once a goal has seen the values of the
columns, it may leave out more of them, and `TableScales` holds that decision.
"""

from dataclasses import dataclass
from typing import NamedTuple


class VectorSource(NamedTuple):
    """The columns of the input from which one field's feature vectors are made.

    Attributes:
        field: The name of the field, which is also the name of its column in `Rows`.
        vector: The column of vectors, or the column of text or images that is embedded, if any.
        columns: Otherwise the numeric columns, in the order of the features. This is empty for
            spreadsheet-like columns that are encoded later, which `TableScales` lists.
        embedded: Whether the vectors are embeddings of text or images.
    """

    field: str
    vector: str | None
    columns: tuple[str, ...]
    embedded: bool


@dataclass(frozen=True)
class ColumnUsage:
    """A record of which of the input's columns a run uses, and which it leaves out.

    The records of several batches can be merged, because batches of dicts may differ in their keys.

    Attributes:
        features: The columns that are read for the task. A goal may still leave some out, once it
            has seen their values.
        sources: Where each field of feature vectors comes from.
        left_out: The columns that were passed over without being read, each with the reason.
        unused_text: The text columns that were ignored when the features were chosen automatically.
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

"""Records which of the input's columns a run uses, for the report and its warnings.

The record reflects only the columns' names and types. Columns that were chosen automatically may
still be left out once their values are known, and `TableScales` holds that decision.
"""

from dataclasses import dataclass
from typing import NamedTuple


class VectorSource(NamedTuple):
    """The columns of the input from which one feature matrix is made.

    Attributes:
        field: The internal name of the feature matrix, such as "x".
        vector: The column of vectors, or the column of text or images that is embedded, if any.
        columns: The numeric columns, in order, if each is used directly as one feature.
        embedded: Whether the vectors are embeddings of text or images.
    """

    field: str
    vector: str | None
    # This applies if `vector` is None. It is empty if the features depend on statistics of all
    # rows, as when categories are one-hot encoded.
    columns: tuple[str, ...]
    embedded: bool


@dataclass(frozen=True)
class ColumnUsage:
    """A record of which of the input's columns a run uses, and which it leaves out.

    The records of several batches can be merged.

    Attributes:
        features: The columns that are read as features. Columns that were chosen automatically may
            still be left out later, for example if they turn out to be constant.
        sources: For each feature matrix that the job builds, the input columns that it is made
            from.
        left_out: The columns that were passed over without being read, each with the reason.
        unused_text: The text columns that were ignored when the features were chosen automatically.
    """

    # Merging is needed because batches of dicts may differ in their keys.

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

"""The form in which `--match words` compares rows: a set of shingles for each compared column."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, Ragged
from subsieve.base.joined_text import split_columns
from subsieve.geometry.shingles import Shingling, is_blank


@dataclass(frozen=True)
class ColumnSets:
    """Some rows, each with a set of shingles for each column. It can be indexed by row.

    Attributes:
        columns: The hashed shingles of each column, with a row of the `Ragged` for each row.
    """

    columns: tuple[Ragged, ...]

    @staticmethod
    def of(texts: pa.Array, shingling: Shingling) -> "ColumnSets":
        """Cut `texts` into shingles. Running text is first split into its columns."""
        columns = split_columns(texts) if shingling.of_words else [texts]
        return ColumnSets(tuple(shingling(column) for column in columns))

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, index: Array | slice) -> "ColumnSets":
        return ColumnSets(tuple(sets[index] for sets in self.columns))

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    @property
    def nbytes(self) -> int:
        return sum(sets.nbytes for sets in self.columns)

    @property
    def mean_length(self) -> float:
        """The average number of shingles in a row, over all its columns together."""
        return sum(len(sets.codes) for sets in self.columns) / len(self)

    @property
    def blank(self) -> Array:
        """A mask of the rows that have nothing but white space in every column."""
        return np.asarray(np.all([is_blank(sets) for sets in self.columns], axis=0))

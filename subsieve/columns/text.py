"""Reads columns of free text, and embeds each row's text as a feature vector.

`EmbeddedText` does that work, and the package `embedding` runs the model. `EmbeddedColumns` embeds
each column by itself, for finding duplicates. The base class `Embedded` holds the code that is also
used for embedding images.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base import match_tables
from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.arrow import is_blank
from subsieve.base.hashing import hash_column
from subsieve.columns.base import RowFaults
from subsieve.columns.cell_text import named_columns, row_texts
from subsieve.columns.embedding.embedder import Embedder
from subsieve.columns.embedding.models import Embeddings
from subsieve.columns.embedding.scripts import in_other_script
from subsieve.columns.image_files import IMAGE_NAME
from subsieve.columns.patterns import matches
from subsieve.columns.remarks import CONTENT, REMARK, EmbeddingRemark
from subsieve.columns.schema import Schema
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError

# The most rows in a block whose text is embedded. Blocks are usually sized in bytes, but a text is
# far smaller than its vector. The value is a guess.
BLOCK_ROWS = 8192
# The most texts in one call of the embedder: in general, and for a Hugging Face model. Results are
# cached after each call. Both values are guesses.
_CALL_ROWS, _NAMED_CALL_ROWS = 1024, 256

# The indexes of some rows of a table, and the embeddings of those rows.
EmbeddedBatch = tuple[Array, Embeddings]


@dataclass(frozen=True)
class Embedded(Vectors):
    """The base class of the column readers that embed text or images as feature vectors.

    Attributes:
        vector: The names of the text or image columns to embed, with commas between them. The
            attribute is inherited from `Vectors`, where it names the column that holds the vectors.
        embedder: The model and its cache.
        widths: The vector lengths that the embedder has returned so far. More than one is an error.
    """

    embedder: Embedder = field(default_factory=Embedder)
    widths: set[int] = field(default_factory=set, compare=False)

    def _to_matrix(self, parts: list[EmbeddedBatch], remarks: Array, faults: RowFaults) -> Matrix:
        """Combine batches of embeddings into one checked matrix, with a row for each table row.

        Each of `parts` is (row indexes, their embeddings). A row that is in no part gets zeros, and
        the caller must have recorded it as unusable in `faults`.

        `remarks` holds a warning flag for each row. This method adds the flag for truncated texts,
        and stores the array in `faults.extra_columns` for the report.
        """
        faults.extra_columns[REMARK] = remarks
        if not parts:
            return np.zeros((len(remarks), 0), np.float32)
        self.widths.update(embeddings.vectors.shape[1] for _, embeddings in parts)
        self.embedder.require_one_width(self.widths)
        dtype = np.result_type(np.float32, *{embeddings.vectors.dtype for _, embeddings in parts})
        matrix = np.zeros((len(remarks), max(self.widths)), dtype)
        for rows, embeddings in parts:
            matrix[rows] = embeddings.vectors
            remarks[rows[embeddings.cut]] = EmbeddingRemark.CUT
        unusable = np.asarray(~np.isfinite(matrix).all(axis=1))
        faults.note(unusable, self.vector or "", "has an embedding that holds NaN or infinity")
        return self._check_and_convert(matrix, faults)


@dataclass(frozen=True)
class EmbeddedText(Embedded):
    """Reads each row's text, and embeds it as a feature vector.

    Attributes:
        texts: The columns whose cells are joined to form the text, a line each.
        lowercase: Whether the text is converted to lower case before it is embedded.
    """

    texts: tuple[str, ...] = ()
    lowercase: bool = False

    def resolve(self, schema: Schema) -> "EmbeddedText":
        columns = named_columns(self.vector or "", schema)
        for column in columns:
            if column.kind in ("vector", "sparse"):
                raise InputError(
                    f"{schema.origin}, column {column.name!r}: holds lists of numbers, not text"
                )
        self.embedder.require()
        names = tuple(column.name for column in columns)
        return replace(self, vector=",".join(names), texts=names, widths=set())

    def wanted(self) -> Mapping[str, str]:
        return dict.fromkeys(self.texts, "raw")

    def extract(self, table: pa.Table, faults: RowFaults) -> Matrix:
        texts = self._whole_texts(table, faults)
        return self._to_matrix(self._embed(texts), self._remarks(texts), faults)

    def _texts(self, table: pa.Table, names: Sequence[str], faults: RowFaults) -> pa.Array:
        texts = row_texts(table, names, faults)
        return pc.utf8_lower(texts) if self.lowercase else texts

    def _whole_texts(self, table: pa.Table, faults: RowFaults) -> pa.Array:
        """Return each row's text from all its columns, and record the empty rows in `faults`."""
        texts = self._texts(table, self.texts, faults)
        faults.note(is_blank(texts), self.vector or "", "is empty")
        if self.embedder.is_named:
            faults.extra_columns[CONTENT] = hash_column(texts)
        return texts

    def _embed(self, texts: pa.Array) -> list[EmbeddedBatch]:
        """Return the embeddings of those of `texts` that are not blank."""
        good, step = np.flatnonzero(~is_blank(texts)), _CALL_ROWS
        if self.embedder.is_named:
            # Such a model pads a batch to its longest text, so batch texts of similar length.
            lengths = np.asarray(pc.utf8_length(texts))[good]
            good, step = good[np.argsort(-lengths, kind="stable")], _NAMED_CALL_ROWS
        calls = (good[span] for span in spans(len(good), step))
        return [(rows, self.embedder.of_texts(texts.take(rows).to_pylist())) for rows in calls]

    def _remarks(self, texts: pa.Array) -> Array:
        """Return an integer flag for each text that may embed badly, so the report can warn.

        One flag is for text in all capitals, which the default model embeds far from the same text
        in lower case. The others are for text that is not in the Latin alphabet, and for text that
        looks like the path of an image. Other texts get 0, and so do all texts if the user chose a
        different model.
        """
        remarks = np.zeros(len(texts), np.uint8)
        if self.embedder.given is None:
            all_capitals = np.asarray(pc.utf8_is_upper(texts)) & matches(texts, r"\p{Lu}{3}")
            remarks[all_capitals] = EmbeddingRemark.CAPITALS
            remarks[in_other_script(texts)] = EmbeddingRemark.OTHER_SCRIPT
            remarks[matches(texts, f"^{IMAGE_NAME}$")] = EmbeddingRemark.IMAGE_PATH
        return remarks


@dataclass(frozen=True)
class EmbeddedColumns(EmbeddedText):
    """Embeds each of several text columns by itself, so that a long one cannot hide a short one.

    `extract` returns the vectors as the table that `ColumnsMatchRule` compares.
    """

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        remarks = self._remarks(self._whole_texts(table, faults))
        columns = [self._texts(table, [name], faults) for name in self.texts]
        matrices = [self._to_matrix(self._embed(texts), remarks, faults) for texts in columns]
        # A blank cell gets a direction of its own, so that it is like another blank cell and unlike
        # any text. A column that is blank throughout has a matrix of width 0, and needs padding.
        width = max(matrix.shape[1] for matrix in matrices)
        return match_tables.of_text_columns(
            [
                np.column_stack([np.pad(m, ((0, 0), (0, width - m.shape[1]))), is_blank(texts)])
                for m, texts in zip(matrices, columns, strict=True)
            ]
        )

"""Feature vectors from free text."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.hashing import hash_column
from subsieve.columns.base import RowFaults
from subsieve.columns.embedding.embedder import Embedder
from subsieve.columns.embedding.models import Embeddings
from subsieve.columns.image_files import IMAGE_NAME
from subsieve.columns.patterns import matches
from subsieve.columns.remarks import CONTENT, REMARK, EmbeddingRemark
from subsieve.columns.schema import Schema
from subsieve.columns.texts import named_columns, row_texts
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError

BLOCK_ROWS = 8192  # a text is far smaller than its vector, so its bytes cannot size a block
_CALL_ROWS, _NAMED_CALL_ROWS = 1024, 256

Part = tuple[Array, Embeddings]  # some rows of a table, and their embeddings


@dataclass(frozen=True)
class Embedded(Vectors):
    """What a model makes of each row. `vector` names its columns, with commas between them."""

    embedder: Embedder = field(default_factory=Embedder)
    widths: set[int] = field(default_factory=set, compare=False)  # that the embedder has given

    def _assembled(self, parts: list[Part], remarks: Array, faults: RowFaults) -> Matrix:
        """Rows that are in no part are faults."""
        faults.beside[REMARK] = remarks
        if not parts:
            return np.zeros((len(remarks), 0), np.float32)
        self.widths.update(own.vectors.shape[1] for _, own in parts)
        self.embedder.require_one_width(self.widths)
        dtype = np.result_type(np.float32, *{own.vectors.dtype for _, own in parts})
        matrix = np.zeros((len(remarks), max(self.widths)), dtype)
        for rows, own in parts:
            matrix[rows] = own.vectors
            remarks[rows[own.cut]] = EmbeddingRemark.CUT
        unusable = np.asarray(~np.isfinite(matrix).all(axis=1))
        faults.note(unusable, self.vector or "", "has an embedding that holds NaN or infinity")
        return self._checked(matrix, faults)


@dataclass(frozen=True)
class EmbeddedText(Embedded):
    """The embedding of the text in the columns `texts`."""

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
        texts = row_texts(table, self.texts, faults)
        texts = pc.utf8_lower(texts) if self.lowercase else texts
        empty = np.asarray(pc.equal(pc.utf8_trim_whitespace(texts), ""))
        faults.note(empty, self.vector or "", "is empty")
        good, step = np.flatnonzero(~empty), _CALL_ROWS
        if self.embedder.is_named:  # it pads a batch to its longest text
            lengths = np.asarray(pc.utf8_length(texts))[good]
            good, step = good[np.argsort(-lengths, kind="stable")], _NAMED_CALL_ROWS
            faults.beside[CONTENT] = hash_column(texts)
        calls = (good[span] for span in spans(len(good), step))
        parts = [(rows, self.embedder.of_texts(texts.take(rows).to_pylist())) for rows in calls]
        return self._assembled(parts, self._remarks(texts), faults)

    def _remarks(self, texts: pa.Array) -> Array:
        remarks = np.zeros(len(texts), np.uint8)
        if self.embedder.given is None:
            shouted = np.asarray(pc.utf8_is_upper(texts)) & matches(texts, r"\p{Lu}{3}")
            remarks[shouted] = EmbeddingRemark.CAPITALS
            remarks[matches(texts, f"^{IMAGE_NAME}$")] = EmbeddingRemark.IMAGE_PATH
        return remarks

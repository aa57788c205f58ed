"""Feature vectors from free text."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.arrow import is_text, single_array
from subsieve.columns import embedders
from subsieve.columns.base import ColumnError, Faults
from subsieve.columns.schema import Schema
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError

BLOCK_ROWS = 8192  # a text is far smaller than its vector, so its bytes cannot size a block
_CALL_ROWS = 1024


@dataclass(frozen=True)
class Embedded(Vectors):
    """The embedding of each text in the column `vector`."""

    embedder: embedders.Embedder = None
    widths: set[int] = field(default_factory=set, compare=False)  # that the embedder has given

    def resolve(self, schema: Schema) -> "Embedded":
        column = schema.find(self.vector or "")
        if column.kind in ("vector", "sparse", "list"):
            raise InputError(f"{schema.origin}, column {column.name!r}: holds lists, not text")
        embedders.require(self.embedder)
        return replace(self, vector=column.name, widths=set())

    def wanted(self) -> Mapping[str, str]:
        return {self.vector or "": "raw"}

    def extract(self, table: pa.Table, faults: Faults) -> Matrix:
        name = self.vector or ""
        texts = single_array(table[name])
        if not is_text(texts.type):
            try:
                texts = pc.if_else(texts.is_null(nan_is_null=True), None, texts.cast(pa.string()))
            except pa.ArrowException:
                raise InputError(f"column {name!r} holds {texts.type}, not text") from None
        texts = texts.cast(pa.large_string()).fill_null("")
        empty = np.asarray(pc.equal(pc.utf8_trim_whitespace(texts), ""))
        faults.note(empty, name, "is empty")
        good = np.flatnonzero(~empty)
        parts = [self._embed(texts.take(good[span])) for span in spans(len(good), _CALL_ROWS)]
        if not parts:
            return np.zeros((len(table), 0), np.float32)
        matrix = np.zeros((len(table), parts[0].shape[1]), np.result_type(np.float32, *parts))
        matrix[good] = np.concatenate(parts)
        unusable = np.asarray(~np.isfinite(matrix).all(axis=1))
        faults.note(unusable, name, "has an embedding that holds NaN or infinity")
        return self._checked(matrix, faults)

    def _embed(self, texts: pa.Array) -> Array:
        matrix = embedders.embed(self.embedder, texts.to_pylist())
        self.widths.add(matrix.shape[1])
        if len(self.widths) > 1:
            raise ColumnError(
                f"the embedder {embedders.name_of(self.embedder)} gave vectors of "
                f"{min(self.widths):,} and of {max(self.widths):,} values: all need one length"
            )
        return matrix

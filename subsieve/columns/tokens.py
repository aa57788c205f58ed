"""What a chat costs: its number of tokens."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, spans
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.embedding.models import WordLlama
from subsieve.columns.schema import Schema
from subsieve.columns.texts import cell_texts

_CALL_ROWS = 1024


@dataclass(frozen=True)
class TokenCounts(Field):
    """Those of all turns, the system's too, by the tokenizer of the default model."""

    column: str

    def resolve(self, schema: Schema) -> "TokenCounts":
        WordLlama().require("counting the tokens of a chat")
        return TokenCounts(schema.find(self.column).name)

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        texts = cell_texts(table[self.column], self.column, faults, unspoken=()).to_pylist()
        calls = (WordLlama().tokens(texts[span]) for span in spans(len(texts), _CALL_ROWS))
        counts = np.array([len(tokens) for call in calls for tokens in call], np.float64)
        faults.note(counts == 0, self.column, "is empty")
        return counts

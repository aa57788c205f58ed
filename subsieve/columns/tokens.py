"""Counts the tokens of each chat, so that a column of chats can serve as `--cost-column`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, spans
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.cell_text import cell_texts
from subsieve.columns.embedding.models import WordLlama
from subsieve.columns.schema import Schema

# The most texts in one call of the tokenizer. The value is a guess.
_CALL_ROWS = 1024


@dataclass(frozen=True)
class TokenCounts(Field):
    """Counts the tokens in each row's chat, for use as the row's cost.

    All turns count, including the system prompt. The tokenizer is that of the default text model.
    """

    column: str

    def resolve(self, schema: Schema) -> "TokenCounts":
        WordLlama().require("counting the tokens of a chat")
        return TokenCounts(schema.find(self.column).name)

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        texts = cell_texts(table[self.column], self.column, faults, skipped_roles=()).to_pylist()
        calls = (WordLlama().tokens(texts[span]) for span in spans(len(texts), _CALL_ROWS))
        counts = np.array([len(tokens) for call in calls for tokens in call], np.float64)
        faults.note(counts == 0, self.column, "is empty")
        return counts

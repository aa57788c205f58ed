"""Reads binary feature vectors from hashes that are written as text, such as "a3f0…" or "0110…".

Perceptual hashes of images and fingerprints of molecules are often stored in this way.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Matrix
from subsieve.base.arrow import bare_digits, single_array, text_bytes
from subsieve.columns.base import RowFaults
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.columns.vectors import Vectors, check_width


@dataclass(frozen=True)
class Bits(Vectors):
    """Reads a hash, written in hexadecimal or binary, as a feature vector of 0s and 1s.

    Attributes:
        vector: The name of the text column that holds the hashes.
        width: The number of bits that each hash must have.
    """

    @staticmethod
    def of(spec: Vectors, column: ColumnInfo, schema: Schema) -> "Bits":
        """Return a reader that turns the hashes in `column` into vectors of 0s and 1s.

        `spec` is a reader of ordinary vectors, whose settings, such as the precision, are copied.
        """
        check_width(column.bits, schema)
        return replace(Bits(**vars(spec)), vector=column.name, columns=None, width=column.bits)

    def resolve(self, schema: Schema) -> "Bits":
        return self

    def wanted(self) -> Mapping[str, str]:
        return {self.vector or "": "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Matrix:
        name, width = self.vector or "", self.width or 0
        cells = single_array(table[name]).cast(pa.large_string())
        faults.note_empty(cells, name)
        cells, matrix = bare_digits(cells.fill_null("")), np.zeros((len(cells), width), np.float32)
        lengths, good = np.asarray(pc.binary_length(cells)), np.zeros(len(cells), bool)
        for digits, bits_per_digit in (("01", 1), ("0-9a-f", 4)):
            fits = np.asarray(pc.match_substring_regex(cells, f"^[{digits}]+$"))
            fits = fits & (lengths * bits_per_digit == width)
            codes = text_bytes(cells.filter(fits))[1]
            values = np.where(codes >= ord("a"), codes - (ord("a") - 10), codes - ord("0"))
            matrix[fits] = np.unpackbits(values[:, None], axis=1)[:, -bits_per_digit:].reshape(
                -1, width
            )
            good |= fits
        faults.note(~good, name, f"is no hash of {width} bits")
        return matrix

"""Arrow tables that carry more than one vector for each row, from the readers to the match rules.

Rows are usually compared by one matrix of vectors. An image also has its fine detail, and a row
with several text columns has a vector for each. A table's column names say which kind it is.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array

_IMAGE_COLUMNS = ["pixels", "detail", "later frames"]


def of_images(vectors: Array, details: list[bytes], digests: Array) -> pa.Table:
    """Return a table with each image's vector, its detail, and the hash of its later frames."""
    columns = [_cells(vectors), pa.array(details, pa.large_binary()), pa.array(digests)]
    return pa.table(columns, names=_IMAGE_COLUMNS)


def is_of_images(table: pa.Table) -> bool:
    return bool(table.column_names == _IMAGE_COLUMNS)


def of_text_columns(matrices: Sequence[Array]) -> pa.Table:
    """Return a table with a column for the vectors of each text column."""
    return pa.table({f"vector {i}": _cells(matrix) for i, matrix in enumerate(matrices)})


def is_of_text_columns(table: pa.Table) -> bool:
    return bool(table.column_names[:1] == ["vector 0"])


def matrix_in(column: pa.ChunkedArray) -> Array:
    """Return the vectors in a column of such a table. Without any rows, they have a width of 0."""
    values = np.asarray(single_array(column).flatten())
    return values.reshape(len(column), len(values) // max(len(column), 1))


def _cells(matrix: Array) -> pa.Array:
    """Return an Arrow array with a list of float32 for each row of `matrix`."""
    offsets = np.arange(len(matrix) + 1) * matrix.shape[1]
    return pa.LargeListArray.from_arrays(offsets, matrix.astype(np.float32).ravel())

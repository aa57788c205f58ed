"""Names and sorts the groups into which `--group-by` splits the rows.

A group's name is the JSON text of its value in the grouping column, so a name is always a string.
Rows whose cell is null or NaN form one group, named "null".
"""

import json
import math

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, indexes_by_label
from subsieve.base.arrow import single_array
from subsieve.errors import InputError


def group_names(column: pa.ChunkedArray) -> tuple[list[str], Array]:
    """Return the group names in a `--group-by` column, and each row's index among those names.

    A name is the JSON text of a value. "null" can occur twice, because it also stands for NaN.
    """
    try:
        encoded = single_array(column).dictionary_encode(null_encoding="encode")
    except pa.ArrowException:
        raise InputError(f"rows cannot be grouped by a column of {column.type}") from None
    values = [None if value != value else value for value in encoded.dictionary.to_pylist()]
    return [json.dumps(value, default=str) for value in values], np.asarray(encoded.indices)


def group_order(group: str) -> tuple[float, str, str]:
    """Return a sort key for `group`, a value of the `--group-by` column encoded as JSON.

    Numbers come first, by size, even if they are stored as text. Other values follow in text order.
    """
    value = json.loads(group or "null")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.inf
    return (math.inf if math.isnan(number) else number), str(value), group


def rows_by_group(column: pa.ChunkedArray) -> dict[str, Array]:
    """Map the name of each group in a `--group-by` column to its row indexes, sorted by group."""
    names, name_of_row = group_names(column)
    # Null and NaN are both named "null", so equal names are merged.
    distinct, group_of_name = np.unique(names, return_inverse=True)
    rows = dict(
        zip(distinct.tolist(), indexes_by_label(group_of_name[name_of_row], 0), strict=False)
    )
    return {name: rows[name] for name in sorted(rows, key=group_order)}

"""A group is named by the JSON of its value. Empty cells make a group of their own."""

import json
import math

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, places_by_label
from subsieve.base.arrow import single_array
from subsieve.errors import InputError


def group_names(column: pa.ChunkedArray) -> tuple[list[str], Array]:
    """The names, and each row's place among them."""
    try:
        encoded = single_array(column).dictionary_encode(null_encoding="encode")
    except pa.ArrowException:
        raise InputError(f"rows cannot be grouped by a column of {column.type}") from None
    values = [None if value != value else value for value in encoded.dictionary.to_pylist()]
    return [json.dumps(value, default=str) for value in values], np.asarray(encoded.indices)


def group_order(group: str) -> tuple[float, str, str]:
    """Numbers by size, also where they are text; then the rest."""
    value = json.loads(group or "null")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.inf
    return (math.inf if math.isnan(number) else number), str(value), group


def rows_by_group(column: pa.ChunkedArray) -> dict[str, Array]:
    """The numbers of each group's rows, with the groups in order."""
    names, places = group_names(column)
    distinct, places_of_names = np.unique(names, return_inverse=True)  # NaN is empty too
    rows = dict(zip(distinct.tolist(), places_by_label(places_of_names[places], 0), strict=False))
    return {name: rows[name] for name in sorted(rows, key=group_order)}

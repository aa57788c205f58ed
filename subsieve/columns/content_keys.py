"""Hashes the values that a split has read from each row, to put the rows in a random order.

An order that follows from the content is the same in a file, in memory and in a PCollection, and
does not change if the input is sorted differently. So the parts are the same too.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import hash_column, hash_value, mix
from subsieve.columns.cell_values import CLASS_VALUES, UNIT_VALUES, hash_values
from subsieve.columns.plain import cells_of, holds_cells
from subsieve.columns.schema import folded


def content_keys(columns: Mapping[str, Any]) -> Array:
    """Return a hash of each row's features and its values for --keep-together and --stratify."""
    hashes = hash_features(columns["x"])
    for name in filter(columns.__contains__, (UNIT_VALUES, CLASS_VALUES)):
        hashes = mix(hashes) + hash_values(columns[name])
    return hashes


def hash_features(features: Any) -> Array:
    """Return a hash of each row of a matrix, or of a table of parsed cells.

    A missing value hashes like an absent column, since each batch of dicts may have other columns.
    """
    if not holds_cells(features):
        return hash_column(features)
    hashes = np.zeros(len(features), np.uint64)
    for name, (_, cells) in cells_of(features).items():
        values, salt = cells.values(), np.frombuffer(hash_value(folded(name))[:8], np.uint64)
        hashes += mix(values ^ salt) * (values != 0)
    return hashes

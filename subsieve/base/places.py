"""Gives each row a pseudo-random place from 0 to 1, by which a sample's rows are partitioned."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import hash_column, mix
from subsieve.base.rows import Rows


def random_places(rows: Rows) -> Array:
    """Return a number from 0 to 1 for each row. The rows in any interval are a random sample."""
    hashes = mix(rows.key ^ hash_column(rows["x"]))  # an id may repeat
    return np.asarray((hashes >> np.uint64(11)) / 2.0**53)

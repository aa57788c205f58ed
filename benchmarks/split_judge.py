"""Measures a split from the table and each row's part, without using subsieve's report."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.contenders import Array

_DIRECTIONS = 1024  # the energy distance is an average over this many random directions


def codes(column: pa.ChunkedArray) -> Array:
    """Number a column's values from 0. A missing value gets a number too."""
    return np.asarray(column.combine_chunks().dictionary_encode(null_encoding="encode").indices)


def numbers(table: pa.Table) -> Array:
    """Return the numeric columns that vary, standardized, with NaN for a missing value."""
    numeric = [c for c in table.columns if pa.types.is_integer(c.type) or c.type == pa.float64()]
    x = np.column_stack([column.cast(pa.float64()).to_numpy() for column in numeric])
    x = x[:, np.nanstd(x, axis=0) > 0]
    return (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)


def categories(table: pa.Table, most: int = 200) -> list[Array]:
    """Return the codes of each text column that has at most `most` values."""
    texts = (c for c in table.columns if pa.types.is_string(c.type))
    return [codes(column) for column in texts if pc.count_distinct(column).as_py() <= most]


def mean_error(x: Array, parts: Array) -> float:
    """Return the distance of a part's mean from 0, averaged over the parts and the columns of x."""
    return float(np.mean([np.abs(np.nanmean(x[parts == p], axis=0)) for p in np.unique(parts)]))


def share_error(values: Array, parts: Array) -> float:
    """Return the largest error in the share of any value in any part, in percentage points."""
    counts = np.zeros((parts.max() + 1, values.max() + 1))
    np.add.at(counts, (parts, values), 1)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return float(100 * np.abs(shares - counts.sum(axis=0) / len(values)).max())


def crossing_groups(groups: Array, parts: Array) -> int:
    """Return how many groups have rows in more than one part."""
    pairs = np.unique(np.stack([groups, parts]), axis=1)
    return int(np.count_nonzero(np.bincount(pairs[0]) > 1))


def energy_distances(x: Array, splits: list[Array]) -> list[float]:
    """Return the energy distance between the two sides of each split, given as a boolean mask.

    In one dimension the energy distance is twice the integral of the squared difference of the two
    distribution functions. In d dimensions it is a constant times the mean of that over all
    directions, which is estimated here from random ones. All splits get the same directions.
    """
    width, rng = x.shape[1], np.random.default_rng(0)
    weights = np.stack([np.where(mask, 1 / mask.sum(), -1 / (~mask).sum()) for mask in splits])
    total = np.zeros(len(splits))
    for direction in rng.standard_normal((_DIRECTIONS, width)):
        projected = x @ (direction / np.linalg.norm(direction))
        order = np.argsort(projected)
        total += np.cumsum(weights[:, order], axis=1)[:, :-1] ** 2 @ np.diff(projected[order])
    constant = math.sqrt(math.pi) * math.exp(math.lgamma((width + 1) / 2) - math.lgamma(width / 2))
    return list(2 * constant * total / _DIRECTIONS)

"""Recognizes rows by their feature values, for rows that have no id.

This is how the rows that a user has already chosen (`--initial`) are found in the input. Such rows
have often been written to a file and read again, so the comparisons allow for the rounding that
this causes.
"""

from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged, widen
from subsieve.base.hashing import hash_column, mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.plain import cells_of, hash_cells, holds_cells

# `about_same` lets two vectors differ by this fraction of the largest entry. The value is a guess.
_VECTOR_TOLERANCE = 1e-2
# The relative error that fast parsers of decimal numbers may make.
_PARSING_ERROR = 2.0**-51


def content_codes(raw: Rows, dtype: Any = np.float64) -> Array:
    """Return a uint64 hash of each row's feature values, for finding equal rows without ids.

    Numbers are rounded to `dtype` first. Every column of `raw` is hashed, except the copy of the
    original input row that is carried along for the output.
    """
    codes = np.zeros(len(raw), np.uint64)
    for name in sorted(raw.columns.keys() - {PAYLOAD}):
        column = raw[name]
        if holds_cells(column):
            hashes = hash_cells(column, dtype)
        else:
            with np.errstate(over="ignore"):
                hashes = hash_column(
                    column.astype(dtype, copy=False) if _is_float64(column) else column
                )
        codes = mix(codes ^ hashes)
    return codes


def matches(raw: Rows, known: Rows, codes: Array) -> Array:
    """Return, for each row of `raw`, the index of the first row of `known` with equal features.

    The index is −1 where there is none. `codes` holds the hashes of the rows of `known`, from
    `content_codes(known, np.float32)`.
    """
    # Rows with equal hashes are then compared in full precision, because float32 cannot tell apart
    # numbers such as nearby timestamps.
    raw_codes, order = content_codes(raw, np.float32), np.argsort(codes, kind="stable")
    places, ends = (np.searchsorted(codes[order], raw_codes, side) for side in ("left", "right"))
    found = np.full(len(raw), -1)
    while len(waiting := np.flatnonzero((found < 0) & (places < ends))):
        others = order[places[waiting]]
        same = _equal_in_float64(raw.without(PAYLOAD).take(waiting), known.take(others))
        found[waiting[same]] = others[same]
        places[waiting] += 1
    return found


def about_same(a: Rows, b: Rows) -> Array:
    """Return a mask that says, for each i, whether row i of `a` roughly equals row i of `b`.

    Dense vectors may differ by 1% of their largest entry, because they may have been rounded or
    embedded a second time. All other columns must be equal in float32.
    """
    same = np.ones(len(a), bool)
    for name, column in a.columns.items():
        other = b[name]
        if (
            isinstance(column, np.ndarray)
            and column.shape == other.shape
            and column.dtype.kind == "f"
        ):
            u, v = (x.reshape(len(a), -1).astype(np.float64) for x in (column, other))
            same &= np.abs(u - v).max(axis=1) <= _VECTOR_TOLERANCE * np.abs(u).max(axis=1)
        else:
            same &= np.equal(*(content_codes(rows.only(name), np.float32) for rows in (a, b)))
    return same


def _is_float64(column: Any) -> bool:
    return bool(getattr(column, "dtype", None) == np.float64)


def _equal_in_float64(a: Rows, b: Rows) -> Array:
    """Return a mask that says, for each i, whether row i has the same numbers in `a` and `b`.

    Only the columns stored as float64 are checked. Tiny differences, such as those from writing a
    number as text and reading it back, are ignored.
    """
    # The caller has already found the rows equal in float32. `_close` defines the tolerance.
    same = np.ones(len(a), bool)
    for name, column in a.columns.items():
        other = b[name]
        if holds_cells(column) and holds_cells(other):
            cells_a, cells_b = cells_of(column), cells_of(other)
            for cell_name in cells_a.keys() & cells_b.keys():
                same &= _close(cells_a[cell_name][1].number, cells_b[cell_name][1].number)
        elif _is_float64(column) and _is_float64(other) and sp.issparse(column):
            width = max(column.shape[1], other.shape[1])
            column, other = widen(column, width), widen(other, width)
            entries = Ragged.nonzeros(column - other)
            if len(entries.codes):
                at = entries.spread(np.arange(len(a))), entries.codes
                same &= entries.row_sums(~_close(column[at], other[at])) == 0
        elif _is_float64(column) and _is_float64(other):
            same &= _close(column, other).reshape(len(a), -1).all(axis=1)
    return same


def _close(a: Array, b: Array) -> Array:
    """Return a mask of where two float64 arrays are equal, apart from printing and parsing errors.

    Two numbers count as equal if they differ only in their last bits, or if one is a float32 value
    and the other is the decimal number that this float32 is printed as.
    """
    close = ~(np.abs(a - b) > _PARSING_ERROR * np.abs(a))
    a, b = a[~close], b[~close]
    with np.errstate(over="ignore"):
        narrow = a.astype(np.float32)
    maybe = (a == narrow) | (b == narrow)
    printed = narrow[maybe].astype(str).astype(np.float64)
    maybe[maybe] = (a[maybe] == printed) | (b[maybe] == printed)
    close[~close] = maybe
    return np.asarray(close)

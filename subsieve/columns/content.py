"""Recognizing rows by their features, also after they were written to a file and read again."""

from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged, widen
from subsieve.base.hashing import hash_column, mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.plain import cells_of, hash_cells, holds_cells

_ROUNDED = 1e-2  # of a vector's largest entry
_LAST_BITS = 2.0**-51  # quick parsers of decimal numbers are off by this share


def content_codes(raw: Rows, dtype: Any = np.float64) -> Array:
    """A hash of what the objective reads from each row, with numbers rounded to `dtype`."""
    codes = np.zeros(len(raw), np.uint64)
    for name in sorted(raw.columns.keys() - {PAYLOAD}):
        column = raw[name]
        if holds_cells(column):
            own = hash_cells(column, dtype)
        else:
            with np.errstate(over="ignore"):
                own = hash_column(column.astype(dtype, copy=False) if _is_wide(column) else column)
        codes = mix(codes ^ own)
    return codes


def matches(raw: Rows, known: Rows, codes: Array) -> Array:
    """For each row, the index of the first `known` row with the same features, or −1.

    `codes` are the known rows' `content_codes` in float32. Rows with the same code are compared
    in full, since float32 cannot tell apart numbers such as close epoch times.
    """
    own, order = content_codes(raw, np.float32), np.argsort(codes, kind="stable")
    places, ends = (np.searchsorted(codes[order], own, side) for side in ("left", "right"))
    found = np.full(len(raw), -1)
    while len(waiting := np.flatnonzero((found < 0) & (places < ends))):
        others = order[places[waiting]]
        same = _same(raw.without(PAYLOAD).take(waiting), known.take(others))
        found[waiting[same]] = others[same]
        places[waiting] += 1
    return found


def about_same(a: Rows, b: Rows) -> Array:
    """Compare a[i] with b[i]. Dense vectors may have been rounded, or embedded once more."""
    same = np.ones(len(a), bool)
    for name, own in a.columns.items():
        other = b[name]
        if isinstance(own, np.ndarray) and own.shape == other.shape and own.dtype.kind == "f":
            u, v = (each.reshape(len(a), -1).astype(np.float64) for each in (own, other))
            same &= np.abs(u - v).max(axis=1) <= _ROUNDED * np.abs(u).max(axis=1)
        else:
            same &= np.equal(*(content_codes(each.only(name), np.float32) for each in (a, b)))
    return same


def _is_wide(column: Any) -> bool:
    return bool(getattr(column, "dtype", None) == np.float64)


def _same(a: Rows, b: Rows) -> Array:
    """Compare a[i] with b[i], which are equal in float32. A float32 column needs no more."""
    same = np.ones(len(a), bool)
    for name, own in a.columns.items():
        other = b[name]
        if holds_cells(own) and holds_cells(other):
            ours, theirs = cells_of(own), cells_of(other)
            for column in ours.keys() & theirs.keys():
                same &= _close(ours[column][1].number, theirs[column][1].number)
        elif _is_wide(own) and _is_wide(other) and sp.issparse(own):
            width = max(own.shape[1], other.shape[1])
            own, other = widen(own, width), widen(other, width)
            entries = Ragged.nonzeros(own - other)
            if len(entries.codes):
                at = entries.spread(np.arange(len(a))), entries.codes
                same &= entries.row_sums(~_close(own[at], other[at])) == 0
        elif _is_wide(own) and _is_wide(other):
            same &= _close(own, other).reshape(len(a), -1).all(axis=1)
    return same


def _close(a: Array, b: Array) -> Array:
    """Equal but for the last bits, or one is a float32 and the other is how that is printed."""
    close = ~(np.abs(a - b) > _LAST_BITS * np.abs(a))
    a, b = a[~close], b[~close]
    with np.errstate(over="ignore"):
        narrow = a.astype(np.float32)
    maybe = (a == narrow) | (b == narrow)
    printed = narrow[maybe].astype(str).astype(np.float64)
    maybe[maybe] = (a[maybe] == printed) | (b[maybe] == printed)
    close[~close] = maybe
    return np.asarray(close)

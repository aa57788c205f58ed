"""64-bit hashes of numbers, text and whole rows, which are the same in every process.

They give rows their random order, turn ids, graph nodes and items into integer codes, and recognize
equal rows. Python's `hash` cannot do that, because it differs between processes. Changing a hash
function here changes which rows a given seed picks.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged, segment_sums
from subsieve.base.arrow import is_list, is_text, list_lengths, single_array, text_bytes
from subsieve.base.compiled import compiled

# `label_codes` sets this bit in every code that is a hash, so that no hash equals the code of a
# plain number.
TEXT_BIT = np.uint64(1 << 63)
# Every number with this many digits is below TEXT_BIT.
_MAX_DIGITS = 18
# These two constants and _ROUNDS are those of the SplitMix64 random generator.
_GOLDEN, _LAST_SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(31)
# The bits of −0.0 in float32.
_MINUS_ZERO = np.uint64(1 << 31)
_ROUNDS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
)


def mix(values: Array) -> Array:
    """Hash each 64-bit integer with SplitMix64. Different inputs always give different hashes."""
    z = values.astype(np.uint64)
    z += _GOLDEN
    for shift, factor in _ROUNDS:
        z ^= z >> shift
        z *= factor
    z ^= z >> _LAST_SHIFT
    return z


def seeded(codes: Array, seed: int) -> Array:
    """Hash each 64-bit integer with a seed. Sorting by the result shuffles the integers.

    For a given seed, different integers always give different hashes.
    """
    return mix(mix(codes) ^ mix(mix(np.array([seed % 2**64], np.uint64))))


def is_first(hashes: Array) -> Array:
    """Return a boolean mask that is true at the first occurrence of each distinct hash.

    `sort` is several times as fast as `argsort`, so each hash's index replaces its low bits before
    sorting. The few hashes that differ only in those bits are told apart afterwards.
    """
    low = np.uint64((1 << len(hashes).bit_length()) - 1)
    packed = hashes & ~low | np.arange(len(hashes), dtype=np.uint64)
    packed.sort()
    alike = np.flatnonzero((packed[1:] ^ packed[:-1]) <= low)
    later, earlier = (packed[alike + 1] & low).view(np.int64), (packed[alike] & low).view(np.int64)
    first = np.ones(len(hashes), bool)
    first[later] = False
    if len(unequal := later[hashes[later] != hashes[earlier]]):
        among = np.flatnonzero(np.isin(hashes & ~low, hashes[unequal] & ~low))
        first[among] = False
        first[among[np.unique(hashes[among], return_index=True)[1]]] = True
    return first


def label_codes(column: Any) -> Array:
    """Turn each value in an Arrow column of ids, graph nodes or words into a uint64.

    A nonnegative integer of up to 18 digits stands for itself, so the number 12 and the text "12"
    both give 12. Any other value gives a hash. Hashes have the high bit `TEXT_BIT` set, so they
    never collide with those integers.
    """
    array = single_array(column)
    if len(array) == 0:
        return np.zeros(0, np.uint64)
    if pa.types.is_integer(array.type) and not array.null_count:
        numbers = np.asarray(array)
        if numbers.min() >= 0 and int(numbers.max()) < 10**_MAX_DIGITS:
            return numbers.astype(np.uint64)
    if pa.types.is_nested(array.type) or "binary" in str(array.type):
        return hash_column(array) | TEXT_BIT
    text = array.cast(pa.large_string()).fill_null("")
    length = np.asarray(pc.binary_length(text))
    plain = np.asarray(pc.ascii_is_decimal(text)) & (length <= _MAX_DIGITS)
    plain &= (length == 1) | ~np.asarray(pc.starts_with(text, "0"))
    codes = np.empty(len(text), np.uint64)
    codes[plain] = np.asarray(text.filter(plain).cast(pa.uint64()))
    if not plain.all():
        names = text.filter(~plain).dictionary_encode()
        codes[~plain] = (_hash_text(names.dictionary) | TEXT_BIT)[np.asarray(names.indices)]
    return codes


def hash_column(column: Any) -> Array:
    """Return a uint64 hash of each row of a column.

    The column may be a numpy array, a CSR array, a `Ragged`, or an Arrow table or column.
    """
    if isinstance(column, pa.Table):
        hashes = np.zeros(len(column), np.uint64)
        for name in sorted(column.column_names):
            hashes = mix(hashes ^ hash_column(column[name]))
        return hashes
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return _hash_arrow(single_array(column))
    if sp.issparse(column):
        column = Ragged.nonzeros(column)
    if isinstance(column, Ragged):
        entries = mix(mix(column.codes) ^ _bits(column.values))
        return mix(segment_sums(entries, column.offsets))
    if column.ndim == 1:
        return mix(column if column.dtype.kind in "iu" else _bits(column))
    weights, sums = mix(np.arange(column.shape[1])) | np.uint64(1), np.empty(len(column), np.uint64)
    _weighted_bit_sums(
        column.view(np.uint32) if column.dtype == np.float32 else _bits(column), weights, sums
    )
    return mix(sums)


@compiled
def _weighted_bit_sums(bits: Array, weights: Array, sums: Array) -> None:
    """Write Σⱼ weights[j]·bits[i, j] modulo 2⁶⁴ to sums[i], as a step in hashing matrix row i.

    `bits` holds the bit patterns of the matrix's numbers. The pattern of −0.0 counts as 0.
    """
    for i in range(len(bits)):
        total = np.uint64(0)
        for j in range(len(weights)):
            pattern = np.uint64(bits[i, j])
            total += weights[j] * (pattern if pattern != _MINUS_ZERO else np.uint64(0))
        sums[i] = total


def hash_value(value: Any) -> bytes:
    """Return a 16-byte hash of any Python value.

    The hash depends on the value's content, and not on its address or its layout in memory.
    """
    digest = hashlib.blake2b(digest_size=16)
    if sp.issparse(value):
        value = dict(zip(value.tocsr().indices.tolist(), value.tocsr().data.tolist(), strict=True))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping | set | frozenset):
        members = value.items() if isinstance(value, Mapping) else value
        digest.update(b"{" + b"".join(sorted(map(hash_value, members))))
    elif isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if kinds == {float}:
            digest.update(b"<" + np.array(value).tobytes())
        elif kinds <= {int, float, str}:
            digest.update(ascii(list(value)).encode())
        else:
            digest.update(b"[" + b"".join(map(hash_value, value)))
    elif isinstance(value, bytes):
        digest.update(b"b" + value)
    elif not isinstance(value, str) and " at 0x" in repr(value):  # its repr has an address
        digest.update(hash_value(getattr(value, "__dict__", type(value).__name__)))
    else:
        digest.update(repr(value).encode(errors="backslashreplace"))
    return digest.digest()


def _bits(values: Array) -> Array:
    """Return an unsigned integer made from the bits of each float, ready for hashing.

    A value that float32 can hold exactly gives the same integer in float32 and in float64.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = values.astype(np.float32, copy=False) + np.float32(0)  # −0 is 0
        if values.dtype == np.float32:
            return narrow.view(np.uint32)
        rest = (values.astype(np.float64, copy=False) - narrow + 0.0).view(np.uint64)
    return np.asarray(narrow.view(np.uint32) + np.where(rest, mix(rest), np.uint64(0)))


def _hash_sequences(elements: Array, offsets: Array) -> Array:
    """Return an order-sensitive hash of each sequence elements[offsets[i]:offsets[i + 1]]."""
    lengths = np.diff(offsets)
    places = np.arange(len(elements)) - np.repeat(offsets[:-1], lengths)
    weights = mix(np.arange(lengths.max(initial=0))) | np.uint64(1)
    return mix(segment_sums(elements * weights[places], offsets) ^ mix(lengths))


def _hash_text(array: pa.Array) -> Array:
    offsets, data = text_bytes(array)
    return _hash_sequences(data, offsets)


def _hash_arrow(array: pa.Array) -> Array:
    """Return a uint64 hash of each cell of an Arrow array of any type."""
    kind = array.type
    if len(array) == 0:
        return np.zeros(0, np.uint64)
    if pa.types.is_floating(kind):
        return mix(np.asarray(array.cast(pa.float64()).fill_null(np.nan)).view(np.uint64))
    if pa.types.is_integer(kind):
        # An integer that a float can hold exactly gets the same hash as that float.
        integers = np.asarray(array.fill_null(0))
        large = np.abs(integers.astype(np.float64)) >= 2**53
        return np.where(large, mix(integers), _hash_arrow(array.cast(pa.float64(), safe=False)))
    if is_text(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return _hash_text(array)
    if is_list(kind):
        offsets = np.concatenate([[0], np.cumsum(list_lengths(array))])
        return _hash_sequences(hash_column(array.flatten()), offsets)
    if pa.types.is_struct(kind):
        return hash_column(pa.table(array.flatten(), names=[field.name for field in kind]))
    return np.frombuffer(b"".join(hash_value(v)[:8] for v in array.to_pylist()), np.uint64)

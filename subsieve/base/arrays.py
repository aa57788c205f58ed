"""Array types, and the few operations that treat dense, sparse and ragged rows alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from subsieve.base import sparse as sp
from subsieve.base.compiled import compiled

Array: TypeAlias = npt.NDArray[Any]
Matrix: TypeAlias = Any  # a 2-D array, or a CSR array whose missing columns are zero
Index: TypeAlias = Array | slice
LEAST_AMOUNT = float(np.finfo(np.float32).tiny)


@dataclass(frozen=True)
class CompactlyPickled:
    """An array that is pickled in a smaller type if it fits one, and comes back as it was."""

    array: Array

    def __reduce__(self) -> tuple[Any, ...]:
        with np.errstate(invalid="ignore"):
            small = self.array.astype(np.int8 if self.array.dtype.kind == "f" else np.uint32)
        return np.asarray, (small if (small == self.array).all() else self.array, self.array.dtype)


@dataclass(frozen=True)
class Ragged:
    """Rows of (code, value) entries, where a code is any integer: a column, an item, a node."""

    offsets: Array  # row i holds entries offsets[i]:offsets[i + 1], and offsets[0] is 0
    codes: Array
    values: Array

    @staticmethod
    def of(lengths: Array, codes: Array, values: Array) -> "Ragged":
        offsets = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=offsets[1:])
        return Ragged(offsets, codes, values)

    @staticmethod
    def nonzeros(matrix: Matrix) -> "Ragged":
        """The entries of a matrix that are not zero, with their columns as codes."""
        if sp.issparse(matrix):
            entries = Ragged(matrix.indptr.astype(np.int64), matrix.indices, matrix.data)
            return entries.keep(matrix.data != 0)
        return Ragged.where(matrix != 0, matrix)

    @staticmethod
    def where(mask: Array, matrix: Array) -> "Ragged":
        flat, starts = np.flatnonzero(mask), np.arange(len(matrix) + 1) * matrix.shape[1]
        offsets, values = np.searchsorted(flat, starts), matrix.ravel().take(flat)
        flat -= np.repeat(starts[:-1], offsets[1:] - offsets[:-1])
        return Ragged(offsets, flat.astype(np.int32), values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ragged, (self.offsets, CompactlyPickled(self.codes), CompactlyPickled(self.values))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Index) -> "Ragged":
        if isinstance(index, slice):
            start, stop, _ = index.indices(len(self))
            span = slice(self.offsets[start], self.offsets[stop])
            offsets = self.offsets[start : stop + 1] - span.start
            return Ragged(offsets, self.codes[span], self.values[span])
        starts = self.offsets[index]
        lengths = self.offsets[index + 1] - starts
        ends = np.cumsum(lengths)
        entries = np.repeat(starts - ends + lengths, lengths)
        entries += np.arange(len(entries))
        return Ragged.of(lengths, self.codes.take(entries), self.values.take(entries))

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    @property
    def lengths(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def nbytes(self) -> int:
        return self.offsets.nbytes + self.codes.nbytes + self.values.nbytes

    def spread(self, per_row: Array) -> Array:
        """Repeat a value per row for each of that row's entries."""
        return np.repeat(per_row, self.lengths, axis=0)

    def row_sums(self, per_entry: Array) -> Array:
        return segment_sums(per_entry.astype(np.float64, copy=False), self.offsets)

    def transposed(self, count: int) -> "Ragged":
        """For each code below `count`, the numbers of the rows that have it, and their values."""
        lengths, size = np.bincount(self.codes, minlength=count), len(self.codes)
        other = Ragged.of(lengths, np.empty(size, np.int32), np.empty(size, self.values.dtype))
        places = other.offsets[:-1].copy()
        _scatter(self.offsets, self.codes, self.values, places, other.codes, other.values)
        return other

    def keep(self, mask: Array) -> "Ragged":
        if mask.all():
            return self
        kept = np.flatnonzero(mask)
        offsets = np.searchsorted(kept, self.offsets)
        return Ragged(offsets, self.codes.take(kept), self.values.take(kept))


@compiled
def _scatter(
    offsets: Array, codes: Array, values: Array, places: Array, rows: Array, moved: Array
) -> None:
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            place = places[codes[entry]]
            rows[place], moved[place] = row, values[entry]
            places[codes[entry]] = place + 1


@dataclass(frozen=True)
class CompensatedSum:
    """A compensated sum of vectors: it carries its rounding error, so order hardly matters."""

    rounded: Array
    error: Array = field(default_factory=lambda: np.zeros(0))

    def __add__(self, other: "CompensatedSum") -> "CompensatedSum":
        width = max(len(self.rounded), len(other.rounded))
        a, b = widen(self.rounded, width), widen(other.rounded, width)
        rounded = a + b
        from_b = rounded - a
        lost = (a - (rounded - from_b)) + (b - from_b)
        return CompensatedSum(rounded, add_padded(lost, add_padded(self.error, other.error)))

    @staticmethod
    def of_columns(matrix: Matrix) -> "CompensatedSum":
        """Column sums of entries of at least 0. A huge entry does not round away the rest."""
        sums = column_sums(matrix)
        if sp.issparse(matrix):
            dwarfing = matrix.data > 0.999 * sums[matrix.indices]
            parts = [with_entries(matrix, matrix.data * each) for each in (dwarfing, ~dwarfing)]
            return CompensatedSum(*map(column_sums, parts))
        columns, rest = np.flatnonzero(matrix.max(axis=0) > 0.999 * sums), np.zeros(len(sums))
        own = matrix[:, columns]
        dwarfing = own > 0.999 * sums[columns]
        sums[columns], rest[columns] = column_sums(own * dwarfing), column_sums(own * ~dwarfing)
        return CompensatedSum(sums, rest)

    def times(self, factor: float) -> "CompensatedSum":
        return CompensatedSum(self.rounded * factor, self.error * factor)

    @property
    def value(self) -> Array:
        return add_padded(self.rounded, self.error)


def segment_sums(values: Array, offsets: Array) -> Array:
    """Sum values[offsets[i]:offsets[i + 1]] for each i. Empty segments give 0."""
    sums = np.zeros(len(offsets) - 1, values.dtype)
    filled = offsets[1:] > offsets[:-1]
    if len(values):
        sums[filled] = np.add.reduceat(values, offsets[:-1][filled])
    return sums


def take(column: Any, index: Index) -> Any:
    """Rows of an array, a CSR array, a Ragged or an Arrow table."""
    if isinstance(column, pa.Table) and not isinstance(index, slice):
        return column.take(pa.array(index, pa.int64()))
    return column[index]


def compact(column: Any) -> Any:
    """Copy a slice of an Arrow table, which would else be pickled with all that it was cut from."""
    if isinstance(column, pa.Table) and column.get_total_buffer_size() > 1.5 * column.nbytes:
        return take(column, np.arange(len(column)))
    return column


def concat(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, pa.Table):
        return pa.concat_tables(parts, promote_options="permissive")
    if isinstance(first, Ragged):
        names = ("lengths", "codes", "values")
        return Ragged.of(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))
    if sp.issparse(first):
        width = max(part.shape[1] for part in parts)
        return sp.vstack([widen(part, width) for part in parts], format="csr")
    return np.concatenate(parts)


def nbytes(column: Any) -> int:
    if sp.issparse(column):
        return int(column.data.nbytes + column.indices.nbytes + column.indptr.nbytes)
    return int(column.nbytes)


def widen(values: Any, width: int) -> Any:
    """Pad a vector or a CSR array with zero columns, up to at least `width`."""
    if values.shape[-1] >= width:
        return values
    if sp.issparse(values):
        parts = (values.data, values.indices, values.indptr)
        return sp.csr_array(parts, shape=(values.shape[0], width))
    return np.pad(values, (0, width - len(values)))


def add_padded(a: Array, b: Array) -> Array:
    """Add two vectors, reading the shorter one's missing end as zeros."""
    total: Array = widen(a, len(b)) + widen(b, len(a))
    return total


def with_entries(matrix: Matrix, data: Array) -> Matrix:
    """A CSR array with the same pattern as `matrix`, and other values."""
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def column_sums(matrix: Matrix, weights: Array | None = None) -> Array:
    """Σᵤ weights[u]·matrix[u], in float64."""
    if sp.issparse(matrix):
        data = matrix.data
        if weights is not None:
            data = data * np.repeat(weights, np.diff(matrix.indptr))
        return np.asarray(np.bincount(matrix.indices, data, matrix.shape[1]), np.float64)
    if weights is None:
        return np.asarray(np.einsum("ij->j", matrix, dtype=np.float64))
    return np.asarray(np.einsum("i,ij->j", weights, matrix, dtype=np.float64))


def row_dots(matrix: Matrix, vector: Array) -> Array:
    """matrix @ vector. A row's result does not depend on which rows surround it."""
    if sp.issparse(matrix):
        return np.asarray(widen(matrix, len(vector)) @ widen(vector, matrix.shape[1]))
    scale = float(np.abs(vector).max(initial=0.0))  # keeps the float32 products in range
    if scale == 0:
        return np.zeros(len(matrix))
    dots = np.vecdot(matrix, (vector / scale).astype(matrix.dtype))
    return np.asarray(dots.astype(np.float64) * scale)


def directions(matrix: Matrix) -> Matrix:
    """Rows in float32, for when only directions count. A row that would underflow is scaled up."""
    with np.errstate(over="ignore"):
        narrow = matrix.astype(np.float32, copy=False)
    if matrix.dtype == np.float32 or not (short := squared_norms(narrow) < 1e-60).any():
        return narrow
    if sp.issparse(matrix):
        entries = Ragged(matrix.indptr, matrix.indices, matrix.data)
        exponents = np.frexp(entries.row_sums(np.abs(matrix.data)))[1] * short
        grown = np.ldexp(matrix.data, -entries.spread(exponents))
        return with_entries(matrix, grown.astype(np.float32))
    exponents = np.frexp(np.abs(matrix[short]).max(axis=1, initial=0))[1]
    narrow[short] = np.ldexp(matrix[short], -exponents[:, None])
    return narrow


def amounts(values: Array) -> Array:
    """Numbers of at least 0 in float32. One that is too small for it becomes LEAST_AMOUNT."""
    if values.dtype == np.float32:
        return values
    narrow = values.astype(np.float32)
    narrow[(narrow < LEAST_AMOUNT) & (values > 0)] = LEAST_AMOUNT
    return narrow


def squared_norms(matrix: Matrix) -> Array:
    """‖row‖² for each row, in float64."""
    if sp.issparse(matrix):
        return segment_sums(matrix.data.astype(np.float64) ** 2, matrix.indptr)
    with np.errstate(over="ignore"):
        norms: Array = np.vecdot(matrix, matrix).astype(np.float64)
    extreme = np.flatnonzero((norms < 1e-25) | (norms > 1e35))  # near float32's limits
    if len(extreme):
        norms[extreme] = np.square(matrix[extreme], dtype=np.float64).sum(axis=1)
    return norms


def largest(values: Array, count: int) -> Array:
    """Indexes of the `count` largest values, in index order. Ties go to the lower index."""
    if count >= len(values):
        return np.arange(len(values))
    if count <= 0:
        return np.arange(0)
    cutoff = np.partition(values, -count)[-count]
    chosen = values > cutoff
    chosen[np.flatnonzero(values == cutoff)[: count - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)


def narrowest(numbers: Array) -> Array:
    """Whole numbers of at least 0, in the smallest type that holds one more than each."""
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0)) + 1))


def stable_order(numbers: Array) -> Array:
    """A stable `argsort` of whole numbers of at least 0, several times as fast."""
    bits = len(numbers).bit_length()
    if int(numbers.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(numbers, kind="stable")
    packed = numbers.astype(np.int64) << bits | np.arange(len(numbers))
    packed.sort()
    return np.asarray(packed & ((1 << bits) - 1))


def places_by_label(labels: Array, count: int) -> list[Array]:
    """For each label from 0 up to `count`, the indexes that have it, in order."""
    order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")
    ends = np.cumsum(np.bincount(labels, minlength=max(count, 1))).tolist()
    return [order[start:end] for start, end in pairwise([0, *ends])]


def places_in(rising: Array, values: Array) -> Array:
    """The index of each value in the sorted array `rising`, or −1."""
    if not len(rising):
        return np.full(len(values), -1)
    places = np.searchsorted(rising, values).clip(max=len(rising) - 1)
    return np.where(rising[places] == values, places, -1)


def firsts(values: Array) -> Array:
    """The index of each distinct value's first occurrence, in rising order."""
    return np.sort(np.unique(values, return_index=True)[1])


def ranks_by_label(labels: Array, *keys: Array) -> Array:
    """Each element's place, from 0, among those of its label: by rising `keys`, then by index."""
    order = np.lexsort((*reversed(keys), labels))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return ranks


def group_sums(matrix: Array, labels: Array, count: int) -> Array:
    """The sum of a dense matrix's rows for each label from 0 up to `count`."""
    members = (np.ones(len(labels), matrix.dtype), labels, np.arange(len(labels) + 1))
    return np.asarray(sp.csc_array(members, shape=(count, len(labels))) @ matrix)


def spans(length: int, step: int) -> Iterator[slice]:
    """Slices of `step` elements that cover `length`."""
    step = max(step, 1)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))

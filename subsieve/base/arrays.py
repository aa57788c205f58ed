"""Array types and small array operations that are used throughout subsieve.

A column of a block of rows can be a numpy array, a sparse CSR array, a `Ragged` (rows of varying
length) or an Arrow table. Functions such as `take`, `concat` and `nbytes` accept all four, so that
callers need not tell them apart. The other functions cover sums, norms, sorting and grouping.
"""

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
# The smallest positive float32 that has full precision. Smaller positive weights and features are
# raised to this value, so that they do not round to 0.
LEAST_AMOUNT = float(np.finfo(np.float32).tiny)


@dataclass(frozen=True)
class CompactlyPickled:
    """A wrapper that makes an array smaller to pickle, for sending it between workers.

    Floats are stored as int8 and integers as uint32, if that changes no value. Unpickling returns
    the plain array in its original dtype, without the wrapper.
    """

    array: Array

    def __reduce__(self) -> tuple[Any, ...]:
        with np.errstate(invalid="ignore"):
            small = self.array.astype(np.int8 if self.array.dtype.kind == "f" else np.uint32)
        return np.asarray, (small if (small == self.array).all() else self.array, self.array.dtype)


@dataclass(frozen=True)
class Ragged:
    """A table whose rows vary in length. Each row is a list of (integer code, value) pairs.

    The layout is that of a CSR matrix, except that a code can be any integer, such as a column
    index, the hash of a word or the id of a graph node.

    Attributes:
        offsets: Row i holds the entries from offsets[i] up to offsets[i + 1]. offsets[0] is 0.
        codes: The code of each entry, row after row.
        values: The value of each entry, in the same order.
    """

    offsets: Array
    codes: Array
    values: Array

    @staticmethod
    def of(lengths: Array, codes: Array, values: Array) -> "Ragged":
        """Build rows of varying length from flat arrays of integer codes and their values.

        The first `lengths[0]` (code, value) pairs form row 0, the next `lengths[1]` form row 1, and
        so on.
        """
        offsets = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=offsets[1:])
        return Ragged(offsets, codes, values)

    @staticmethod
    def nonzeros(matrix: Matrix) -> "Ragged":
        """Return, for each matrix row, the list of (column index, value) pairs that are not 0.

        The column indexes are stored in the result's `codes`.
        """
        if sp.issparse(matrix):
            entries = Ragged(matrix.indptr.astype(np.int64), matrix.indices, matrix.data)
            return entries.keep(matrix.data != 0)
        return Ragged.where(matrix != 0, matrix)

    @staticmethod
    def where(mask: Array, matrix: Array) -> "Ragged":
        """Return, for each matrix row, the (column index, value) pairs where `mask` is true.

        `matrix` is dense, and `mask` has the same shape. The column indexes are stored in the
        result's `codes`.
        """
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
        """The number of entries in each row."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def nbytes(self) -> int:
        return self.offsets.nbytes + self.codes.nbytes + self.values.nbytes

    def spread(self, per_row: Array) -> Array:
        """Repeat each row's value once for every entry in that row, and return a flat array.

        For rows with 2 and 1 entries, [a, b] becomes [a, a, b].
        """
        return np.repeat(per_row, self.lengths, axis=0)

    def row_sums(self, per_entry: Array) -> Array:
        """Add up the flat array `per_entry` within each variable-length row, in float64.

        For example, rows of lengths 2 and 1 turn [1, 2, 5] into [3, 5].
        """
        return segment_sums(per_entry.astype(np.float64, copy=False), self.offsets)

    def transposed(self, count: int) -> "Ragged":
        """Return the transpose of these rows, seen as a sparse matrix with `count` columns.

        Each entry's integer code is taken as its column index. Row c of the result lists a (row
        index, value) pair for each entry in column c.
        """
        lengths, size = np.bincount(self.codes, minlength=count), len(self.codes)
        result = Ragged.of(lengths, np.empty(size, np.int32), np.empty(size, self.values.dtype))
        next_free = result.offsets[:-1].copy()
        _scatter(self.offsets, self.codes, self.values, next_free, result.codes, result.values)
        return result

    def keep(self, mask: Array) -> "Ragged":
        """Return the same rows with only the entries for which `mask` is true."""
        if mask.all():
            return self
        kept = np.flatnonzero(mask)
        offsets = np.searchsorted(kept, self.offsets)
        return Ragged(offsets, self.codes.take(kept), self.values.take(kept))


@compiled
def _scatter(
    offsets: Array,
    codes: Array,
    values: Array,
    next_free: Array,
    out_rows: Array,
    out_values: Array,
) -> None:
    """Transpose a sparse matrix in CSR form, writing into `out_rows` and `out_values`.

    `offsets`, `codes` and `values` are the input's row offsets, column indexes and values. The
    output lists each entry's row index and value, column by column. `next_free[c]` is the output
    index for the next entry of column c, and is advanced in place.
    """
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            place = next_free[codes[entry]]
            out_rows[place], out_values[place] = row, values[entry]
            next_free[codes[entry]] = place + 1


@dataclass(frozen=True)
class CompensatedSum:
    """A sum of vectors that keeps track of its floating-point rounding error.

    Workers add up partial sums in an unpredictable order. Carrying the error along makes the total
    almost independent of that order. A shorter vector is padded with zeros.

    Attributes:
        rounded: The sum as ordinary floating-point addition gives it.
        error: What rounding has lost. The total is `rounded` + `error`.
    """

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
        """Return the sum of each column of a matrix whose entries are all at least 0.

        An entry that makes up over 99.9% of its column's sum is kept apart from the other entries,
        so that it does not round them away.
        """
        sums = column_sums(matrix)
        if sp.issparse(matrix):
            dominant = matrix.data > 0.999 * sums[matrix.indices]
            parts = [with_entries(matrix, matrix.data * mask) for mask in (dominant, ~dominant)]
            return CompensatedSum(*map(column_sums, parts))
        columns, rest = np.flatnonzero(matrix.max(axis=0) > 0.999 * sums), np.zeros(len(sums))
        submatrix = matrix[:, columns]
        dominant = submatrix > 0.999 * sums[columns]
        sums[columns], rest[columns] = (
            column_sums(submatrix * dominant),
            column_sums(submatrix * ~dominant),
        )
        return CompensatedSum(sums, rest)

    def times(self, factor: float) -> "CompensatedSum":
        return CompensatedSum(self.rounded * factor, self.error * factor)

    @property
    def value(self) -> Array:
        """The total, corrected for the rounding error."""
        return add_padded(self.rounded, self.error)


def segment_sums(values: Array, offsets: Array) -> Array:
    """Return the sum of values[offsets[i]:offsets[i + 1]] for each i, or 0 if that is empty."""
    sums = np.zeros(len(offsets) - 1, values.dtype)
    filled = offsets[1:] > offsets[:-1]
    if len(values):
        sums[filled] = np.add.reduceat(values, offsets[:-1][filled])
    return sums


def take(column: Any, index: Index) -> Any:
    """Return the rows at `index` of a numpy array, a CSR array, a `Ragged` or an Arrow table."""
    if isinstance(column, pa.Table) and not isinstance(index, slice):
        return column.take(pa.array(index, pa.int64()))
    return column[index]


def compact(column: Any) -> Any:
    """Return `column` in a form that is cheap to pickle.

    A slice of an Arrow table would be pickled with the whole table that it was cut from, so such a
    slice is copied. Any other column is returned unchanged.
    """
    if isinstance(column, pa.Table) and column.get_total_buffer_size() > 1.5 * column.nbytes:
        return take(column, np.arange(len(column)))
    return column


def concat(parts: Sequence[Any]) -> Any:
    """Stack the rows of several numpy arrays, CSR arrays, `Ragged` or Arrow tables.

    All parts must be of one type. CSR arrays are padded with zero columns to the widest part.
    """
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
    """Return the size in bytes of a numpy array, a CSR array, a `Ragged` or an Arrow table."""
    if sp.issparse(column):
        return int(column.data.nbytes + column.indices.nbytes + column.indptr.nbytes)
    return int(column.nbytes)


def widen(values: Any, width: int) -> Any:
    """Pad a vector or a CSR array on the right with zeros, to at least `width` columns."""
    if values.shape[-1] >= width:
        return values
    if sp.issparse(values):
        parts = (values.data, values.indices, values.indptr)
        return sp.csr_array(parts, shape=(values.shape[0], width))
    return np.pad(values, (0, width - len(values)))


def add_padded(a: Array, b: Array) -> Array:
    """Return the sum of two vectors, after padding the shorter one with zeros."""
    total: Array = widen(a, len(b)) + widen(b, len(a))
    return total


def with_entries(matrix: Matrix, data: Array) -> Matrix:
    """Return a CSR array with the sparsity pattern of `matrix`, and with `data` as its values."""
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def column_sums(matrix: Matrix, weights: Array | None = None) -> Array:
    """Return the sum of each column in float64, with row i multiplied by weights[i] if given."""
    if sp.issparse(matrix):
        data = matrix.data
        if weights is not None:
            data = data * np.repeat(weights, np.diff(matrix.indptr))
        return np.asarray(np.bincount(matrix.indices, data, matrix.shape[1]), np.float64)
    if weights is None:
        return np.asarray(np.einsum("ij->j", matrix, dtype=np.float64))
    return np.asarray(np.einsum("i,ij->j", weights, matrix, dtype=np.float64))


def row_dots(matrix: Matrix, vector: Array) -> Array:
    """Return matrix @ vector, the dot product of each row with the vector.

    A row's result does not depend on the other rows of the matrix, so it stays the same however the
    data is split into blocks.
    """
    if sp.issparse(matrix):
        return np.asarray(widen(matrix, len(vector)) @ widen(vector, matrix.shape[1]))
    scale = float(np.abs(vector).max(initial=0.0))  # keeps the float32 products in range
    if scale == 0:
        return np.zeros(len(matrix))
    dots = np.vecdot(matrix, (vector / scale).astype(matrix.dtype))
    return np.asarray(dots.astype(np.float64) * scale)


def directions(matrix: Matrix) -> Matrix:
    """Convert a matrix to float32, for uses such as cosines where a row's length is irrelevant.

    A row so short that it could underflow in float32 is first scaled up by a power of two, which
    keeps its direction.
    """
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


def as_float32_amounts(values: Array) -> Array:
    """Convert nonnegative numbers to float32, without letting a positive number become 0.

    A positive number that is too small for float32 becomes `LEAST_AMOUNT`.
    """
    if values.dtype == np.float32:
        return values
    narrow = values.astype(np.float32)
    narrow[(narrow < LEAST_AMOUNT) & (values > 0)] = LEAST_AMOUNT
    return narrow


def squared_norms(matrix: Matrix) -> Array:
    """Return the squared Euclidean norm of each row, in float64."""
    if sp.issparse(matrix):
        return segment_sums(matrix.data.astype(np.float64) ** 2, matrix.indptr)
    with np.errstate(over="ignore"):
        norms: Array = np.vecdot(matrix, matrix).astype(np.float64)
    extreme = np.flatnonzero((norms < 1e-25) | (norms > 1e35))  # near float32's limits
    if len(extreme):
        norms[extreme] = np.square(matrix[extreme], dtype=np.float64).sum(axis=1)
    return norms


def largest(values: Array, count: int) -> Array:
    """Return the indexes of the `count` largest values, sorted by index.

    Among equal values, those with the lower indexes are chosen.
    """
    if count >= len(values):
        return np.arange(len(values))
    if count <= 0:
        return np.arange(0)
    cutoff = np.partition(values, -count)[-count]
    chosen = values > cutoff
    chosen[np.flatnonzero(values == cutoff)[: count - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)


def narrowest(numbers: Array) -> Array:
    """Convert nonnegative integers to the smallest dtype that can hold their maximum plus 1."""
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0)) + 1))


def stable_order(numbers: Array) -> Array:
    """Return the stable `argsort` of nonnegative integers, several times faster than numpy's.

    Each number is packed with its index into one int64, so that a plain `sort` is enough.
    """
    bits = len(numbers).bit_length()
    if int(numbers.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(numbers, kind="stable")
    packed = numbers.astype(np.int64) << bits | np.arange(len(numbers))
    packed.sort()
    return np.asarray(packed & ((1 << bits) - 1))


def indexes_by_label(labels: Array, count: int) -> list[Array]:
    """Group the indexes of an array by label: item c of the result is where `labels` equals c.

    The labels are integers from 0 on. The result has at least `count` items, and more if the labels
    go higher. The indexes of each label are in increasing order.
    """
    ends = np.cumsum(np.bincount(labels, minlength=max(count, 1))).tolist()
    order = np.argsort(labels.astype(np.min_scalar_type(len(ends))), kind="stable")
    return [order[start:end] for start, end in pairwise([0, *ends])]


def indexes_in(sorted_values: Array, values: Array) -> Array:
    """Return the index of each of `values` in a sorted array, or −1 where the value is absent."""
    if not len(sorted_values):
        return np.full(len(values), -1)
    places = np.searchsorted(sorted_values, values).clip(max=len(sorted_values) - 1)
    return np.where(sorted_values[places] == values, places, -1)


def first_occurrences(values: Array) -> Array:
    """Return the index of the first occurrence of each distinct value, in increasing order."""
    return np.sort(np.unique(values, return_index=True)[1])


def ranks_by_label(labels: Array, *keys: Array) -> Array:
    """Return each element's rank, from 0, among the elements that have the same label.

    Elements are ranked in increasing order of the first array in `keys`, then of the next array,
    and finally by their index.
    """
    order = np.lexsort((*reversed(keys), labels))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return ranks


def group_sums(matrix: Array, labels: Array, count: int) -> Array:
    """Sum the rows of a dense matrix by label.

    Row c of the result is the sum of the rows with the label c, for c from 0 to `count` − 1.
    """
    members = (np.ones(len(labels), matrix.dtype), labels, np.arange(len(labels) + 1))
    return np.asarray(sp.csc_array(members, shape=(count, len(labels))) @ matrix)


def spans(length: int, step: int) -> Iterator[slice]:
    """Split range(length) into consecutive slices of `step` elements. The last may be shorter."""
    step = max(step, 1)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))

"""Parses columns of text into numbers and vectors, and says why a cell cannot be parsed.

The readers use this module for columns that must hold numbers or vectors. What a number looks like
is defined in `subsieve.columns.number_syntax`. Whole columns are parsed by Arrow, so Python loops
only over the faulty cells.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from subsieve.base.arrow import text_bytes
from subsieve.columns.number_syntax import NUMBER_LIKE, read_numbers, trim_cells
from subsieve.columns.patterns import to_half_width

# Maps the position of each cell that could not be parsed to the reason, as the user will read it.
Faults = dict[int, str]

# A vector written as a string of bits. A shorter string is as likely to be a code.
BITS = "[01]{16,}"
# A cell that looks like a vector: a bracket, a number, anything, and a closing bracket.
VECTOR_LIKE = r"(?s:(?:array\(|tensor\()?[\[({]\s*(?:np\.|[+-]?(?:\.?\d|(?i:nan|inf))).*[\])}])"


def quoted(value: object) -> str:
    """Return `value` in quotes for use in a message, on one line and cut to 60 characters."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:45]}…{text[-14:]}"


def matches(cells: pa.Array, pattern: str) -> pa.Array:
    """Return which cells match `pattern` from start to end. Null cells do not match."""
    return pc.fill_null(pc.match_substring_regex(cells, f"^(?:{pattern})$"), False)


def mask(flags: pa.Array) -> NDArray[np.bool_]:
    """Return Arrow booleans as a numpy array, null as False."""
    return np.asarray(pc.fill_null(flags, False).to_numpy(zero_copy_only=False), dtype=bool)


def parse_numbers(text: pa.Array, decimal: str | None) -> tuple[pa.Array, Faults]:
    """Parse text cells to float64, and return the numbers and the reason for each faulty cell.

    Missing and faulty cells are null in the result. `decimal` is the file's decimal mark. If it is
    None, each cell must show its own mark, so the ambiguous "1,234" is a fault.
    """
    if decimal != ",":
        try:
            return text.cast(pa.float64()), {}
        except pa.ArrowInvalid:
            pass
    cells = trim_cells(to_half_width(text), strict=True)
    numbers = read_numbers(cells, decimal)
    faulty = np.flatnonzero(mask(pc.and_(cells.is_valid(), numbers.is_null())))
    values = text.take(faulty)
    number_like = mask(matches(trim_cells(values, strict=True), NUMBER_LIKE))
    return numbers, {
        int(position): _number_fault(value, decimal, other_mark)
        for position, value, other_mark in zip(faulty, values.to_pylist(), number_like, strict=True)
    }


def _number_fault(value: str, decimal: str | None, other_mark: bool) -> str:
    """Return the message that says why the text `value` could not be read as a number.

    `other_mark` is true if the text would be a number with the right decimal mark. The message then
    points the user to `--decimal`.
    """
    if not other_mark:
        return f"{quoted(value)} is not a number"
    if decimal is None:
        return f"{quoted(value)} can be read two ways; pass --decimal , or --decimal ."
    return f"{quoted(value)} is not a number with the decimal mark {decimal!r}; see --decimal"


def parse_vectors(text: pa.Array) -> tuple[pa.Array, Faults]:
    """Parse text cells to lists of float64, and return the lists and the reason for each fault.

    A cell may be written as "[0.1, 0.2]", as "[0.1 0.2]", or as a string of 16 or more bits.
    """
    are_bits = matches(text, rf"\s*{BITS}\s*")
    if not pc.any(are_bits).as_py():
        return _parse_lists(text)
    vectors, faults = _parse_lists(pc.if_else(are_bits, None, text))
    offsets, data = text_bytes(pc.ascii_trim_whitespace(pc.if_else(are_bits, text, None)))
    bits = pa.ListArray.from_arrays(offsets.astype(np.int32), (data == ord("1")).astype(np.float64))
    return pc.if_else(are_bits, bits, vectors), faults


def _parse_lists(text: pa.Array) -> tuple[pa.Array, Faults]:
    """Parse cells such as "[0.1, 0.2]", and return the lists and each faulty cell's first fault."""
    items = _split_items(_unwrap(trim_cells(text, strict=True)))
    numbers, faults = parse_numbers(pc.ascii_trim_whitespace(items.flatten()), ".")
    lengths = pc.fill_null(pc.list_value_length(items), 0).to_numpy()
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    vectors = pa.ListArray.from_arrays(offsets, numbers, mask=items.is_null())
    reasons: Faults = {}
    for item, reason in faults.items():
        position = int(np.searchsorted(offsets, item, side="right")) - 1
        if position not in reasons:
            cell = text[position].as_py()
            why = "it was printed with '...' in place of some numbers" if "..." in cell else reason
            reasons[position] = f"{quoted(cell)} is not a vector: {why}"
    return vectors, reasons


def _unwrap(cells: pa.Array) -> pa.Array:
    """Strip the outer brackets, and any numpy or torch wrapper, from vectors written as text.

    For example, "array([1, 2], dtype=float32)" becomes "1, 2".
    """
    if pc.any(pc.ends_with(cells, ")")).as_py() or pc.any(pc.ends_with(cells, ")]")).as_py():
        cells = pc.replace_substring_regex(
            cells, r"(?s)^(?:array|tensor)\((\[.*\])[^\]]*\)$", r"\1"
        )
        cells = pc.replace_substring_regex(cells, r"np\.\w+\(([^()]*)\)", r"\1")
    wrapped = pa.scalar(False)
    for left, right in ("[]", "()", "{}"):
        pair = pc.and_(pc.starts_with(cells, left), pc.ends_with(cells, right))
        wrapped = pc.or_(wrapped, pair)
    inner = pc.binary_slice(cells.cast(pa.large_binary()), 1, -1).view(pa.large_string())
    return pc.ascii_trim_whitespace(pc.if_else(wrapped, inner, cells.cast(inner.type)))


def _split_items(cells: pa.Array) -> pa.Array:
    """Split each text cell into a list: at its commas or, if it has none, at its white space."""
    commas = pc.match_substring(cells, ",")
    if pc.all(commas).as_py():
        return pc.split_pattern(cells, ",")
    items = pc.ascii_split_whitespace(cells)
    if pc.any(commas).as_py():
        items = pc.if_else(commas, pc.split_pattern(cells, ","), items)
    empty = pc.equal(pc.binary_length(cells), 0)
    return pc.if_else(empty, pa.scalar([], items.type), items) if pc.any(empty).as_py() else items

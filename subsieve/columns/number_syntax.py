"""Defines how a number and a missing value are written in text, for the whole project.

The file readers, the detection of a CSV file's layout, the parser of plain columns
(`subsieve.columns.cells`) and the output all call `read_numbers`. They differ in which cells they
accept, and each difference is a named argument of that function.

The decimal mark is "." or ",", or None if it is unknown. The other mark, a space or an apostrophe
may separate thousands.

    cell        "."       ","       unknown
    1.5         1.5       no        1.5
    1,5         no        1.5       1.5
    1.234       1.234     1234      1.234
    1,234       1234      1.234     ambiguous: see `guess_thousands`
    1,234.5     1234.5    no        1234.5
    1.234,5     no        1234.5    1234.5
    1 234       1234      1234      1234

Python's `re` and Arrow's RE2 both understand every pattern in this module.
"""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from subsieve.columns.patterns import to_half_width

# What programs write for a missing value. In this exact letter case they are hardly ever data.
STRICT_MISSING_VALUES = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "None", "\\N")
# Every spelling of a missing value, in lower case. `trim_cells` says when each list applies.
MISSING_VALUES = tuple(sorted({*map(str.lower, STRICT_MISSING_VALUES), "nan", "nat", "?", "-"}))

# These words count as numbers, in any letter case.
BOOLEANS = {"true": 1, "false": 0}

EXPONENT = r"(?:[eE][+-]?\d+)?"
# The separators of thousands that are never a decimal mark: three spaces and two apostrophes.
THOUSANDS_SPACE = "[ '’\u00a0\u202f]"
# A number as a program writes it. Arrow casts such text to float64.
PLAIN_NUMBER = rf"[+-]?(?:(?:\d+\.?\d*|\.\d+){EXPONENT}|(?i:nan|inf|infinity))"

_FIRST_GROUP = r"[+-]?[1-9]\d{0,2}"
_DECIMAL_COMMA = rf"[+-]?(?:\d+,\d*|,\d+){EXPONENT}"  # 1234,5
_SPACE_GROUPS = rf"{_FIRST_GROUP}(?:{THOUSANDS_SPACE}\d{{3}})+(?:[.,]\d*{EXPONENT})?"  # 1 234,5
_COMMA_GROUPS = rf"{_FIRST_GROUP}(?:,\d{{3}})+(?:\.\d*{EXPONENT})?"  # 1,234.5
_POINT_GROUPS = rf"{_FIRST_GROUP}(?:\.\d{{3}})+(?:,\d*{EXPONENT})?"  # 1.234,5
_AMBIGUOUS = rf"{_FIRST_GROUP}[.,]\d{{3}}"  # 1,234 or 1.234
_FULL_WIDTH = "[-+−－＋]?[0-9.,．，]*[０-９][0-9０-９.,．，]*"
# float64 would drop the leading zero of a code such as 007, and may round 16 digits or more.
_CHANGED_BY_FLOAT = r"0\d.*|-?\d{16,}"

# A cell that looks like a number under some decimal mark. It serves to guess the layout of a file
# and the kinds of its columns, before the mark is known.
NUMBER_LIKE = "|".join(
    [
        PLAIN_NUMBER,
        _DECIMAL_COMMA,
        _SPACE_GROUPS,
        _COMMA_GROUPS,
        _POINT_GROUPS,
        f"(?i:{'|'.join(BOOLEANS)})",
        r"−[\d.,]+",
        _FULL_WIDTH,
    ]
)


def trim_cells(cells: pa.Array, *, strict: bool) -> pa.Array:
    """Return text cells without surrounding white space, and with null for each missing value.

    Args:
        cells: An Arrow array of text.
        strict: Whether only `STRICT_MISSING_VALUES` are missing. Otherwise all `MISSING_VALUES`
            are, in any letter case. Be strict wherever the cell's text may still matter: "Na" may
            be the name of a column, a bad row should quote its "?", and the output should keep it.
    """
    cells = pc.utf8_trim_whitespace(cells)
    spellings = pa.array(STRICT_MISSING_VALUES if strict else MISSING_VALUES, cells.type)
    return pc.if_else(pc.is_in(cells if strict else pc.ascii_lower(cells), spellings), None, cells)


def detect_decimal(sample: Iterable[str]) -> str | None:
    """Return the decimal mark that some cells prove, or None if they prove neither or both.

    "1,5" and "1.234,5" prove a comma. "1,234" proves nothing, because either mark can read it.
    """
    cells = pc.utf8_trim_whitespace(pa.array(sample, pa.string()))
    cells = cells.filter(pc.invert(_fullmatch(cells, _AMBIGUOUS)))
    point = pc.any(_fullmatch(cells, rf"[+-]?\d*\.\d+{EXPONENT}|{_COMMA_GROUPS}")).as_py()
    comma = pc.any(_fullmatch(cells, f"{_DECIMAL_COMMA}|{_POINT_GROUPS}")).as_py()
    return None if point == comma else "." if point else ","


def read_numbers(
    cells: pa.Array,
    decimal: str | None,
    *,
    guess_thousands: bool = False,
    either_mark: bool = False,
    lossless: bool = False,
) -> pa.Array:
    """Return the number in each text cell as float64, and null where a cell holds no number.

    The three keyword arguments change which cells are accepted, but never a cell's value.

    Args:
        cells: An Arrow array of trimmed text, as `trim_cells` returns it.
        decimal: The decimal mark, "." or ",". With None, the mark is inferred for each cell.
        guess_thousands: Whether the ambiguous "1,234" is read as 1234 when `decimal` is None.
            Otherwise it gives null.
        either_mark: Whether a file of decimal commas may also hold "1.5".
        lossless: Whether to accept only cells that can be written back as floats with nothing lost.
            That excludes "007", very long integers, "true", and any comma or separator.
    """
    # A column that must hold numbers leaves `guess_thousands` off, so that the user is asked for
    # `--decimal`. Other callers turn it on, or they would class "1,234" as text.
    # `either_mark` exists because a spreadsheet writes only its numeric cells with the file's mark.
    # It leaves text such as "$1.50" or a column's name as it was typed.
    if lossless:
        numbers = pc.if_else(_fullmatch(cells, _CHANGED_BY_FLOAT), None, cells)
        return _cast_plain(_without_points(numbers) if decimal == "," else numbers)
    cells = to_half_width(cells)
    # Most cells are plain, so the slower rewriting sees only the others.
    others = pc.invert(_fullmatch(cells, r"[+-]?\d+" if decimal == "," else PLAIN_NUMBER))
    respelled = _respell(cells.filter(others), decimal, guess_thousands, either_mark)
    return _cast_plain(pc.replace_with_mask(cells, others, respelled))


def _respell(
    cells: pa.Array, decimal: str | None, guess_thousands: bool, either_mark: bool
) -> pa.Array:
    """Rewrite numbers such as "1.234,5" as "1234.5", so that Arrow can cast them to floats.

    A cell that is not a number comes back as null, or as text that is still not a number. `decimal`
    is the file's decimal mark, if known. With `guess_thousands`, "1,234" is 1234 if the mark is
    unknown. With `either_mark`, "1.5" is accepted in a file of decimal commas.
    """
    if cells.null_count == len(cells):
        return cells
    cells = pc.replace_substring(cells, "−", "-")
    for word, value in BOOLEANS.items():
        cells = pc.replace_substring_regex(cells, f"^(?i:{word})$", str(value))
    unspaced = pc.replace_substring_regex(cells, THOUSANDS_SPACE, "")
    cells = pc.if_else(_fullmatch(cells, _SPACE_GROUPS), unspaced, cells)
    comma_groups = _fullmatch(cells, _COMMA_GROUPS)
    by_point = pc.if_else(comma_groups, pc.replace_substring(cells, ",", ""), cells)
    if decimal == ".":
        return by_point
    by_comma = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    fits_comma = _fullmatch(cells, f"{_DECIMAL_COMMA}|{_POINT_GROUPS}")
    if decimal == ",":
        return pc.if_else(fits_comma, by_comma, by_point if either_mark else _without_points(cells))
    return pc.if_else(
        _fullmatch(cells, _AMBIGUOUS),
        by_point if guess_thousands else cells,
        pc.if_else(fits_comma, by_comma, by_point),
    )


def _without_points(cells: pa.Array) -> pa.Array:
    """Return the text cells, with null in place of each cell that contains a ".".

    In a file whose decimal mark is a comma, this stops a cell such as "1.5" from being read as a
    number.
    """
    return pc.if_else(pc.match_substring(cells, "."), None, cells)


def _cast_plain(cells: pa.Array) -> pa.Array:
    """Convert text cells such as "-1.5e3" or "nan" to float64, and all other text to null."""
    return pc.if_else(_fullmatch(cells, PLAIN_NUMBER), cells, None).cast(pa.float64())


def _fullmatch(cells: pa.Array, pattern: str) -> pa.Array:
    """Return which cells match `pattern` from start to end. Null cells do not match."""
    return pc.fill_null(pc.match_substring_regex(cells, f"^(?:{pattern})$"), False)

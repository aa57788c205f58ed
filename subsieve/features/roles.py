"""What a plain column becomes, given all its values: a number, a category, or nothing.

Errors spell options as flags, since the workers that raise them do not know who called.
"""

from subsieve.columns.names import may_name_an_id, names_a_code, names_a_time
from subsieve.columns.plain import ColumnRole
from subsieve.columns.vectors import mixed_units
from subsieve.errors import InputError
from subsieve.features.column_stats import FEW_VALUES, MAX_VALUES, ColumnStats

FREE_TEXT, MANY_VALUES = "free text", "text with too many values"
LEAST_COUNTER = 8  # fewer whole numbers may be consecutive by chance

_ORDINAL_VALUES = 12  # so few whole numbers and words, such as 2, 4 and "more", are a category


def decide_role(name: str, column: ColumnStats, rows: int) -> ColumnRole | str:
    """Role.NUMBER, Role.CATEGORY, or the reason to leave the column out."""
    if column.role == ColumnRole.OPTIONAL:
        return _role_if_unnamed(name, column, rows)
    if not column.filled:
        raise InputError(f"no row has a value in column {name!r}")
    numeric = column.numbers > column.words
    if column.role == ColumnRole.EITHER and not _is_ordinal(column):
        measured = numeric and (len(column.units) < 2 or column.distinct > FEW_VALUES)
    else:
        measured = column.role == ColumnRole.NUMBER
    if not measured:
        if column.distinct > MAX_VALUES:
            raise InputError(
                f"column {name!r} has more than {MAX_VALUES:,} values, too many for a category: "
                f"leave it out, or use --text if it is free text"
            )
        return ColumnRole.CATEGORY
    if not numeric:
        raise InputError(
            f"column {name!r} holds text in {column.words:,} of {rows:,} rows: use "
            f"--categories or --text for it"
        )
    if len(column.units) > 1:
        raise mixed_units(name)
    return ColumnRole.NUMBER


def _role_if_unnamed(name: str, column: ColumnStats, rows: int) -> ColumnRole | str:
    if not column.filled:
        return "empty"
    if column.distinct == 1 and (column.filled == rows or column.numbers):
        return "constant"
    bare = column.whole and not len(column.units)
    unique = column.filled >= LEAST_COUNTER and column.distinct >= 0.9 * column.filled
    if bare and unique and may_name_an_id(name):
        return "an id, by its name and its distinct values"
    coded = bare and (column.padded or 100 * column.codes > column.filled or names_a_code(name))
    numeric = column.numbers > column.words
    if numeric and len(column.units) < 2 and not coded and not _is_ordinal(column):
        counts = bare and column.numbers == rows >= LEAST_COUNTER and column.consecutive
        return "a row counter" if counts and not names_a_time(name) else ColumnRole.NUMBER
    if column.distinct <= min(FEW_VALUES, max(column.filled / 2, 2)):
        return ColumnRole.CATEGORY
    if numeric:
        return "codes, not quantities" if coded or bare else "numbers in different units"
    return FREE_TEXT if 2 * column.prose > column.filled else MANY_VALUES


def _is_ordinal(column: ColumnStats) -> bool:
    few = column.distinct <= min(_ORDINAL_VALUES, column.filled / 2)
    return column.words > 0 and column.whole and few

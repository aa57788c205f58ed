"""Decides from all values of a column whether it becomes a number, a category, or no feature.

`TableScales.encoder` asks this for each spreadsheet-like column. The error messages name the
command's flags, because they are raised on workers, which do not know whether the job was started
from Python or from the command line.
"""

from subsieve.columns.names import may_name_an_id, names_a_code, names_a_time
from subsieve.columns.plain import MAX_VALUES, ColumnRole
from subsieve.columns.vectors import mixed_units
from subsieve.errors import InputError
from subsieve.features.column_stats import FEW_VALUES, ColumnStats

# Two reasons for leaving a column out, as the report gives them. Some warnings look for these.
FREE_TEXT, MANY_VALUES = "free text", "text with too many values"
# A column needs this many values to be taken for an id or a row counter, because fewer integers may
# be distinct or consecutive by chance. The value is a guess.
LEAST_COUNTER = 8

# A column that mixes integers and words, such as 2, 4 and "more", is a category if it has at most
# this many distinct values. The value is a guess.
_ORDINAL_VALUES = 12
# For a sample, a column of more than FEW_VALUES values is a category if its values occur this often
# on average. The second number applies if the values look like sentences, or if the column may be
# named like an id. Both are guesses.
_REPEATS, _DOUBTFUL_REPEATS = 3, 5
# Sentences and tags of more characters than this, on average, are free text. The value is a guess.
_LONGEST_NAME = 40


def decide_role(
    name: str, column: ColumnStats, rows: int, shares: bool = False
) -> ColumnRole | str:
    """Return whether a column is used as a number or as a category, or why it is left out.

    The result is `ColumnRole.NUMBER`, `ColumnRole.CATEGORY`, or the reason in words. Only a column
    that was chosen automatically can be left out. If a column that the user asked for is unusable,
    raise InputError. `rows` is the number of rows that the statistics in `column` were measured on.
    `shares` says whether the job picks a sample, for which a category may have many values.
    """
    if column.holds_lists:
        return _role_of_lists(name, column)
    if column.role == ColumnRole.OPTIONAL:
        return _role_if_unnamed(name, column, rows, shares)
    if not column.filled:
        raise InputError(f"no row has a value in column {name!r}")
    numeric = column.numbers > column.words
    if column.role == ColumnRole.EITHER and not _is_ordinal(column):
        is_quantity = numeric and (len(column.units) < 2 or column.distinct > FEW_VALUES)
    else:
        is_quantity = column.role == ColumnRole.NUMBER
    if not is_quantity:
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


def _role_of_lists(name: str, column: ColumnStats) -> ColumnRole | str:
    """Return `ColumnRole.CATEGORY` if a column of lists holds tags, or else why it is left out."""
    tags, named = column.spellings, column.role != ColumnRole.OPTIONAL
    if column.other_lists:
        why = "lists"
    elif not tags.complete:
        why = "lists with too many values"
    elif not tags.total:
        why = "empty lists"
    elif not named and tags.mean_length > _LONGEST_NAME:
        why = "lists of free text"
    elif not named and len(tags.by_value) > max(tags.total / 2, 2):
        why = "lists of values that hardly repeat"
    else:
        return ColumnRole.CATEGORY
    if named:
        raise InputError(f"column {name!r} holds {why}, which cannot be used as tags: leave it out")
    return why


def _role_if_unnamed(name: str, column: ColumnStats, rows: int, shares: bool) -> ColumnRole | str:
    """Decide from a column's name and statistics whether it is a number, a category, or useless.

    This is for a column that the user did not list as a feature. The result is `ColumnRole.NUMBER`,
    `ColumnRole.CATEGORY`, or the reason to leave the column out, such as "a row counter".
    """
    # Ids, codes such as zip codes, and free text are left out too. The thresholds are guesses.
    if not column.filled:
        return "empty"
    if column.distinct == 1 and (column.filled == rows or column.numbers):
        return "constant"
    plain_integers = column.whole and not len(column.units)
    unique = column.filled >= LEAST_COUNTER and column.distinct >= 0.9 * column.filled
    if plain_integers and unique and may_name_an_id(name):
        return "an id, by its name and its distinct values"
    coded = plain_integers and (
        column.padded or 100 * column.codes > column.filled or names_a_code(name)
    )
    numeric = column.numbers > column.words
    if numeric and len(column.units) < 2 and not coded and not _is_ordinal(column):
        counts_rows = (
            plain_integers and column.numbers == rows >= LEAST_COUNTER and column.consecutive
        )
        return "a row counter" if counts_rows and not names_a_time(name) else ColumnRole.NUMBER
    if column.distinct <= min(FEW_VALUES, max(column.filled / 2, 2)):
        return ColumnRole.CATEGORY
    if shares and (coded or not numeric) and _is_large_category(name, column):
        return ColumnRole.CATEGORY
    if numeric:
        return "codes, not quantities" if coded or plain_integers else "numbers in different units"
    return FREE_TEXT if 2 * column.prose > column.filled else MANY_VALUES


def _is_large_category(name: str, column: ColumnStats) -> bool:
    """Return whether a column of many values holds names that recur, such as airports or shops."""
    sentences = 2 * column.prose > column.filled
    if column.distinct > MAX_VALUES or (sentences and column.spellings.mean_length > _LONGEST_NAME):
        return False
    repeats = _DOUBTFUL_REPEATS if sentences or may_name_an_id(name) else _REPEATS
    return column.filled >= repeats * column.distinct


def _is_ordinal(column: ColumnStats) -> bool:
    """Return whether a column looks like ordered categories, such as 2, 4 and "more".

    It must have few distinct values, at least one of which is text. Any numbers must be integers.
    """
    few = column.distinct <= min(_ORDINAL_VALUES, column.filled / 2)
    return column.words > 0 and column.whole and few

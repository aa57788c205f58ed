"""Makes the column names of a file unique, and matches names that files spell differently."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from subsieve.errors import InputError
from subsieve.readers.core.limits import MAX_COLUMNS

_INDEX_NAME = re.compile(r"\s*|Unnamed: \d+(\.\d+)?|__index_level_\d+__", re.IGNORECASE)


def fold(name: str) -> str:
    """Return a column name in a normal form, so that "Unit Price" and "unit_price" are equal.

    The form ignores letter case, Unicode variants, extra spaces, and whether words are joined by
    spaces or underscores.
    """
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_index_name(name: str) -> bool:
    """Return whether `name` is one that pandas gives to a saved index, such as "Unnamed: 0"."""
    return _INDEX_NAME.fullmatch(name) is not None


def check_width(path: str, count: int) -> None:
    """Raise `InputError` if `count`, the number of columns in a file, is above the limit."""
    if count > MAX_COLUMNS:
        raise InputError(f"{path}: has {count:,} columns; the limit is {MAX_COLUMNS:,}")


def header_names(cells: Sequence[str]) -> tuple[str, ...]:
    """Return a unique column name for each cell of a header.

    An empty cell at position 3 is named `column3`, and a second `x` is named `x_2`.
    """
    stripped = [cell.strip() for cell in cells]
    taken = set(stripped)
    repeats: dict[str, int] = {}
    names = []
    for position, cell in enumerate(stripped):
        name = stem = cell or f"column{position}"
        if not cell or stem in repeats:
            while name in taken:
                repeats[stem] = repeats.get(stem, 1) + 1
                name = f"{stem}_{repeats[stem]}"
        repeats.setdefault(stem, 1)
        taken.add(name)
        names.append(name)
    return tuple(names)


def align(wanted: Sequence[str], stored: Iterable[str]) -> dict[str, str]:
    """Return a map from the input's column names to the names that one of its files uses.

    Each `wanted` name maps to the same `stored` name, or else to one that differs only in case or
    spacing. A wanted name without a match is left out. The remaining stored names follow, and map
    to themselves.
    """
    spare = dict.fromkeys(stored)
    matched = {name: name for name in wanted if name in spare}
    loose = {fold(name): name for name in reversed(spare) if name not in matched}
    for name in wanted:
        if name not in matched and fold(name) in loose:
            matched[name] = loose.pop(fold(name))
    for name in matched.values():
        del spare[name]
    return {name: matched[name] for name in wanted if name in matched} | {n: n for n in spare}

"""Column names: making them unique, and matching them across spellings."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from subsieve.errors import InputError
from subsieve.readers.core.limits import MAX_COLUMNS

_INDEX_NAME = re.compile(r"\s*|Unnamed: \d+(\.\d+)?|__index_level_\d+__", re.IGNORECASE)


def fold(name: str) -> str:
    """Return `name` without the differences of case, spacing and space against underscore."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_index_name(name: str) -> bool:
    """Return whether `name` is what a data frame's unnamed index is saved under."""
    return _INDEX_NAME.fullmatch(name) is not None


def check_width(path: str, count: int) -> None:
    """Refuse a file with too many columns."""
    if count > MAX_COLUMNS:
        raise InputError(f"{path}: has {count:,} columns; the limit is {MAX_COLUMNS:,}")


def header_names(cells: Sequence[str]) -> tuple[str, ...]:
    """Return unique names for header cells: `column3` for an empty one, `x_2` for a second `x`."""
    given = [cell.strip() for cell in cells]
    taken = set(given)
    repeats: dict[str, int] = {}
    names = []
    for position, cell in enumerate(given):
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
    """Map the `wanted` names to a file's `stored` ones, then its other names to themselves."""
    spare = dict.fromkeys(stored)
    matched = {name: name for name in wanted if name in spare}
    loose = {fold(name): name for name in reversed(spare) if name not in matched}
    for name in wanted:
        if name not in matched and fold(name) in loose:
            matched[name] = loose.pop(fold(name))
    for name in matched.values():
        del spare[name]
    return {name: matched[name] for name in wanted if name in matched} | {n: n for n in spare}

"""The error for bad options and bad input, and the record of one bad row."""

import contextlib
import difflib
import math
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Real
from typing import Any

# None while Python calls. While the command does: the options that it was given as name=value.
_keywords: ContextVar[frozenset[str] | None] = ContextVar("keywords", default=None)


class InputError(ValueError):
    """An option or the input is wrong. The message is one line that names the cause."""


@dataclass(frozen=True)
class BadRow:
    """A row that cannot be used.

    Attributes:
        reason: What is wrong, such as "holds NaN".
        column: The column at fault, when one is.
        file: The file that the row came from, when it came from one.
        row: Its number, from 0, among the data rows of that file or table.
        content: The row as it came in.
    """

    reason: str
    column: str | None = None
    file: str | None = None
    row: int | None = None
    content: Any = None

    def __str__(self) -> str:
        place = [
            self.file,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column!r}",
        ]
        return f"{', '.join(part for part in place if part) or 'a row'}: {self.reason}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest choice, or the choices."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    if near:
        return f"did you mean {folded[near[0]]!r}?"
    more = f" and {len(known) - 12} more" if len(known) > 12 else ""
    return f"choose from {', '.join(known[:12])}{more}" if known else "there are none"


def check_number(name: str, value: Any, positive: bool = False) -> None:
    """Refuse anything but a finite number that is at least 0, or above 0."""
    if (
        not isinstance(value, Real)
        or not (0 <= _as_float(value) < math.inf)
        or (positive and not value)
    ):
        wanted = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a number {wanted}, not {value!r}")


def _as_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:  # an integer of hundreds of digits
        return math.inf


def option(name: str, value: Any = None) -> str:
    """An option, perhaps with a value, as the caller spells it: `effort=` or `--effort`."""
    keywords = _keywords.get()
    if keywords is not None and name not in keywords:
        flag = f"--{name.replace('_', '-')}"
        return flag if value is None or value is True else f"{flag} {value}"
    if value is None:
        return name if name == "k" else f"{name}="
    return f"{name}={value!r}"


@contextlib.contextmanager
def spelled_as_flags(but: Collection[str] = ()) -> Iterator[None]:
    """Within this block, `option` gives flags, `but` for these names."""
    token = _keywords.set(frozenset(but))
    try:
        yield
    finally:
        _keywords.reset(token)


def spelled_as_keywords(names: Collection[str]) -> contextlib.AbstractContextManager[None]:
    """Within this block, `option` gives these names as keywords, whoever calls."""
    return contextlib.nullcontext() if _keywords.get() is None else spelled_as_flags(but=names)

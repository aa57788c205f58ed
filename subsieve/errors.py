"""The error that subsieve raises for bad options or bad input, and helpers for its messages.

The same checks serve the command and the Python API. So a message names an option through `option`,
which spells it as the user would: `--effort` in the command, and `effort=` in Python. `BadRow`
describes a single input row that cannot be used.
"""

import contextlib
import difflib
import math
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Real
from typing import Any

# How `option` spells names. The value is None in a call from Python, where every option is a
# keyword. In the command, it is the set of options that the user gave as name=value, and all others
# are flags.
_keywords: ContextVar[frozenset[str] | None] = ContextVar("keywords", default=None)


class InputError(ValueError):
    """The error for a wrong option or unusable input. Its one-line message names the cause."""


@dataclass(frozen=True)
class BadRow:
    """A record of an input row that cannot be used, with its location and the reason.

    Attributes:
        reason: What is wrong, such as "holds NaN".
        column: The column at fault, or None if no single column is.
        file: The file that the row came from, or None if it did not come from a file.
        row: The row's number, from 0, among the data rows of its file or table.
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
    """Return a hint for an error message about an unknown `word`.

    The hint is "did you mean ...?" if one of the choices is close, and otherwise lists the choices.
    """
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    if near:
        return f"did you mean {folded[near[0]]!r}?"
    more = f" and {len(known) - 12} more" if len(known) > 12 else ""
    return f"choose from {', '.join(known[:12])}{more}" if known else "there are none"


def check_number(name: str, value: Any, positive: bool = False) -> None:
    """Raise InputError unless `value` is a finite number of at least 0, or above 0 if `positive`.

    `name` is what the message calls the value.
    """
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
    """Return an option's name for use in a message, spelled as the user would type it.

    For example, option("effort", 2) gives "--effort 2" in the command and "effort=2" in Python. The
    value may be left out.
    """
    keywords = _keywords.get()
    if keywords is not None and name not in keywords:
        flag = f"--{name.replace('_', '-')}"
        return flag if value is None or value is True else f"{flag} {value}"
    if value is None:
        return name if name == "k" else f"{name}="
    return f"{name}={value!r}"


@contextlib.contextmanager
def spelled_as_flags(but: Collection[str] = ()) -> Iterator[None]:
    """Make error messages spell options as command-line flags within a `with` block.

    The options named in `but` are still spelled as Python keywords.
    """
    token = _keywords.set(frozenset(but))
    try:
        yield
    finally:
        _keywords.reset(token)


def spelled_as_keywords(names: Collection[str]) -> contextlib.AbstractContextManager[None]:
    """Make error messages spell the named options as `name=value` within a `with` block.

    This matters only in the command, where options are otherwise spelled as flags.
    """
    return contextlib.nullcontext() if _keywords.get() is None else spelled_as_flags(but=names)

"""The error for bad options and bad input, and the record of one bad row."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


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

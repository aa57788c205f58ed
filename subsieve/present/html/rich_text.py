"""Text with emphasis or images in it, as data, for the cells and captions of the HTML page.

A `RichText` is a string, a `StyledText`, a `Thumbnail`, or a list of those. None of them holds
markup: the macro in templates/rich_text.html.jinja adds the tags and escapes the strings.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from subsieve.present.encoding import json_text


@dataclass(frozen=True)
class StyledText:
    """A stretch of text that the HTML page sets apart from the text around it.

    The style "aside" is for the page's own remarks among users' values, and "highlight" marks the
    words in which two texts differ. "isolated" keeps right-to-left text from reordering its
    neighbours.
    """

    style: Literal["bold", "aside", "highlight", "isolated"]
    content: "RichText"


@dataclass(frozen=True)
class Thumbnail:
    """A small image for the HTML page. `source` is its data URL, and `label` is its alt text."""

    source: str
    label: str


RichText: TypeAlias = "str | StyledText | Thumbnail | list[RichText]"

EMPTY = StyledText("aside", "empty")  # what is shown in place of an empty string


def shortened(value: Any, limit: int = 2000) -> str:
    """Return any value as text of at most `limit` characters, which ends in "…" if it was cut.

    Values other than strings and floats are written as JSON.
    """
    text = str(value) if isinstance(value, str | float) else json_text(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def joined(separator: str, items: Iterable[RichText]) -> list[RichText]:
    """Put `separator` between the items, as `str.join` does for plain strings."""
    return [part for item in items for part in (separator, item)][1:]


def text_length(content: RichText) -> int:
    """Return the number of characters that a reader sees in `content`. Images count as none."""
    if isinstance(content, list):
        return sum(map(text_length, content))
    if isinstance(content, StyledText):
        return text_length(content.content)
    return len(content) if isinstance(content, str) else 0

"""Encodes a report as an HTML page or as JSON, according to the name of its file."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from subsieve.present.encoding import encode_report


def is_page(path: str) -> bool:
    """Return whether a report's file name asks for the HTML page, and not for JSON."""
    return path.lower().endswith((".html", ".htm"))


def encode_any_report(
    path: str, report: Mapping[str, Any], page: Callable[[], str]
) -> Iterable[bytes]:
    """Return the bytes of the report file `path`, in pieces: HTML or JSON, according to its name.

    `page` renders the HTML page, and is called only if the name asks for the page.
    """
    return [page().encode()] if is_page(path) else encode_report(report)

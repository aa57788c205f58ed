"""A report as the file that its name asks for."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from subsieve.present.encoding import encode_report


def is_page(path: str) -> bool:
    return path.lower().endswith((".html", ".htm"))


def encode_any_report(
    path: str, report: Mapping[str, Any], page: Callable[[], str]
) -> Iterable[bytes]:
    return [page().encode()] if is_page(path) else encode_report(report)

"""Numbers and users' values as text for the page. Users' text enters through `escape` alone."""

import html
import math
import re
from fractions import Fraction
from typing import Any

from subsieve.present.encoding import json_text

MISSING = "–"

# Control characters are invisible, and a lone surrogate cannot be written as UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


def escape(value: Any, limit: int = 2000) -> str:
    """Return any value as HTML text of at most `limit` characters, safe in an attribute too."""
    text = str(value) if isinstance(value, str | float) else json_text(value)
    if len(text) > limit:
        text = text[: limit - 1] + "…"
    return html.escape(_UNPRINTABLE.sub("\ufffd", text))


def finite(value: float | None) -> float | None:
    """Return `value` as a float, or None if it is missing, NaN or infinite."""
    return float(value) if value is not None and math.isfinite(value) else None


def number(value: float | None, digits: int = 5) -> str:
    """Return `value` to about `digits` significant digits, with thousands separated."""
    if (known := finite(value)) is None:
        return MISSING
    whole = 10 ** (digits - 1) <= abs(known) < 1e12
    text = f"{known:,.0f}" if whole else f"{known + 0.0:,.{digits}g}"
    return "−" + text[1:] if text.startswith("-") else text


def count(amount: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def share(part: float | None, whole: float | None = 1.0) -> str | None:
    """Return part/whole in percent, rounded down to stay true; None if it is no share."""
    part, whole = finite(part), finite(whole)
    if part is None or whole is None or part < 0 or whole < 0:
        return None
    if part >= whole:
        return "100%"
    return f"{math.floor(1000 * Fraction(str(part)) / Fraction(str(whole))) / 10:.1f}%"


def lead(value: float | None, baseline: float | None) -> str | None:
    """Return how far `value` is above `baseline`: a percentage, a factor or a difference."""
    value, baseline = finite(value), finite(baseline)
    if value is None or baseline is None:
        return None
    sign = "+" if value >= baseline else "−"
    if baseline <= 0 or value < 0:
        return sign + number(abs(value - baseline), 4)
    if value >= 2 * baseline:
        return number(value / baseline, 3) + "×"
    percent = 100 * abs(value / baseline - 1)
    return f"{sign}{percent:.{1 if percent >= 1 else 2}f}%"

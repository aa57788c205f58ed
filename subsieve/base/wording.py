"""Functions that format numbers for people to read, in the summary, the HTML page and messages."""

import math
from fractions import Fraction

MISSING = "–"  # what is shown in place of a missing value


def finite(value: float | None) -> float | None:
    """Return `value` as a float, or None if it is missing, NaN or infinite."""
    return float(value) if value is not None and math.isfinite(value) else None


def number(value: float | None, digits: int = 5) -> str:
    """Format `value` to about `digits` significant digits, with commas between thousands.

    Below 10¹², all digits before the decimal point are kept. A value that is missing, NaN or
    infinite becomes a dash.
    """
    if (known := finite(value)) is None:
        return MISSING
    whole = 10 ** (digits - 1) <= abs(known) < 1e12
    text = f"{known:,.0f}" if whole else f"{known + 0.0:,.{digits}g}"
    return "−" + text[1:] if text.startswith("-") else text


def count(amount: int, noun: str) -> str:
    """Format an amount with its noun in the singular or plural, as in "1 row" or "1,200 rows"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def share(part: float | None, whole: float | None = 1.0) -> str | None:
    """Format part / whole as a percentage of at most 100%, such as "66.6%".

    The percentage is rounded down, so that a claim of "at least" that much stays true. The result
    is None if either number is missing, negative or not finite.
    """
    part, whole = finite(part), finite(whole)
    if part is None or whole is None or part < 0 or whole < 0:
        return None
    if part >= whole:
        return "100%"
    return f"{math.floor(1000 * Fraction(str(part)) / Fraction(str(whole))) / 10:.1f}%"


def improvement(value: float | None, baseline: float | None) -> str | None:
    """Format how far `value` is above or below `baseline`, or return None if either is missing.

    The result is a percentage ("+25.0%"), or a factor ("3×") from twice the baseline up. Where a
    ratio would mean nothing, because the baseline is not positive or the value is negative, the
    result is the difference ("+6").
    """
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

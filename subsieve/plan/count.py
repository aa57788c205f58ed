"""Interprets k, which the caller may give as a number of rows, as a share, or not at all."""

import math
import re
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

from subsieve.errors import InputError, option
from subsieve.plan.matching import Matching
from subsieve.solve.constraints.request import RequestedConstraints

# A decimal number. The limits on its digits keep an absurd input from making a huge `Fraction`.
_NUMBER = r"(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?"


def parse_k(k: Any, most: int) -> int | Fraction:
    """Return k as a number of rows from 1 to `most`, or as a `Fraction` if k is a share.

    A share is written like "10%" or 0.1. Raise InputError for any other value.
    """
    value = k.strip() if isinstance(k, str) else k
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d{1,30}", value):
        k = value = int(value)
    if isinstance(value, Integral):
        if not isinstance(value, bool) and 1 <= int(value) <= most:
            return int(value)
    elif isinstance(value, Real | str) and re.fullmatch(rf"{_NUMBER} ?%?", str(value)):
        percent = str(value).endswith("%")
        share = Fraction(str(value).rstrip(" %")) / (100 if percent else 1)
        if 0 < share < 1 or (percent and share == 1):
            return share
    raise InputError(
        f"{option('k')} must be a whole number from 1 to {most:,}, or a share such as 10% or 0.1, "
        f"not {k!r}"
    )


def deduplicates(
    k: Any, constraints: RequestedConstraints, like: bool, matching: Matching | None
) -> bool:
    """Return whether the job just filters out duplicate rows, and does not pick the best k rows.

    That is so if the caller gave neither a k nor a budget. Raise an InputError that asks for a k if
    the other options do not suit such a job.
    """
    # Such a job drops duplicates or rows that match a test set. It must say which rows count as
    # alike, and can have no quotas and no rows to resemble (`like`).
    if k is not None or constraints.budget is not None:
        return False
    by_match = matching is not None and (matching.within or matching.only_leaks)
    if (
        not (by_match or constraints.max_similarity is not None)
        or constraints.balance is not None
        or like
    ):
        raise InputError(
            f"say how many rows to pick: {option('k')} must be a whole number such as 100, or a "
            "share such as 10%"
        )
    return True


def share_as_count(share: Fraction, rows: int) -> int:
    """Return a share of `rows` as the nearest whole number of rows, but at least 1."""
    return max(math.floor(share * rows + Fraction(1, 2)), 1)

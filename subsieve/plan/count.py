"""k as it may be given: a number of rows, a share of them, or not at all."""

import math
import re
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

from subsieve.errors import InputError, option
from subsieve.plan.matching import Matching
from subsieve.solve.constraints.request import RequestedConstraints

_NUMBER = r"(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?"


def parse_k(k: Any, most: int) -> int | Fraction:
    """A whole number up to `most`, or a share: "10%" or 0.1."""
    given = k.strip() if isinstance(k, str) else k
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d{1,30}", given):
        k = given = int(given)
    if isinstance(given, Integral):
        if not isinstance(given, bool) and 1 <= int(given) <= most:
            return int(given)
    elif isinstance(given, Real | str) and re.fullmatch(rf"{_NUMBER} ?%?", str(given)):
        percent = str(given).endswith("%")
        share = Fraction(str(given).rstrip(" %")) / (100 if percent else 1)
        if 0 < share < 1 or (percent and share == 1):
            return share
    raise InputError(
        f"{option('k')} must be a whole number from 1 to {most:,}, or a share such as 10% or 0.1, "
        f"not {k!r}"
    )


def deduplicates(
    k: Any, constraints: RequestedConstraints, like: bool, matching: Matching | None
) -> bool:
    """Whether a missing k asks for de-duplication. Refuse it if nothing takes its place."""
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


def rows_of(share: Fraction, rows: int) -> int:
    """The nearest whole number, and at least 1."""
    return max(math.floor(share * rows + Fraction(1, 2)), 1)

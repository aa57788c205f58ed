"""Gathers the examples that the HTML page shows of test items that were found inside rows.

A row may be a long document, so an example holds only an excerpt: the stretch that matches the
item, and a little of the text on each side.
"""

import dataclasses

import numpy as np
import pyarrow as pa

from subsieve.base.rows import Rows
from subsieve.report.assignments import MATCH_END, MATCH_START
from subsieve.report.audit import KEEPER, DropAudit

# The column that `containment_audit` adds to `DropAudit.pairs`. It is a table with the columns
# "before", "stretch", "after" and "item".
EXCERPT = "excerpt"

# These two values are guesses at what a reader will look at.
_CONTEXT = 160  # the characters that are shown on each side of a stretch
_CHARACTERS = 900  # the most characters that are shown of a stretch, or of an item
# The page says how many rows each of these values of --against-limit would drop.
_LIMITS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 1.0])


def lowest_share_shown(limit: float) -> float:
    """Return the lowest share of an item for which the page shows a row that was nearly a leak."""
    # The search gets slower as this share falls, and rows below one half are seldom related.
    return min(limit, float(_LIMITS[0]))


def containment_audit(limit: float, verdicts: Rows, texts: pa.Array, items: pa.Array) -> DropAudit:
    """Return counts and examples of the rows that contain a test item, or that nearly do.

    Args:
        limit: The value of --against-limit.
        verdicts: The rows, with the columns of `DropAudit.of`. KEEPER is the index of the row's
            item, and MATCH_START and MATCH_END say where the stretch is.
        texts: The searched text of each of those rows.
        items: The text of every test item.
    """
    limits = np.union1d(_LIMITS, [limit])
    audit = DropAudit.at_limits(limits, limit, verdicts, inclusive=True)
    if not audit.pairs:
        return audit
    excerpts = [
        _excerpt(texts[row].as_py(), verdicts[MATCH_START][row], verdicts[MATCH_END][row])
        | {"item": _shortened(items[verdicts[KEEPER][row]].as_py())}
        for row in verdicts.find(audit.pairs.uid)
    ]
    pairs = audit.pairs.adding(**{EXCERPT: pa.Table.from_pylist(excerpts)})
    return dataclasses.replace(audit, pairs=pairs)


def _excerpt(text: str, start: int, end: int) -> dict[str, str]:
    """Return the stretch `text[start:end]`, and the text just before it and just after it."""
    return {
        "before": "…" * int(start > _CONTEXT) + text[max(start - _CONTEXT, 0) : start],
        "stretch": _shortened(text[start:end]),
        "after": text[end : end + _CONTEXT] + "…" * int(end + _CONTEXT < len(text)),
    }


def _shortened(text: str) -> str:
    """Return `text`, with its middle left out if it is too long to show."""
    half = _CHARACTERS // 2
    return text if len(text) <= _CHARACTERS else f"{text[:half]} … {text[-half:]}"

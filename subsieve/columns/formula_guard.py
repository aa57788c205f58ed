"""Keeps spreadsheets from running the cells of subsieve's CSV output as formulas.

The CSV writer puts an apostrophe, the *guard*, before text such as "=1+1" or "@name". The CSV
reader takes the guard off again, so that a row of the output equals the row that it came from. The
reader does so only in files that subsieve wrote, because in any other file an apostrophe is part of
the text.
"""

import re
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet runs a CSV cell that starts like this as a formula, unless it is a signed number.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(
    r"""[+-](
          ( \d+([.,]\d*)? | [.,]\d+ ) (e[+-]?\d+)?
        | \d{1,3}(,\d{3})+(\.\d*)?
        | \d{1,3}(\.\d{3})+(,\d*)?
        | inf | infinity | nan
    )[ ]*""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)


def guarded(text: str) -> str:
    """Return `text` with an apostrophe before it, if a spreadsheet would run it as a formula.

    Text that already looks guarded, such as "'=1", gets one too, so that `unguarded` restores it.
    """
    return "'" + text if _needs_guard(text) else text


def unguarded(text: str) -> str:
    """Return the text for which `guarded` gives `text`."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def unguarded_cells(column: Any) -> Any:
    """Return an Arrow column with the guard taken off each cell that has one."""
    if column.type != pa.string() or not pc.any(pc.starts_with(column, "'")).as_py():
        return column
    return pa.array([cell and unguarded(cell) for cell in column.to_pylist()], pa.string())


def looks_written_by_subsieve(names: Collection[str]) -> bool:
    """Return whether subsieve wrote a CSV file, judging by the column `names` that it adds."""
    return {"_file", "_row"} <= set(names) or {"_rank", "_gain"} <= set(names)


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(bare)

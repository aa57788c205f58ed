"""Packs the texts of a row's columns into one string, and unpacks them again.

`--match words` compares rows column by column, but each row's text travels as a single string.
"""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrow import text_bytes

# ASCII's record separator stands between the columns. It counts as white space, so code that does
# not care about columns can read the string as it is.
COLUMN_BREAK = "\x1e"


def join_columns(columns: list[pa.Array]) -> pa.Array:
    """Join each row's texts into one string, from which `split_columns` can get them back.

    A `COLUMN_BREAK` within a text is replaced by a space, which leaves the text's words unchanged.
    """
    texts = [pc.replace_substring(c, COLUMN_BREAK, " ") if _has_break(c) else c for c in columns]
    if len(texts) == 1:
        return texts[0]
    return pc.binary_join_element_wise(*texts, pa.scalar(COLUMN_BREAK, texts[0].type))


def split_columns(texts: pa.Array) -> Iterator[pa.Array]:
    """Yield the texts of each column, from strings that `join_columns` made."""
    if not len(texts) or COLUMN_BREAK not in texts[0].as_py():
        yield texts
        return
    cells = pc.split_pattern(texts, COLUMN_BREAK)
    for column in range(len(cells[0])):
        yield pc.list_element(cells, column)


def _has_break(texts: pa.Array) -> bool:
    """Return whether any of `texts` holds a `COLUMN_BREAK`."""
    _, data = text_bytes(texts)  # numpy searches bytes many times as fast as Arrow does
    return bool((data == ord(COLUMN_BREAK)).any())

"""Applies regular expressions to whole Arrow columns of text, and normalizes wide characters.

The parsers of numbers, amounts and dates share these helpers. Patterns use RE2's syntax.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array


def matches(text: pa.Array, pattern: str) -> Array:
    """Return a numpy mask of the cells that contain a match of `pattern`. No cell may be null."""
    return np.asarray(pc.match_substring_regex(text, pattern))


def parts(text: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """Return the text that each named group of `pattern` captures in each cell, by group name.

    A cell that does not match gives an empty string for every group.
    """
    found = pc.extract_regex(text, pattern)
    groups = zip(found.type, found.flatten(), strict=True)
    return {field.name: part.cast(text.type).fill_null("") for field, part in groups}


def to_half_width(text: pa.Array) -> pa.Array:
    """Return text cells with East Asian full-width characters, such as "１２", changed to ASCII."""
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    wide = pc.match_substring_regex(text, "[\uff01-\uff5e\uffe0-\uffe6]")
    return pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text) if pc.any(wide).as_py() else text

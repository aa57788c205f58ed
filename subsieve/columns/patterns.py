"""Regular expressions and spellings, over whole columns of text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array


def matches(text: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(text, pattern))


def parts(text: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """The pattern's groups, which are empty where it does not match."""
    found = pc.extract_regex(text, pattern)
    groups = zip(found.type, found.flatten(), strict=True)
    return {field.name: part.cast(text.type).fill_null("") for field, part in groups}


def to_half_width(text: pa.Array) -> pa.Array:
    """With ASCII for the full-width digits, letters and signs of East Asian keyboards."""
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    wide = pc.match_substring_regex(text, "[\uff01-\uff5e\uffe0-\uffe6]")
    return pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text) if pc.any(wide).as_py() else text

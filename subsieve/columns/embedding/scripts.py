"""Recognizes texts in scripts other than Latin, which the default model for text cannot embed well.

Chinese, Korean, Cyrillic, Arabic and Devanagari are examples of such scripts.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array

# A text is in another script if more than this share of its letters, counted in bytes, is not
# Latin. The share is well below a half because such texts often hold Latin names, such as "USB".
_OTHER_SHARE = 0.3
# Only this many characters of each text are examined, which limits the cost. The value is a guess.
_READ_CHARACTERS = 512


def in_other_script(texts: pa.Array) -> Array:
    """Return a mask of the texts in which many letters are not Latin. No text may be null."""
    beginnings = pc.utf8_slice_codeunits(texts, 0, _READ_CHARACTERS)
    mask = ~np.asarray(pc.string_is_ascii(beginnings))
    candidates = beginnings.filter(mask)
    letters, latin = (
        np.asarray(pc.binary_length(pc.replace_substring_regex(candidates, unwanted, "")))
        for unwanted in (r"\P{L}+", r"\P{Latin}+")
    )
    mask[mask] = letters - latin > _OTHER_SHARE * letters
    return mask

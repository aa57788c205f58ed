"""Turns the text of a category into a hash that ignores how carelessly the text was typed.

By default "South", "SOUTH" and "south." get one hash. `features.spellings` decides from a whole
column whether letter case has a meaning there, and then asks for hashes that keep the case.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.hashing import hash_column, mix
from subsieve.columns.patterns import to_half_width

# A label hashes this many first characters of a text, its last 16 and its length. The value bounds
# the work on long texts, and is a guess.
_HASHED_CHARACTERS = 128


def trimmed(text: pa.Array) -> pa.Array:
    """Return raw text cells with ordinary digits, and without surrounding white space."""
    return pc.utf8_trim_whitespace(to_half_width(text))


def tidied(text: pa.Array) -> pa.Array:
    """Return trimmed texts without repeated spaces or a final full stop, in one Unicode form."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKD")
    text = pc.replace_substring_regex(text, r"\s\s+|[\t\r\n]", " ")
    return pc.if_else(pc.ends_with(text, "."), pc.utf8_slice_codeunits(text, 0, -1), text)


def label_of(text: pa.Array, keep_case: bool = False) -> Array:
    """Return a nonzero hash of each trimmed text cell, which identifies the cell's category.

    The hash ignores letter case, repeated spaces, a final full stop and how an accent is stored. A
    single letter keeps its case, which often means something in codes. With `keep_case`, every text
    does.
    """
    text = tidied(text)
    if not keep_case:
        text = pc.if_else(pc.greater(pc.utf8_length(text), 1), pc.utf8_lower(text), text)
    label = hash_column(pc.utf8_slice_codeunits(text, 0, _HASHED_CHARACTERS))
    label = mix(mix(label) ^ hash_column(pc.utf8_slice_codeunits(text, -16)))
    return mix(label + np.asarray(pc.binary_length(text)).astype(np.uint64)) | np.uint64(1)


def raw_labels(text: pa.Array, cased: Array | None = None) -> Array:
    """Return the hash of the category of each raw text cell, and 0 for a null.

    `cased` lists the values that keep their case, each by its hash without case.
    """
    if text.null_count == len(text):
        return np.zeros(len(text), np.uint64)
    encoded = text.dictionary_encode()
    distinct = trimmed(encoded.dictionary)
    labels = label_of(distinct)
    if cased is not None and len(cased):
        labels = np.where(np.isin(labels, cased), label_of(distinct, keep_case=True), labels)
    return np.asarray(
        labels[np.asarray(encoded.indices.fill_null(0))] * np.asarray(text.is_valid())
    )


def is_letter_pairs(text: str) -> bool:
    """Return whether each letter of a text is written twice, as in "Aa", "a/a" or "AaBB"."""
    letters = [character.lower() for character in text if character.isalpha()]
    return bool(letters) and letters[::2] == letters[1::2]

"""Texts as sets of *shingles*, which are short overlapping runs of words or of characters.

`WordMatchRule` takes two texts for near-duplicates if they have most shingles in common.

Differences in case, spacing, Unicode form, and the shape of quotes and dashes are ignored. A word
is whatever lies between spaces. In a script without spaces, such as Chinese or Thai, each character
is a word. A text that is shorter than a shingle has itself as its only shingle.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, Ragged
from subsieve.base.arrow import single_array, text_bytes
from subsieve.base.compiled import compiled

# Each plain spelling, with a pattern for the characters that it replaces.
_SPELLINGS = {"ss": "ß", "'": "[\u2018-\u201b]", '"': "[\u201c-\u201f]", "-": "[\u2010-\u2015]"}
# The characters beyond ASCII that count as spaces, and that Unicode normalization does not replace.
_SPACES = (0x85, 0x200B, 0x2028, 0x2029, 0xFEFF)
# The multipliers of the hashes: FNV's 64-bit prime, and 2⁶⁴ over the golden ratio. `_GOLDEN` is
# also the hash of a token that has no characters yet.
_PRIME, _GOLDEN = np.uint64(0x100000001B3), np.uint64(0x9E3779B97F4A7C15)
# This many shingles are hashed side by side. They take 8 kB, which fits the CPU's fastest cache.
_STEP_SHINGLES = 1024


class Shingling(NamedTuple):
    """A way to cut texts into shingles, which are overlapping runs of words or of characters.

    Attributes:
        length: The number of words or characters in a shingle.
        of_words: Whether shingles are made of words. If not, they are made of characters.
    """

    length: int
    of_words: bool = True

    def __call__(self, texts: pa.Array | pa.ChunkedArray) -> Ragged:
        """Cut each text into shingles (overlapping runs of words or characters), and hash them.

        For example, the two-word shingles of "a b c" are "a b" and "b c". Row i of the result holds
        the 64-bit hashes for text i, in order and with repeats.
        """
        bounds, data = text_bytes(_folded(single_array(texts)))
        # A token takes at least one byte of text, so this is enough space. The part that is never
        # written takes no memory.
        offsets, codes = (
            np.zeros(len(bounds), np.int64),
            np.empty(len(data) + len(bounds), np.uint64),
        )
        _shingle(data, bounds, self.length, self.of_words, offsets, codes)
        return Ragged(offsets, codes[: offsets[-1]], np.ones(offsets[-1], bool))


# Running text is cut into shingles of five words.
OF_TEXT = Shingling(5)
# Records made of a table's cells are short, so they are cut into shingles of three characters. A
# typing error then spoils only three shingles.
OF_RECORDS = Shingling(3, of_words=False)


def is_blank(sets: Ragged) -> Array:
    """Return a mask of the rows of `sets` that are the shingles of nothing but white space."""
    # Such a text has one shingle, whose hash still has its starting value.
    return np.asarray(sets.codes[sets.offsets[:-1]] == _PRIME)


def _folded(texts: pa.Array) -> pa.Array:
    """Normalize the case, Unicode form, quotes and dashes of the texts that are not pure ASCII.

    ASCII texts are returned unchanged.
    """
    # Arrow is slow on text, so the case of ASCII texts is left for `_shingle` to lower.
    if not pc.any(non_ascii := pc.invert(pc.string_is_ascii(texts))).as_py():
        return texts
    # Convert to upper case first, so that the two lower-case forms of sigma become one.
    folded = pc.utf8_lower(pc.utf8_upper(pc.utf8_normalize(texts.filter(non_ascii), "NFKD")))
    for plain, fancy in _SPELLINGS.items():
        folded = pc.replace_substring_regex(folded, fancy, plain)
    return pc.replace_with_mask(texts, non_ascii, folded)


@compiled
def _shingle(
    data: Array, bounds: Array, length: int, of_words: bool, offsets: Array, codes: Array
) -> None:
    """Hash each text's shingles, which are its overlapping runs of `length` words or characters.

    Text i is the UTF-8 bytes `data[bounds[i]:bounds[i + 1]]`. This function fills `offsets` and
    `codes`, so that the hashes for text i are `codes[offsets[i]:offsets[i + 1]]`.
    """
    # A token is a word if `of_words` is set. Otherwise it is a character, or a run of spaces
    # between two characters. The hashes of a text's tokens are written to `codes` first, and then
    # overwritten by those of its shingles.
    scratch = np.empty(_STEP_SHINGLES, np.uint64)
    for row in range(len(bounds) - 1):
        at, end, start = bounds[row], bounds[row + 1], offsets[row]
        count, token, spaced = start, _GOLDEN, False
        while at < end:
            point, size = np.int64(data[np.uint64(at)]), 1
            point += 32 * ((point >= 65) & (point <= 90))  # ASCII to lower case
            # A shortcut for ASCII that does the same as the code below, without a branch at the end
            # of each word.
            if of_words and point < 128:
                codes[np.uint64(count)], at = token, at + 1
                count += (point <= 32) & (token != _GOLDEN)
                token = _GOLDEN if point <= 32 else (token ^ np.uint64(point)) * _PRIME
                continue
            if point >= 0xC0:  # decode a UTF-8 character of several bytes
                size = min(2 if point < 0xE0 else 3 if point < 0xF0 else 4, end - at)
                point &= 0x7F >> size
                for i in range(1, size):
                    point = point << 6 | np.int64(data[at + i] & 0x3F)
            at += size
            space = point <= 32 or (point > 127 and point in _SPACES)
            alone = not of_words or (point >= 0xE00 and _is_unspaced(point))
            if (space or alone) and token != _GOLDEN:
                codes[count], count, token = token, count + 1, _GOLDEN
            if not space:
                if spaced and not of_words and count > start:
                    codes[count], count = 32, count + 1
                token = (token ^ np.uint64(point)) * _PRIME
                if alone:
                    codes[count], count, token = token, count + 1, _GOLDEN
            spaced = bool(space)
        if token != _GOLDEN:
            codes[count], count = token, count + 1
        offsets[row + 1] = max(count - length + 1, start + 1)
        _hash_runs(codes, start, offsets[row + 1], min(length, count - start), scratch)


@compiled
def _hash_runs(codes: Array, start: int, stop: int, length: int, scratch: Array) -> None:
    """Replace each of `codes[start:stop]` by the hash of the `length` codes that begin there."""
    # Many hashes advance by one token at a time, so that the compiler can use vector instructions.
    for first in range(start, stop, len(scratch)):
        count = min(len(scratch), stop - first)
        for i in range(count):
            scratch[i] = _PRIME
        for token in range(first, first + length):
            for i in range(count):
                code = (scratch[i] ^ codes[np.uint64(token + i)]) * _GOLDEN
                scratch[i] = code ^ code >> np.uint64(29)
        for i in range(count):
            codes[np.uint64(first + i)] = scratch[i]


@compiled
def _is_unspaced(point: np.int64) -> bool:
    """Return whether a Unicode code point belongs to a script that has no spaces between words.

    The ranges are Thai, Lao, Tibetan and Burmese, then Khmer, kana, and Han with its extensions.
    """
    return bool(
        0xE00 <= point < 0x10A0
        or 0x1780 <= point < 0x1800
        or 0x3040 <= point < 0x3100
        or 0x3400 <= point < 0xA000
        or 0x20000 <= point < 0x40000
    )

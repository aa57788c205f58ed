"""Texts as sets of shingles: runs of words, or of characters.

Case, spacing, Unicode form and the shape of quotes and dashes are folded. A word is whatever lies
between spaces, and in a script that has none, such as Chinese or Thai, each character is one. A
text that is shorter than a shingle is its own only shingle.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, Ragged
from subsieve.base.arrow import single_array, text_bytes
from subsieve.base.compiled import compiled

_SPELLINGS = {"ss": "ß", "'": "[\u2018-\u201b]", '"': "[\u201c-\u201f]", "-": "[\u2010-\u2015]"}
_SPACES = (0x85, 0x200B, 0x2028, 0x2029, 0xFEFF)  # that folding leaves
_PRIME, _GOLDEN = np.uint64(0x100000001B3), np.uint64(0x9E3779B97F4A7C15)


class Shingling(NamedTuple):
    """A shingle is `length` words in a row, or else characters."""

    length: int
    of_words: bool = True

    def __call__(self, texts: pa.Array | pa.ChunkedArray) -> Ragged:
        """The 64-bit hashes of each text's shingles as its codes, in order and with repeats."""
        bounds, data = text_bytes(_folded(single_array(texts)))
        # Each token has a byte at least. Room that is not written to takes no memory.
        offsets, codes = (
            np.zeros(len(bounds), np.int64),
            np.empty(len(data) + len(bounds), np.uint64),
        )
        _shingle(data, bounds, self.length, self.of_words, offsets, codes)
        return Ragged(offsets, codes[: offsets[-1]], np.ones(offsets[-1], bool))


OF_TEXT = Shingling(5)
OF_RECORDS = Shingling(3, of_words=False)  # a slip of the pen spoils only three of them


def _folded(texts: pa.Array) -> pa.Array:
    """Arrow is slow on text, so ASCII is left to the compiled loop."""
    if not pc.any(other := pc.invert(pc.string_is_ascii(texts))).as_py():
        return texts
    # Upper case first, so that the two small sigmas end as one.
    own = pc.utf8_lower(pc.utf8_upper(pc.utf8_normalize(texts.filter(other), "NFKD")))
    for plain, fancy in _SPELLINGS.items():
        own = pc.replace_substring_regex(own, fancy, plain)
    return pc.replace_with_mask(texts, other, own)


@compiled
def _shingle(
    data: Array, bounds: Array, length: int, of_words: bool, offsets: Array, codes: Array
) -> None:
    """Write each text's tokens to `codes`, and then its shingles over them.

    Among characters, a run of spaces between two others is one token.
    """
    for row in range(len(bounds) - 1):
        at, end, start = bounds[row], bounds[row + 1], offsets[row]
        count, token, spaced = start, _GOLDEN, False
        while at < end:
            point, size = np.int64(data[np.uint64(at)]), 1
            point += 32 * ((point >= 65) & (point <= 90))
            if of_words and point < 128:  # the same as below, without a branch at each word's end
                codes[np.uint64(count)], at = token, at + 1
                count += (point <= 32) & (token != _GOLDEN)
                token = _GOLDEN if point <= 32 else (token ^ np.uint64(point)) * _PRIME
                continue
            if point >= 0xC0:  # UTF-8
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
        for first in range(start, offsets[row + 1]):
            code = _PRIME
            for i in range(first, min(first + length, count)):
                code = (code ^ codes[np.uint64(i)]) * _GOLDEN
                code ^= code >> np.uint64(29)
            codes[first] = code


@compiled
def _is_unspaced(point: np.int64) -> bool:
    """Thai and Lao, Tibetan and Burmese, Khmer, kana, and Han with its extensions."""
    return bool(
        0xE00 <= point < 0x10A0
        or 0x1780 <= point < 0x1800
        or 0x3040 <= point < 0x3100
        or 0x3400 <= point < 0xA000
        or 0x20000 <= point < 0x40000
    )

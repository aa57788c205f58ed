"""Texts as sets of shingles: runs of words, or of characters.

Case, spacing and Unicode form are folded. A word is whatever lies between spaces, and in a script
that has none, such as Chinese or Thai, each character is one. A text that is shorter than a shingle
is its own only shingle.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, Ragged
from subsieve.base.arrow import single_array, text_bytes
from subsieve.base.compiled import compiled

_PRIME, _GOLDEN = np.uint64(0x100000001B3), np.uint64(0x9E3779B97F4A7C15)


class Shingling(NamedTuple):
    """A shingle is `length` words in a row, or else characters."""

    length: int
    of_words: bool = True

    def __call__(self, texts: pa.Array | pa.ChunkedArray) -> Ragged:
        """The 64-bit hashes of each text's shingles as its codes, in order and with repeats."""
        bounds, data = text_bytes(_folded(single_array(texts)))
        offsets, codes = np.zeros(len(bounds), np.int64), np.empty(0, np.uint64)
        for _ in ("count", "fill"):
            _shingle(data, bounds, self.length, self.of_words, offsets, codes)
            codes = codes if len(codes) else np.empty(offsets[-1], np.uint64)
        return Ragged(offsets, codes, np.ones(len(codes), bool))


OF_TEXT = Shingling(5)
OF_RECORDS = Shingling(3, of_words=False)  # a slip of the pen spoils only three of them


def _folded(texts: pa.Array) -> pa.Array:
    """Arrow is slow on text, so ASCII is left to the compiled loop."""
    if not pc.any(other := pc.invert(pc.string_is_ascii(texts))).as_py():
        return texts
    # Upper case first, so that the two small sigmas end as one.
    own = pc.utf8_lower(pc.utf8_upper(pc.utf8_normalize(texts.filter(other), "NFKD")))
    return pc.replace_with_mask(texts, other, pc.replace_substring(own, "ß", "ss"))


@compiled
def _shingle(
    data: Array, bounds: Array, length: int, of_words: bool, offsets: Array, codes: Array
) -> None:
    """Write the `offsets`, and the `codes` if there is room for any."""
    window, count = np.zeros(8, np.uint64), 0
    for row in range(len(bounds) - 1):
        at, end, tokens = bounds[row], bounds[row + 1], 0
        while at < end:
            token, at = _next_token(data, at, end, of_words, tokens == 0)
            if token:
                window[tokens & 7] = token
                tokens += 1
                if tokens >= length:
                    if len(codes):
                        codes[count] = _joined(window, tokens - length, tokens)
                    count += 1
        if tokens < length:
            if len(codes):
                codes[count] = _joined(window, 0, tokens)
            count += 1
        offsets[row + 1] = count


@compiled
def _next_token(
    data: Array, at: int, end: int, of_words: bool, first: bool
) -> tuple[np.uint64, int]:
    """Its hash and its end, or 0 at the text's end. Among characters, a run of spaces is one."""
    token, spaced = np.uint64(0), False
    while at < end:
        point, size = np.int64(data[at]), 1
        if point >= 0xC0:  # UTF-8
            size = min(2 if point < 0xE0 else 3 if point < 0xF0 else 4, end - at)
            point &= 0x7F >> size
            for i in range(1, size):
                point = point << 6 | np.int64(data[at + i] & 0x3F)
        elif 65 <= point <= 90:
            point += 32
        if point <= 32 or point in (0x85, 0x200B, 0x2028, 0x2029, 0xFEFF):
            if token:
                break
            at, spaced = at + size, True
            continue
        if spaced and not (of_words or first):
            return np.uint64(32), at
        alone = not of_words or (point >= 0xE00 and _is_unspaced(point))
        if alone and token:
            break
        token, at = (token ^ np.uint64(point)) * _PRIME + _GOLDEN, at + size
        if alone:
            break
    return token, at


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


@compiled
def _joined(window: Array, start: int, stop: int) -> np.uint64:
    code = _GOLDEN
    for token in range(start, stop):
        code = (code ^ window[token & 7]) * _GOLDEN
        code ^= code >> np.uint64(29)
    return code

"""Splits texts into words, and gives each word a hash and its place in the text.

A word is a sequence of letters and digits. Everything else only separates words. Case and Unicode
form are ignored, so "Café!" and "CAFÉ" are the same word. In a script that is written without
spaces, such as Chinese or Thai, each character is a word.
"""

import functools
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import text_bytes
from subsieve.base.compiled import compiled

# The kinds of character. A mark, such as an accent or a vowel sign, belongs to the letter before
# it. An invisible character, such as a soft hyphen, neither belongs to a word nor ends it.
_LETTER, _UNSPACED_LETTER, _MARK, _INVISIBLE, _SEPARATOR, _LINE_BREAK = range(6)
# The code points of the scripts without spaces: Thai, Lao, Tibetan and Burmese, then Khmer, kana,
# and Han with its extensions.
_UNSPACED_SCRIPTS = (
    range(0xE00, 0x10A0),
    range(0x1780, 0x1800),
    range(0x3005, 0x3100),
    range(0x3400, 0xA000),
    range(0x20000, 0x40000),
)
# Unicode has no letters from this code point on.
_END_OF_LETTERS = 0x40000
# The multipliers of the hashes: FNV's 64-bit prime, and 2⁶⁴ over the golden ratio.
_PRIME, _GOLDEN = 0x100000001B3, np.uint64(0x9E3779B97F4A7C15)


class Words(NamedTuple):
    """The words of several texts, as flat arrays with one entry for each word.

    Attributes:
        offsets: The words of text i are the entries from `offsets[i]` up to `offsets[i + 1]`.
        codes: The word's 64-bit hash.
        starts: The index of the word's first character in its text.
        ends: The index of the character after the word.
        starts_line: Whether the word is the first of a line.
        unspaced: Whether the word is a single character of a script without spaces.
    """

    offsets: Array
    codes: Array
    starts: Array
    ends: Array
    starts_line: Array
    unspaced: Array

    @staticmethod
    def of(texts: pa.Array) -> "Words":
        """Split each of `texts` into words."""
        bounds, data = text_bytes(texts)
        characters = _characters(128 if data.max(initial=0) < 128 else _END_OF_LETTERS)
        # A word and the separator after it take at least two bytes, so this is enough space. The
        # part that is never written takes no memory.
        size = len(data) // 2 + len(bounds)
        kinds = np.uint64, np.int32, np.int32, np.bool_, np.bool_
        offsets, columns = np.zeros(len(bounds), np.int64), [np.empty(size, k) for k in kinds]
        _split(data, bounds, characters, Words(offsets, *columns))
        return Words(offsets, *(column[: offsets[-1]] for column in columns))

    def runs(self, length: int) -> Array:
        """Return, for each word, the hash of the run of `length` words that starts with it.

        The last `length - 1` words of a text start no whole run, so their hashes mean nothing.
        """
        hashes = np.zeros(len(self.codes), np.uint64)
        _hash_runs(self.codes, length, hashes)
        return hashes


class _Characters(NamedTuple):
    """A table of the characters, by code point. The last entry stands for all higher code points.

    A character turns the hash h of its word into `h * factors[c] + terms[c]`. That has the same
    effect as adding each letter of its normal form in turn, such as "s" and "s" for "ß".
    """

    kinds: Array
    factors: Array
    terms: Array


@functools.cache
def _characters(count: int) -> _Characters:
    """Return the table of the first `count` code points."""
    table = _Characters(
        np.full(count + 1, _SEPARATOR, np.uint8),
        np.full(count + 1, _PRIME, np.uint64),
        np.arange(count + 1, dtype=np.uint64),
    )
    for point in range(count):
        character = chr(point)
        if unicodedata.category(character) in ("Cn", "Co", "Cs"):  # no assigned character
            continue
        letters = _normal_form(character)
        table.kinds[point] = _kind(character, letters)
        if letters != character:
            codes = enumerate(map(ord, reversed(letters)))
            table.factors[point] = _PRIME ** len(letters) % 2**64
            table.terms[point] = sum(code * _PRIME**power for power, code in codes) % 2**64
    return table


def _normal_form(character: str) -> str:
    """Return the lower-case letters, digits and marks that a character is made of, if any."""
    if unicodedata.category(character)[0] not in "LNM":
        return ""
    # Going through upper case, and removing the dot above, makes all four Turkish forms of i equal.
    folded = unicodedata.normalize("NFKD", character).upper().casefold().replace("\u0307", "")
    # The fraction slash is kept, or "½" would equal "12".
    return "".join(c for c in folded if unicodedata.category(c)[0] in "LNM" or c == "\u2044")


def _kind(character: str, letters: str) -> int:
    """Return the kind of a character, given its normal form `letters`."""
    category = unicodedata.category(character)
    if not letters:
        if character in "\n\v\f\r\x85\u2028\u2029":
            return _LINE_BREAK
        is_invisible = category in ("Cf", "Mn") and character != "\u200b"  # a zero-width space
        return _INVISIBLE if is_invisible else _SEPARATOR
    if unicodedata.category(letters[0])[0] == "M":
        return _MARK
    is_unspaced = any(ord(letters[0]) in script for script in _UNSPACED_SCRIPTS)
    return _UNSPACED_LETTER if is_unspaced else _LETTER


@compiled
def _split(data: Array, bounds: Array, characters: _Characters, words: Words) -> None:
    """Fill the arrays of `words`. Text i is the UTF-8 bytes `data[bounds[i]:bounds[i + 1]]`."""
    kinds, factors, terms = characters
    offsets, codes, starts, ends, starts_line, unspaced = words
    # The indexes are unsigned, which spares numba the check for negative ones.
    one, last_point = np.uint64(1), np.uint64(len(kinds) - 1)
    count, word, code = np.uint64(0), np.uint64(0), np.uint64(0)
    for row in range(len(bounds) - 1):
        at, end = np.uint64(bounds[row]), np.uint64(bounds[row + 1])
        place, word_kind, is_new_line = 0, _SEPARATOR, True
        while at < end:
            point = np.uint64(data[at])
            at += one
            if point >= 0xC0:  # decode a character of several bytes
                point &= np.uint64(0x1F if point < 0xE0 else 0x0F if point < 0xF0 else 0x07)
                while at < end and data[at] & 0xC0 == 0x80:
                    point = point << np.uint64(6) | np.uint64(data[at] & 0x3F)
                    at += one
            point = min(point, last_point)
            kind = kinds[point]
            place += 1
            if kind >= _SEPARATOR:
                word_kind, is_new_line = _SEPARATOR, is_new_line | (kind == _LINE_BREAK)
                continue
            if kind == _UNSPACED_LETTER or (kind == _LETTER and word_kind != _LETTER):
                word, count, code = count, count + one, _GOLDEN
                starts[word], starts_line[word] = place - 1, is_new_line
                unspaced[word] = kind == _UNSPACED_LETTER
                word_kind, is_new_line = kind, False
            elif kind == _INVISIBLE or word_kind == _SEPARATOR:
                continue
            code = code * factors[point] + terms[point]
            codes[word], ends[word] = code, place
        offsets[row + 1] = count


@compiled
def _hash_runs(codes: Array, length: int, hashes: Array) -> None:
    """Write the hash of `codes[i:i + length]` into `hashes[i]`."""
    for first in range(len(codes) - length + 1):
        code = np.uint64(0)
        for i in range(first, first + length):
            code = (code ^ codes[np.uint64(i)]) * _GOLDEN
            code ^= code >> np.uint64(29)
        hashes[first] = code

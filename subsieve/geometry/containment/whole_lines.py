"""Searches texts for short phrases that fill whole lines.

A test item of very few words, such as "Who wrote Hamlet?", also occurs in texts that have nothing
to do with the test set. So it counts as a leak only if it is a whole line, or several whole lines.
Each cell of a row, and each turn of a chat, starts a new line.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled
from subsieve.geometry.containment.matches import Matches
from subsieve.geometry.containment.words import Words

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as a multiplier for hashing


class WholeLineSearch:
    """An index of short phrases, each of which is a test item or a part of one.

    Args:
        codes: The hashes of the words of all items.
        firsts, ends: Phrase i is `codes[firsts[i]:ends[i]]`.
        items: The number of the item that each phrase is from.
    """

    def __init__(self, codes: Array, firsts: Array, ends: Array, items: Array) -> None:
        self._most_words = int((ends - firsts).max(initial=0))
        self._hashes, first_phrases = np.unique(hash_phrases(codes, firsts, ends), True)
        self._items = items[first_phrases]

    def search(self, texts: Words) -> Matches:
        """Return, for each text, the longest of the phrases that fill whole lines of it."""
        matches = Matches.none(len(texts.offsets) - 1)
        if len(self._hashes):
            _search_lines(texts, self._hashes, self._items, self._most_words, matches)
        return matches


def hash_phrases(codes: Array, firsts: Array, ends: Array) -> Array:
    """Return a 64-bit hash of each phrase `codes[firsts[i]:ends[i]]`."""
    hashes = np.zeros(len(firsts), np.uint64)
    _hash_phrases(codes, firsts, ends, hashes)
    return hashes


@compiled
def _with_word(phrase: np.uint64, word: np.uint64) -> np.uint64:
    """Return the hash of a phrase with one more word, given the hashes of both."""
    code = (phrase ^ word) * _GOLDEN
    return np.uint64(code ^ code >> np.uint64(29))


@compiled
def _hash_phrases(codes: Array, firsts: Array, ends: Array, hashes: Array) -> None:
    for phrase in range(len(firsts)):
        for word in range(firsts[phrase], ends[phrase]):
            hashes[phrase] = _with_word(hashes[phrase], codes[word])


@compiled
def _search_lines(
    texts: Words, hashes: Array, items: Array, most_words: int, matches: Matches
) -> None:
    """Fill in `matches`. `hashes` is sorted, and `items` holds the item of each hash."""
    offsets, codes, starts_line = texts.offsets, texts.codes, texts.starts_line
    for row in range(len(offsets) - 1):
        end = offsets[row + 1]
        for first in range(offsets[row], end):
            if not starts_line[first]:
                continue
            phrase = np.uint64(0)
            for last in range(first, min(first + most_words, end)):
                phrase, length = _with_word(phrase, codes[last]), last + 1 - first
                if (last + 1 < end and not starts_line[last + 1]) or length <= matches.words[row]:
                    continue
                place = np.searchsorted(hashes, phrase)
                if place < len(hashes) and hashes[place] == phrase:
                    matches.item[row], matches.share[row] = items[place], 1.0
                    matches.words[row] = length
                    matches.start[row], matches.end[row] = texts.starts[first], texts.ends[last]

"""Searches texts for phrases that must occur word for word.

A test item of very few words, such as "Who wrote Hamlet?", also occurs in texts that have nothing
to do with the test set. So the search can require that a phrase fills a whole line, or several
whole lines. Each cell of a row, and each turn of a chat, starts a new line.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled
from subsieve.geometry.containment.matches import Matches
from subsieve.geometry.containment.words import Words

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as a multiplier for hashing


class PhraseSearch:
    """An index of phrases, each of which is a test item or a part of one.

    Args:
        codes: The hashes of the words of all items.
        phrases: A matrix with a column (first, end, item) for each phrase. The phrase's words are
            `codes[first:end]`, and `item` is the number of the item that it is from.
        whole_lines: Whether a phrase counts only if it fills whole lines.
    """

    def __init__(self, codes: Array, phrases: Array, whole_lines: bool) -> None:
        # The index holds every beginning of every phrase, so that the search can stop reading as
        # soon as no phrase continues as the text does. A mere beginning has the item −1.
        firsts, ends, items = phrases
        beginnings = _beginnings(codes, firsts, ends)
        whole = beginnings[np.cumsum(ends - firsts) - 1]
        self._hashes, places = np.unique(np.concatenate([whole, beginnings]), return_index=True)
        self._items = np.append(items, -1)[np.minimum(places, len(items))]
        self._whole_lines = whole_lines

    def search(self, texts: Words) -> Matches:
        """Return the longest of the phrases that each text has."""
        matches = Matches.none(len(texts.offsets) - 1)
        if len(self._hashes):
            _search(texts, self._hashes, self._items, self._whole_lines, matches)
        return matches


def hash_phrases(codes: Array, firsts: Array, ends: Array) -> Array:
    """Return a 64-bit hash of each phrase `codes[firsts[i]:ends[i]]`. No phrase may be empty."""
    return np.asarray(_beginnings(codes, firsts, ends)[np.cumsum(ends - firsts) - 1])


def _beginnings(codes: Array, firsts: Array, ends: Array) -> Array:
    """Return the hashes of a phrase's first word, first two words and so on, phrase by phrase."""
    hashes = np.empty(np.sum(ends - firsts), np.uint64)
    _hash_beginnings(codes, np.ascontiguousarray(firsts), np.ascontiguousarray(ends), hashes)
    return hashes


@compiled
def _with_word(phrase: np.uint64, word: np.uint64) -> np.uint64:
    """Return the hash of a phrase with one more word, given the hashes of both."""
    code = (phrase ^ word) * _GOLDEN
    return np.uint64(code ^ code >> np.uint64(29))


@compiled
def _hash_beginnings(codes: Array, firsts: Array, ends: Array, hashes: Array) -> None:
    count = 0
    for number in range(len(firsts)):
        phrase = np.uint64(0)
        for word in range(firsts[number], ends[number]):
            hashes[count] = phrase = _with_word(phrase, codes[word])
            count += 1


@compiled
def _search(texts: Words, hashes: Array, items: Array, whole_lines: bool, matches: Matches) -> None:
    """Fill in `matches`. `hashes` is sorted, and `items` holds the item of each hash."""
    offsets, codes, starts_line = texts.offsets, texts.codes, texts.starts_line
    for row in range(len(offsets) - 1):
        end = offsets[row + 1]
        for first in range(offsets[row], end):
            if whole_lines and not starts_line[first]:
                continue
            phrase = np.uint64(0)
            for last in range(first, end):
                phrase, length = _with_word(phrase, codes[last]), last + 1 - first
                place = np.searchsorted(hashes, phrase)
                if place == len(hashes) or hashes[place] != phrase:
                    break
                may_end = not whole_lines or last + 1 == end or starts_line[last + 1]
                if items[place] >= 0 and may_end and length > matches.words[row]:
                    matches.item[row], matches.share[row] = items[place], 1.0
                    matches.words[row] = length
                    matches.start[row], matches.end[row] = texts.starts[first], texts.ends[last]

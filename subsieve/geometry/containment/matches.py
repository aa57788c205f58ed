"""`Matches`, the result of searching texts for test items."""

from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array


class Matches(NamedTuple):
    """The test item that each of some texts contains most completely, with one entry per text.

    Attributes:
        item: The number of the item, or −1 if the text contains none.
        share: The share of the item's words that the text repeats.
        words: The number of those words.
        start: The index of the first character of the stretch of text that repeats them.
        end: The index of the character after that stretch.
    """

    item: Array
    share: Array
    words: Array
    start: Array
    end: Array

    @staticmethod
    def none(texts: int) -> "Matches":
        """Return the result for that many texts, none of which contains an item."""
        item, start, end = np.full((3, texts), -1)
        return Matches(item, np.zeros(texts), np.zeros(texts, np.int64), start, end)

    def replaced(self, mask: Array, other: "Matches") -> "Matches":
        """Return these matches, but with those of `other` for the texts that `mask` marks."""
        return Matches(*(np.where(mask, b, a) for a, b in zip(self, other, strict=True)))

"""`ItemIndex`, which finds the test item that each of many texts contains."""

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.geometry.containment import stretches
from subsieve.geometry.containment.matches import Matches
from subsieve.geometry.containment.phrases import PhraseSearch, hash_phrases
from subsieve.geometry.containment.prompts import distinctive_words
from subsieve.geometry.containment.words import Words

# An item needs this many words to be recognized inside a text. Shorter phrases often occur by
# chance. The value is a guess.
_LEAST_WORDS = 8
# A short question after a prompt is looked for by itself if it has at least this many words. One or
# two words are more likely a value filled into a template than a question. The value is a guess.
_LEAST_QUESTION_WORDS = 3
# A common opening such as "What is the" can be mistaken for part of the shared prompt. So the
# question is also searched for with up to this many of the words before it put back.
_COMMON_BEGINNING = 4


class ItemIndex:
    """An index of test items, such as questions, for finding them inside other texts.

    Args:
        texts: The text of each item.
        sources: A group number for each item, such as that of its column. A prompt is recognized
            as a phrase that many items of one group share.
        least_share: The lowest share of an item's words that the search must find. It may be
            below the threshold for a leak, so that rows which were nearly leaks can be shown.
        may_be_short: A mask of the items that are searched for even if they are so short that they
            can only match whole lines.

    Attributes:
        is_empty: Whether there is nothing to search for.
    """

    def __init__(
        self, texts: pa.Array, sources: Array, least_share: float, may_be_short: Array
    ) -> None:
        # Equal items must count once, or they would look like a shared prompt.
        self._original_indexes = _first_of_each(Words.of(texts))
        items = Words.of(texts.take(self._original_indexes))
        distinctive = distinctive_words(items, sources[self._original_indexes])
        firsts, ends = items.offsets[:-1], items.offsets[1:]

        # Most words of a script without spaces have about two characters.
        lengths = np.where(items.unspaced, np.float32(0.5), np.float32(1))
        is_short = np.add.reduceat(lengths, firsts) < _LEAST_WORDS
        distinctive_length = np.add.reduceat(lengths * distinctive, firsts)
        all_prompt = ~is_short & (distinctive_length == 0)
        measures = np.select(
            [is_short | all_prompt, distinctive_length < _LEAST_WORDS],
            [stretches.NOT_SEARCHED, stretches.LOWER_OF_BOTH_SHARES],
            stretches.BY_DISTINCTIVE_WORDS,
        )
        self._stretches = stretches.StretchSearch(items, distinctive, measures, least_share)

        whole_items = np.stack([firsts, ends, np.arange(len(firsts))])
        self._anywhere = PhraseSearch(items.codes, whole_items[:, all_prompt], whole_lines=False)
        may_be_short = may_be_short[self._original_indexes]
        # A phrase that must fill whole lines is a short item, or a short question after a prompt.
        prompted = (
            (measures == stretches.LOWER_OF_BOTH_SHARES) & (distinctive_length > 1) & may_be_short
        )
        questions = _without_prompts(items.offsets, distinctive, np.flatnonzero(prompted))
        lines = np.hstack([whole_items[:, is_short & may_be_short], questions])
        self._whole_lines = PhraseSearch(items.codes, lines, whole_lines=True)
        self.is_empty = not lines.size and bool(is_short.all())

    def search(self, texts: pa.Array, threshold: float) -> Matches:
        """Return the item that each of `texts` contains most completely.

        `threshold` is a share of an item's words. A long item that reaches it is preferred to a
        short item that fills a line of the text, because it is the better evidence. If no long item
        reaches it, the short item is returned.
        """
        words = Words.of(texts)
        matches, lines = self._stretches.search(words), self._whole_lines.search(words)
        whole = self._anywhere.search(words)
        matches = matches.replaced(whole.share > matches.share, whole)
        matches = matches.replaced((lines.item >= 0) & (matches.share < threshold), lines)
        return matches._replace(item=np.append(self._original_indexes, -1)[matches.item])


def _without_prompts(offsets: Array, distinctive: Array, items: Array) -> Array:
    """Return the phrases that may be the question in each of `items`, without the item's prompt.

    The result has three rows: the index of each phrase's first word, the index after its last word,
    and its item. `offsets` and `distinctive` describe the words of all items.
    """
    places, items = np.flatnonzero(distinctive), np.repeat(items, _COMMON_BEGINNING + 1)
    firsts = places[np.searchsorted(places, offsets[items])]
    firsts -= np.arange(len(items)) % (_COMMON_BEGINNING + 1)
    ends = places[np.searchsorted(places, offsets[items + 1]) - 1] + 1
    fits = (firsts >= offsets[items]) & (ends - firsts >= _LEAST_QUESTION_WORDS)
    return np.stack([firsts, ends, items])[:, fits]


def _first_of_each(items: Words) -> Array:
    """Return the indexes of the items that have words, leaving out repeats of an earlier item."""
    worded = np.flatnonzero(np.diff(items.offsets))
    hashes = hash_phrases(items.codes, items.offsets[worded], items.offsets[worded + 1])
    return worded[np.sort(np.unique(hashes, return_index=True)[1])]

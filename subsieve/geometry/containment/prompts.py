"""Finds the words of test items that belong to a prompt, such as "Answer the following question".

Many items share such a prompt, so a text that repeats it has not leaked any one of them. The other
words of an item are called its *distinctive* words.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled
from subsieve.geometry.containment.words import Words

# A prompt has at least this many words. A shorter one cannot make a match at the default threshold,
# because it is at most five of the eight words that an item needs to be found inside a text.
_SHORT_PROMPT = 6
# A phrase is a prompt if most items in its column have it. But a file may mix several tasks, each
# with its own prompt. So it is enough that _MANY_ITEMS items have the phrase, if they are also
# _LARGE_SHARE of the column. A phrase of _LONG_PROMPT words needs only _MANY_ITEMS items, from any
# columns. Ordinary phrases are rarer or shorter. The values are guesses.
_MANY_ITEMS, _LARGE_SHARE, _LONG_PROMPT = 20, 0.05, 16


def distinctive_words(items: Words, sources: Array) -> Array:
    """Return a mask of the words of `items` that are not part of a prompt.

    No two of the items may be equal. `sources` has a number for each item, which is the same for
    the items from one column of one file. A prompt is often shared only among those.
    """
    sizes = np.bincount(sources)[sources]
    most, many = np.maximum(sizes // 2 + 1, 2), np.maximum(_LARGE_SHARE * sizes, _MANY_ITEMS)
    lengths = np.diff(items.offsets)
    least_items = np.repeat(np.minimum(most, many).astype(np.float32), lengths)
    in_source = items_with_run(items, _SHORT_PROMPT, sources)
    in_prompt = _within_runs(in_source >= least_items, _SHORT_PROMPT)
    in_prompt |= _within_runs(items_with_run(items, _LONG_PROMPT) >= _MANY_ITEMS, _LONG_PROMPT)
    return ~in_prompt


def _within_runs(starts_run: Array, length: int) -> Array:
    """Given a mask of the words that start runs of `length` words, mark all words of the runs."""
    within = starts_run.copy()
    for shift in range(1, length):
        within[shift:] |= starts_run[:-shift]
    return within


def items_with_run(items: Words, length: int, sources: Array | None = None) -> Array:
    """Return, for each word, how many items have the run of `length` words that starts with it.

    The count is 0 for a word that is too near the end of its item to start such a run. If
    `sources` is given, only the items with the same source as the word's item are counted.
    """
    runs, lengths = items.runs(length), np.diff(items.offsets)
    item_of_word = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    if sources is not None:
        runs += sources.astype(np.uint64)[item_of_word]
    counts = np.zeros(len(runs), np.int32)
    _count_items(runs, np.argsort(runs), item_of_word, items.offsets[1:] - length, counts)
    return counts


@compiled
def _count_items(
    runs: Array, order: Array, item_of_word: Array, lasts: Array, counts: Array
) -> None:
    """Write into `counts` how many items have each of `runs`.

    `order` sorts `runs`. `lasts` holds, for each item, the last word that starts a whole run.
    """
    # For each item, this is the last group of equal runs that counted it.
    counted_at = np.zeros(len(lasts), np.int64)
    first = 0
    for end in range(1, len(order) + 1):
        if end < len(order) and runs[order[end]] == runs[order[first]]:
            continue
        total = 0
        for word in order[first:end]:
            if word <= lasts[item_of_word[word]] and counted_at[item_of_word[word]] != end:
                counted_at[item_of_word[word]], total = end, total + 1
        for word in order[first:end]:
            counts[word] = total * (word <= lasts[item_of_word[word]])
        first = end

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
_PROMPT_WORDS = 6
# A run of words is a prompt if most items have it, or at least this many. The second condition is
# for a file that mixes several tasks, each with its own prompt. The value is a guess.
_MANY_ITEMS = 20


def distinctive_words(items: Words, sources: Array) -> Array:
    """Return a mask of the words of `items` that are not part of a prompt.

    No two of the items may be equal. `sources` has a number for each item, which is the same for
    the items from one column of one file. A prompt is often shared only among those.
    """
    majorities = np.bincount(sources)[sources] // 2 + 1
    least_items = np.repeat(np.clip(majorities, 2, _MANY_ITEMS), np.diff(items.offsets))
    starts_prompt = items_with_run(items, _PROMPT_WORDS) >= least_items
    in_prompt = starts_prompt.copy()
    for shift in range(1, _PROMPT_WORDS):
        in_prompt[shift:] |= starts_prompt[:-shift]
    return ~in_prompt


def items_with_run(items: Words, length: int) -> Array:
    """Return, for each word, how many items have the run of `length` words that starts with it.

    The count is 0 for a word that is too near the end of its item to start such a run.
    """
    runs, lengths = items.runs(length), np.diff(items.offsets)
    item_of_word = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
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
    counted_at = np.zeros(len(lasts), np.int64)  # for each item, the end of its latest equal runs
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

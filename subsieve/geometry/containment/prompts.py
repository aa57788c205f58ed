"""Finds the words of test items that belong to a prompt, such as "Answer the following question".

Many items share such a prompt, so a text that repeats it has not leaked any one of them. The other
words of an item are called its *distinctive* words.
"""

import numpy as np
import pyarrow as pa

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
    runs = pa.array(items.runs(length)).dictionary_encode()
    run_numbers, counts = np.asarray(runs.indices), np.zeros(len(runs), np.int32)
    _count_items(run_numbers, len(runs.dictionary), items.offsets, length, counts)
    return counts


@compiled
def _count_items(runs: Array, different: int, offsets: Array, length: int, counts: Array) -> None:
    """Write into `counts` how many items have each run. `runs` has numbers below `different`."""
    totals, last_item = np.zeros(different, np.int32), np.zeros(different, np.int32)
    for item in range(1, len(offsets)):
        for word in range(offsets[item - 1], offsets[item] - length + 1):
            totals[runs[word]] += last_item[runs[word]] != item
            last_item[runs[word]] = item
    for item in range(1, len(offsets)):
        for word in range(offsets[item - 1], offsets[item] - length + 1):
            counts[word] = totals[runs[word]]

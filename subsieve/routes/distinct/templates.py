"""Decides whether texts that follow a template are better compared in all pairs than hashed.

Product titles and log lines share most of their wording, so their MinHash signatures are all close.
Hashing then takes many tables, and links nearly all rows into one cluster. The index of all pairs
goes by each row's rarest shingles instead. On such texts it is both exact and faster, up to a size
that this module estimates from a random sample.
"""

import math

import numpy as np

from subsieve.geometry.column_sets import ColumnSets
from subsieve.geometry.jaccard import SetIndex
from subsieve.geometry.text_match_rules import WordMatchRule

# Texts count as templated if at least this share of random pairs has a similarity above half the
# threshold, but not above the threshold. If 10% of the rows share a template, 1% of the pairs do.
_CLOSE_PAIRS = 0.01
# The most steps of the index for each row at an effort of 1, as extrapolated from the sample. On
# product titles and log lines, the index is about as slow as hashing at this estimate.
_STEPS_PER_ROW = 50_000
# The most shingles that one worker indexes at an effort of 1. They take a little over 1 GB.
_SHINGLES = 25_000_000


def max_templated_rows(match_rule: WordMatchRule, sample: ColumnSets, effort: float) -> int:
    """Return how many rows like `sample` should be compared in all pairs because of a template.

    The result is 0 if the rows follow no template.
    """
    similar, limit = match_rule.between(sample[1:], sample[:-1]), match_rule.limit
    if np.count_nonzero((similar > limit / 2) & (similar <= limit)) < _CLOSE_PAIRS * len(sample):
        return 0
    # Near misses are left out, so that asking for the HTML page cannot change which rows are kept.
    index = SetIndex(sample.columns, limit, limit)
    index.keep_in_order(np.zeros(len(sample), bool), match_rule.unmatchable(sample))
    # At worst, the steps for each row grow in proportion to the number of rows.
    by_time = effort * _STEPS_PER_ROW * len(sample) ** 2 / max(index.steps, 1)
    return int(min(by_time, math.sqrt(effort) * _SHINGLES / sample.mean_length))

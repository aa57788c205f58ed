"""Finds the rows with the top scores, which the report compares the picks with.

This is only for objectives that weigh a score against coverage. The rows are what a plain sort
would give, so they ignore any budget or quotas. They have no influence on the picks.
"""

from collections.abc import Sequence

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.score_sample import SCORE_SAMPLE
from subsieve.base.top_rows import LIST, as_list_entries
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job

# The id of the list of top-scoring rows (see `base.top_rows`). No search's list has such an id.
_TOP_SCORES = -(1 << 48)


def contenders(job: Job, summary: InputSummary, taken: int, rows: Rows) -> Array:
    """Return the indexes of the `rows` that may have one of the top scores, one for each pick.

    `taken` is how many of the input's rows cannot be picked, because they are chosen already.
    """
    if not job.objective.weighs_scores or not rows:
        return np.arange(0)
    sample = summary.stats[SCORE_SAMPLE]
    return np.flatnonzero(sample.may_be_top(rows, job.most_picks + taken, summary.rows))


def list_entries(job: Job, summary: InputSummary, taken: int, rows: Rows) -> Rows:
    """Return the `contenders` among `rows`, tagged as entries of a list of the top scores."""
    index = contenders(job, summary, taken, rows)
    if not len(index):
        return Rows()
    return as_list_entries(rows, index, _TOP_SCORES, job.most_picks, rows["score"])


def separate(listed: Rows) -> tuple[Rows, Rows]:
    """Split the entries of all top-n lists into those of the top scores, and all others."""
    if not listed or not (is_top := listed[LIST] == _TOP_SCORES).any():
        return Rows(), listed
    return listed.where(is_top).only("x", "score"), listed.where(~is_top)


def best_of_parts(parts: Sequence[Rows], count: int) -> list[Array]:
    """Return the `count` rows with the top scores, as an array of indexes into each of `parts`."""
    rows = Rows.concat(parts)
    chosen = np.zeros(len(rows), bool)
    if rows:
        chosen[np.lexsort((rows.position, rows.key, -rows["score"]))[:count]] = True
    ends = np.cumsum([len(part) for part in parts])
    return [np.flatnonzero(mask) for mask in np.split(chosen, ends[:-1])]

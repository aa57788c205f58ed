"""For a page: how many rows each feature of a raw table has in each bin.

The bins are fixed, in standard deviations, so counts of any rows add up.
"""

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.rows import Rows
from subsieve.columns.base import TABULAR
from subsieve.goals.base import Goal
from subsieve.plan.job import Job

HISTOGRAMS = "histograms"  # their name among the statistics of all rows
_STEP, _REACH = 0.125, 3.0
BINS = round(2 * _REACH / _STEP) + 2  # the first and the last are open
EDGES = np.arange(BINS - 1) * _STEP - _REACH
_MOST_FEATURES = 2048


def is_charted(job: Job, block: Rows) -> bool:
    """Whether the page charts the columns of these encoded rows."""
    if (
        not job.output.draws_page
        or job.search.grouped
        or job.search.one_pass
        or TABULAR not in block.columns
    ):
        return False
    by_cosine = job.task.resolved(block.columns).by_cosine()
    centred = getattr(job.task.fields()["x"], "no_negatives", None) is None
    return centred and not (by_cosine or job.deduplicates) and block["x"].shape[1] <= _MOST_FEATURES


def bins_of(values: Array) -> Array:
    return np.asarray((np.floor((values + _REACH) / _STEP) + 1).clip(0, BINS - 1), np.int64)


def histograms(goal: Goal, x: Matrix | None, weights: Array | None = None) -> Array:
    """The counts of the first feature's bins, then the second's, and so on."""
    if x is None:
        return np.zeros(0)
    if weights is not None:
        x, weights = x[weights != 0], weights[weights != 0]
    x = x[:, goal.prepended_features :]
    width = x.shape[1]
    counts = np.zeros(width * BINS)
    for span in spans(len(x), 1024):
        each = None if weights is None else np.repeat(weights[span], width)
        counts += np.bincount(
            (bins_of(x[span]) + BINS * np.arange(width)).ravel(), each, len(counts)
        )
    return counts

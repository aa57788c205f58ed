"""Counts a histogram of each feature of a table, for the column charts of the HTML page.

The features are standardized, and the bins have fixed edges in standard deviations. So the counts
from different blocks of rows can simply be added up.
"""

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.rows import Rows
from subsieve.columns.base import TABULAR
from subsieve.goals.base import Goal
from subsieve.plan.job import Job

HISTOGRAMS = "histograms"  # the key of the counts in `InputSummary.stats`
# The width of a bin, and how far the bins reach on each side of the mean, in standard deviations.
# Both values are guesses at what a small chart can show.
_STEP, _REACH = 0.125, 3.0
BINS = round(2 * _REACH / _STEP) + 2  # the first and the last bin take all values beyond the reach
EDGES = np.arange(BINS - 1) * _STEP - _REACH
# A table with more features gets no charts, which bounds the size of the counts. The value is a
# guess.
_MOST_FEATURES = 2048


def is_charted(job: Job, block: Rows) -> bool:
    """Return whether the HTML report will chart histograms of the features in this batch of rows.

    Such charts are drawn only for a table with a modest number of numeric or categorical columns.
    """
    if (
        not job.output.draws_page
        or job.search.grouped
        or job.search.one_pass
        or TABULAR not in block.columns
    ):
        return False
    # The features must be centred, and each row's vector must keep its norm, which cosine
    # similarity would set to 1. A run that only removes duplicates gets no charts either.
    by_cosine = job.task.resolved(block.columns).by_cosine()
    centred = getattr(job.task.fields()["x"], "no_negatives", None) is None
    return centred and job.maximizes and not by_cosine and block["x"].shape[1] <= _MOST_FEATURES


def bins_of(values: Array) -> Array:
    """Return the index of the histogram bin of each standardized value."""
    return np.asarray((np.floor((values + _REACH) / _STEP) + 1).clip(0, BINS - 1), np.int64)


def histograms(goal: Goal, x: Matrix | None, weights: Array | None = None) -> Array:
    """Return the histogram of each feature of the rows `x`, joined into one flat array.

    The array holds the BINS counts of the first feature, then those of the second, and so on. It is
    empty if `x` is None. Each row counts by its weight, if `weights` is given. Any columns that
    subsieve itself put in front of the user's features are skipped. `goal` says how many there are.
    """
    if x is None:
        return np.zeros(0)
    if weights is not None:
        x, weights = x[weights != 0], weights[weights != 0]
    x = x[:, goal.prepended_features :]
    width = x.shape[1]
    counts = np.zeros(width * BINS)
    for span in spans(len(x), 1024):
        cell_weights = None if weights is None else np.repeat(weights[span], width)
        counts += np.bincount(
            (bins_of(x[span]) + BINS * np.arange(width)).ravel(), cell_weights, len(counts)
        )
    return counts

"""Decides in which order rows are drawn for the random baseline that the picks are compared with.

With `--weight-column`, the objective is mostly about the rows with high weights. A uniform sample
would miss those rows, and any picks would look good beside it. So the baseline is then drawn with
probabilities in proportion to the weights, without replacement.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import WEIGHT
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job


def _is_weighted(job: Job) -> bool:
    """Return whether the baseline is drawn by weight. If not, it goes by the rows' order keys."""
    return bool(job.reading.weight_column) and job.objective.takes_weights


def draw_ranks(job: Job, summary: InputSummary, rows: Rows, sampled: float = 1.0) -> Array:
    """Return about how many rows of the whole input are drawn before each of `rows`.

    A row of weight 0 gets infinity. In a weighted job, `rows` needs the column `WEIGHT`.

    Each row has a random key, which is taken here as a number from 0 to 1. `rows` must include
    every row of the input whose key is below `sampled`.
    """
    uniform = rows.key / 2.0**64
    # Each trial starts at another key, so that it gets another baseline.
    if start := sampled * job.output.baseline_start:
        uniform = np.where(uniform < sampled, (uniform - start) % sampled, uniform)
    if not (_is_weighted(job) and len(rows)):
        return np.asarray(uniform * summary.rows)
    # Each row waits for a random time whose rate is its weight, and the first to finish are drawn.
    with np.errstate(divide="ignore", invalid="ignore"):
        ranks = -np.log1p(-uniform) * (summary.stats[WEIGHT].value[0] / rows[WEIGHT])
    return np.where(rows[WEIGHT] > 0, ranks, np.inf)

"""Warnings that the data seems not to suit the kind of selection that the user asked for.

For example, the user asked for the rows with the highest scores (`--goal best`), but the score
column is named "loss", so lower is probably better.
"""

# `assess` calls `about_goal`, which also includes the warnings from `Goal.warnings`.

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from subsieve.base.rows import Rows
from subsieve.columns.names import suggests_lower_is_better
from subsieve.features.usage import ColumnUsage
from subsieve.objectives.task import Task
from subsieve.plan.job import Job

# Warn about the cosine if the vectors' lengths account for more than this share of their variance.
# The value is a guess.
_BY_LENGTH = 0.5


def about_goal(
    job: Job, report: Mapping[str, Any], usage: ColumnUsage, evaluation_sample: Rows
) -> Iterator[dict[str, str]]:
    """Return warnings for cases where the data seems to be a poor fit for the user's `--goal`.

    For example, the job picks the highest scores from a column whose name suggests that low is
    good. Each warning is a dict with a "code" and a "message".
    """
    messages = {
        "scores_upside_down": _upside_down(job.task),
        **dict(job.goal.warnings(report)),
        "uneven_lengths": _uneven_lengths(job, report, usage, evaluation_sample),
    }
    return ({"code": code, "message": text} for code, text in messages.items() if text)


def _upside_down(task: Task) -> str | None:
    """Return a warning if the user's score column seems to be ranked the wrong way round, or None.

    That is the case if the job prefers rows with high scores, but the column has a name like
    "loss".
    """
    name = getattr(task, "score_column", None)
    if not name or getattr(task, "lower_is_better", True) or not suggests_lower_is_better(name):
        return None
    return f"The rows of the highest {name!r} come first. For the lowest, give --lower-is-better."


def _uneven_lengths(
    job: Job, report: Mapping[str, Any], usage: ColumnUsage, evaluation_sample: Rows
) -> str | None:
    """Return a warning if the cosine similarity is used on vectors of very different lengths.

    The cosine ignores the lengths, which may carry information. The result is None if the lengths
    are similar, or if the user asked for the cosine explicitly.
    """
    chosen_by_goal = job.given.goal and getattr(job.task, "similarity", None) == "auto"
    x, near = evaluation_sample.columns.get("x"), report["nearest"]
    if not (chosen_by_goal and near and near["distance"] == "cosine" and isinstance(x, np.ndarray)):
        return None
    lengths = np.linalg.norm(x.astype(np.float64), axis=1)
    short, long = np.quantile(lengths, [0.1, 0.9])
    variance = x.var(axis=0, dtype=np.float64).sum()
    # Vectors that subsieve embedded itself get no warning, because their lengths mean nothing.
    if usage.sources[0].embedded or long < 1.5 * short or lengths.var() <= _BY_LENGTH * variance:
        return None
    return (
        f"The vectors' lengths differ widely, from {short:.3g} to {long:.3g} for the middle 80%, "
        "and the cosine disregards them. If they matter, give --similarity rbf."
    )

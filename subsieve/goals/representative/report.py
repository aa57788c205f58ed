"""Fills the report's field `scores`, for `--goal representative --score-column`.

The field compares three sets of equally many rows: the picks, random rows, and the rows with the
top scores. For each set it gives the mean score, and the mean distance from a row to the set.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import CompensatedSum
from subsieve.base.rows import Rows
from subsieve.base.score_sample import SCORE_SAMPLE
from subsieve.goals.base import GoalMeasurements
from subsieve.goals.representative.objective import ScoredCover

_MEANS = ("mean", "random_mean", "top_mean")
_DISTANCES = ("distance", "random_distance", "top_distance")
# Scores are multiplied by this before they are added up, so that no sum overflows.
_SHRINK = 2.0**-32


@dataclass(frozen=True)
class ScoreTotal:
    """The number of some rows, and the sum of their scores."""

    count: int
    total: CompensatedSum

    @staticmethod
    def of(rows: Rows) -> "ScoreTotal":
        total = math.fsum((rows["score"] * _SHRINK).tolist())
        return ScoreTotal(len(rows), CompensatedSum(np.array([total])))

    def merge(self, other: "ScoreTotal") -> "ScoreTotal":
        return ScoreTotal(self.count + other.count, self.total + other.total)

    @property
    def mean(self) -> float:
        return float(self.total.value[0]) / self.count / _SHRINK


def scores_field(objective: ScoredCover, measured: GoalMeasurements) -> dict[str, Any] | None:
    """Return the report's field `scores`, or None if nothing was picked."""
    if measured.picks is None:
        return None
    sign = -1 if objective.lower_is_better else 1  # such scores were negated when they were read
    totals = measured.picks, measured.random, measured.top
    nearest, sample = measured.nearest or {}, measured.objective_stats[SCORE_SAMPLE]
    distances = nearest.get("mean"), nearest.get("random_mean"), measured.top_distance
    return {
        "column": objective.score_column,
        "weight": objective.score_weight,
        "lower_is_better": objective.lower_is_better,
        "all_equal": sample.lowest == sample.highest,
        **{n: total and sign * total.mean + 0.0 for n, total in zip(_MEANS, totals, strict=True)},
        **dict(zip(_DISTANCES, distances, strict=True)),
    }


def over_groups(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Return the field `scores` of a `--group-by` run, from the `reports` of its groups.

    A group's mean scores count by its number of picks, and its distances by its number of rows.
    """
    groups = [report for report in reports if report["scores"]]
    if not groups:
        return None
    field = groups[0]["scores"] | {"all_equal": all(g["scores"]["all_equal"] for g in groups)}
    for names, weight in ((_MEANS, "size"), (_DISTANCES, "rows")):
        for name in names:
            known = [group for group in groups if group["scores"][name] is not None]
            total = sum(group[weight] for group in known)
            parts = (group["scores"][name] * (group[weight] / total) for group in known)
            field[name] = math.fsum(parts) if known else None
    return dict(field)


def warnings(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield (code, message) if all scores are equal."""
    scores = report["scores"]
    if scores and scores["all_equal"] and report["rows"] > report["size"]:
        yield (
            "equal_scores",
            f"All rows have the same {scores['column']!r}, so the score had no effect.",
        )

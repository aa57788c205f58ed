"""Defines `--goal best`, which picks the top rows by a score column but skips near-duplicates."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.goals.base import Goal
from subsieve.objectives.base import Objective
from subsieve.objectives.distinct_utility import DistinctUtility


class BestGoal(Goal):
    """Picks rows by a column of scores, and skips the near-duplicates of better rows."""

    task: DistinctUtility

    name = "best"
    purpose = "the highest --score-column, without near-duplicates"
    objective = DistinctUtility

    @classmethod
    def without_k(cls, objective: Objective) -> Objective:
        """Return the objective to use if the user gave a cost budget but no number of picks.

        The search then ranks rows by value per unit of cost, which would favour cheap rows. To
        cancel that, the returned objective multiplies each row's score by its cost.
        """
        assert isinstance(objective, DistinctUtility)
        return dataclasses.replace(objective, by_cost=True)

    def warnings(self, report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        """Yield a (code, message) warning if the user raised `redundancy` but not `radius`.

        `redundancy` is the penalty for picks that are close together. It applies only within the
        distance `radius`, so raising the penalty alone does not spread the picks further.
        """
        if self.task.radius or self.task.redundancy <= DistinctUtility.redundancy:
            return
        if report["nearest"] and "radius" in report["parameters"]:
            yield (
                "redundancy_unused",
                f"Only picks within {report['parameters']['radius']:.3g} of each other cost "
                "anything, however high --redundancy is. To spread the picks further, raise "
                "--radius.",
            )

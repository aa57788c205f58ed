"""Defines `--goal distinct`, which keeps one row of each set of duplicates."""

from typing import Any

from subsieve.goals.base import Goal
from subsieve.objectives.task import Task


class DistinctGoal(Goal):
    """The preset `--goal distinct`: drops duplicate rows, and keeps however many remain."""

    # This goal takes no k and maximizes no objective. Other goals can remove duplicates too, before
    # they pick. So the search for duplicates is shared code, in `routes.distinct`.

    name = "distinct"
    purpose = "one of each: no --k, and no duplicates"
    deduplicates = True

    @classmethod
    def default_options(cls, task: Task) -> dict[str, Any]:
        return {}

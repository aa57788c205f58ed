"""The goal `distinct`: keep one row of each set of duplicates, however many rows that leaves."""

from typing import Any

from subsieve.goals.base import Goal
from subsieve.objectives.task import Task


class DistinctGoal(Goal):
    """Asks for de-duplication, which takes no k and maximizes no objective.

    Other goals can remove duplicates too, before they pick. So the search for duplicates is shared
    code, in `routes.distinct`.
    """

    name = "distinct"
    purpose = "one of each: no --k, and no duplicates"
    deduplicates = True

    @classmethod
    def default_options(cls, task: Task) -> dict[str, Any]:
        return {}

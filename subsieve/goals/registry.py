"""The list of goals. It is the only way in which the rest of subsieve reaches a particular goal."""

from collections.abc import Mapping
from typing import Any

from subsieve.errors import InputError, option, suggest
from subsieve.goals.base import Goal
from subsieve.goals.best import BestGoal
from subsieve.goals.distinct import DistinctGoal
from subsieve.goals.diverse import DiverseGoal
from subsieve.goals.representative import RepresentativeGoal
from subsieve.goals.sample.goal import SampleGoal
from subsieve.goals.section import GoalSection
from subsieve.goals.training.goal import TrainingGoal
from subsieve.objectives.base import Objective
from subsieve.objectives.registry import OBJECTIVES

GOALS: dict[str, type[Goal]] = {
    goal.name: goal
    for goal in (RepresentativeGoal, DiverseGoal, BestGoal, SampleGoal, TrainingGoal, DistinctGoal)
}


def check_goal(name: Any) -> str:
    """Return the name if it is the name of a goal, and otherwise raise InputError."""
    if not isinstance(name, str) or name not in GOALS:
        raise InputError(f"unknown {option('goal')} {name!r}: {suggest(str(name), GOALS)}")
    return name


def goal_of_objective(objective_name: str, goal_name: str | None = None) -> type[Goal]:
    """Return the goal whose objective has this name, or the base class if there is no such goal.

    If several goals share the objective, the goal called `goal_name` is preferred.
    """
    preferred = [GOALS[goal_name]] if goal_name in GOALS else []
    for goal in (*preferred, *GOALS.values()):
        if goal.objective is not None and goal.objective.name == objective_name:
            return goal
    return Goal


def all_objectives() -> dict[str, type[Objective]]:
    """Return every objective by its name, including the objectives that goals define."""
    of_goals = (goal.objective for goal in GOALS.values() if goal.objective is not None)
    return OBJECTIVES | {objective.name: objective for objective in of_goals}


def report_fields() -> list[str]:
    """Return the names of the report's fields that belong to goals."""
    return [goal.report_field for goal in GOALS.values() if goal.report_field is not None]


def goal_of_report(report: Mapping[str, Any]) -> type[Goal]:
    """Return the goal that belongs to the objective of the run that wrote this report."""
    parameters = report["parameters"]
    return goal_of_objective(parameters["objective"].partition("(")[0], parameters.get("goal"))


def goal_sections(report: Mapping[str, Any]) -> list[GoalSection]:
    """Return the extra text that the run's `--goal` adds to the printed summary and HTML page.

    For example, `--goal training` adds a classifier's accuracy. The list has at most one section.
    """
    section = goal_of_report(report).describe(report)
    return [] if section is None else [section]

"""Lists the presets that `--goal` can name, such as "training", and looks up their classes.

Each preset is a subclass of `Goal` that chooses an objective and default options. The rest of
subsieve finds these subclasses only through this module.
"""

from collections.abc import Mapping
from typing import Any

from subsieve.errors import InputError, option, suggest
from subsieve.goals.base import Goal
from subsieve.goals.best import BestGoal
from subsieve.goals.distinct import DistinctGoal
from subsieve.goals.diverse import DiverseGoal
from subsieve.goals.representative.goal import RepresentativeGoal, ScoredRepresentativeGoal
from subsieve.goals.sample.goal import SampleGoal
from subsieve.goals.sample.split import SplitGoal
from subsieve.goals.section import GoalSection
from subsieve.goals.training.goal import TrainingGoal
from subsieve.objectives.base import Objective
from subsieve.objectives.registry import OBJECTIVES

GOALS: dict[str, type[Goal]] = {
    goal.name: goal
    for goal in (RepresentativeGoal, DiverseGoal, BestGoal, SampleGoal, TrainingGoal, DistinctGoal)
}

# The forms that a goal takes when one of its options gives it another objective.
_VARIANTS: tuple[type[Goal], ...] = (ScoredRepresentativeGoal,)

# The goal of `subsieve split`, which is not a value of --goal.
SPLIT_GOAL: type[Goal] = SplitGoal


def check_goal(name: Any) -> str:
    """Return `name` if it is a valid value of --goal, and otherwise raise InputError."""
    if not isinstance(name, str) or name not in GOALS:
        raise InputError(f"unknown {option('goal')} {name!r}: {suggest(str(name), GOALS)}")
    return name


def goal_of_objective(objective_name: str, goal_name: str | None = None) -> type[Goal]:
    """Return the class of the `--goal` preset that maximizes the objective with this name.

    For example, the objective "herding" gives the class for `--goal sample`. If several presets use
    the objective, the one called `goal_name` is preferred. If none does, the result is the base
    class `Goal`.
    """
    preferred = [GOALS[goal_name]] if goal_name in GOALS else []
    for goal in (*preferred, *GOALS.values(), *_VARIANTS):
        if goal.objective is not None and goal.objective.name == objective_name:
            return goal
    return Goal


def all_objectives() -> dict[str, type[Objective]]:
    """Return every objective class by name, including those that `--goal` presets define."""
    goals = (*GOALS.values(), *_VARIANTS)
    of_goals = (goal.objective for goal in goals if goal.objective is not None)
    return OBJECTIVES | {objective.name: objective for objective in of_goals}


def report_fields() -> list[str]:
    """Return the keys of the JSON report under which the `--goal` presets put their own figures.

    For example, `--goal training` puts a classifier's accuracy under the key "training".
    """
    goals = (*GOALS.values(), *_VARIANTS)
    return [goal.report_field for goal in goals if goal.report_field is not None]


def goal_of_report(report: Mapping[str, Any]) -> type[Goal]:
    """Return the `Goal` subclass for the run that wrote the JSON `report`.

    A `Goal` subclass implements one value of --goal, such as "training", and can describe that
    run's results. If no subclass uses the run's objective, the result is `Goal` itself.
    """
    parameters = report["parameters"]
    return goal_of_objective(parameters["objective"].partition("(")[0], parameters.get("goal"))


def goal_sections(report: Mapping[str, Any]) -> list[GoalSection]:
    """Return the extra text that the run's `--goal` adds to the printed summary and HTML page.

    For example, `--goal training` adds a classifier's accuracy. The list has at most one section.
    """
    section = goal_of_report(report).describe(report)
    return [] if section is None else [section]

"""Goals: what the picks are for, and the objective and the options that follow from that."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from subsieve.errors import InputError, option, suggest
from subsieve.geometry.similarity import PRECOMPUTED
from subsieve.objectives.base import Objective


class Goal(NamedTuple):
    objective: str
    purpose: str
    weights: bool = False


GOALS = {
    "representative": Goal("facility-location", "every row is near a pick", weights=True),
    "diverse": Goal("dispersion", "no row is far from a pick, and none is a copy"),
    "best": Goal("distinct-utility", "the highest --score-column, without near-duplicates"),
}


def goal_named(name: Any) -> Goal:
    if not isinstance(name, str) or name not in GOALS:
        raise InputError(f"unknown {option('goal')} {name!r}: {suggest(str(name), GOALS)}")
    return GOALS[name]


def objective_for(goal: Goal, options: Mapping[str, Any]) -> str:
    """Dispersion goes by distances between features. Other similarities get log-det."""
    by_distance = options.get("similarity") not in ("tanimoto", *PRECOMPUTED)
    return goal.objective if by_distance or goal.objective != "dispersion" else "log-det"


def left_to(goal: Goal, objective: Objective, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the goal sets, since they were not given."""
    has_features = getattr(objective, "similarity", "") not in PRECOMPUTED
    chosen = {
        "partitions": "auto" if objective.splits and has_features else None,
        "exactly_k": True,
        "weights": goal.weights and objective.space() is not None,
    }
    return {name: value for name, value in chosen.items() if value and given.get(name) is None}


def objective_flags(objective: Objective) -> list[str]:
    """The words that ask for an objective on the command line."""
    specs: Any = dataclasses.fields(objective) if dataclasses.is_dataclass(objective) else ()
    own = {
        s.name: getattr(objective, s.name) for s in specs if getattr(objective, s.name) != s.default
    }
    if not specs or own.keys() & {"parts", "vector", "columns", "item_weights"}:
        return ["--objective", objective.describe()]
    flags = [(f"--{name.replace('_', '-')}", str(value)) for name, value in own.items()]
    return ["--objective", objective.name, *(word for pair in flags for word in pair)]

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
    "sample": Goal("herding", "the table's means, shares and quantiles, from fewer rows"),
    "training": Goal("class-cover", "the rows that teach a classifier --label best"),
    "distinct": Goal("de-duplication", "one of each: no --k, and no duplicates"),
}


def check_goal(name: Any) -> str:
    if not isinstance(name, str) or name not in GOALS:
        raise InputError(f"unknown {option('goal')} {name!r}: {suggest(str(name), GOALS)}")
    return name


def objective_for(goal: str, options: Mapping[str, Any]) -> str:
    """Dispersion goes by distances between features. Other similarities get log-det."""
    by_distance = options.get("similarity") not in ("tanimoto", *PRECOMPUTED)
    name = GOALS[goal].objective
    return name if by_distance or name != "dispersion" else "log-det"


def set_by_goal(goal: str, objective: Objective, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the goal sets, since they were not given."""
    if goal == "distinct":
        return {}
    chosen = {
        "partitions": "auto" if objective.splits else None,
        "exactly_k": True,
        "weights": GOALS[goal].weights,
    }
    return {name: value for name, value in chosen.items() if value and name not in given}


def objective_flags(objective: Objective) -> list[str]:
    """The words that ask for an objective on the command line."""
    specs: Any = dataclasses.fields(objective) if dataclasses.is_dataclass(objective) else ()
    own = {
        s.name: getattr(objective, s.name) for s in specs if getattr(objective, s.name) != s.default
    }
    if not specs or own.keys() & {"parts", "vector", "columns", "item_weights", "by_cost"}:
        return ["--objective", objective.describe()]
    flags = [[f"--{n.replace('_', '-')}", *[str(v)] * (v is not True)] for n, v in own.items()]
    return ["--objective", objective.name, *(word for flag in flags for word in flag)]

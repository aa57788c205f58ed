"""A job's objective, from what was named, the goal and the objective's options."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from subsieve.errors import InputError, option
from subsieve.objectives.base import Objective
from subsieve.objectives.custom import SetFunction
from subsieve.objectives.distinct import Distinct, Matched
from subsieve.objectives.graph_cut import GraphCut
from subsieve.objectives.pairwise import SimilarityObjective
from subsieve.objectives.spelling import parse_objective, written_options
from subsieve.objectives.targeted import Targeted
from subsieve.plan.goals import objective_for
from subsieve.plan.options import ObjectiveLike


def choose_objective(
    given: ObjectiveLike, options: dict[str, Any], goal: str | None, like: bool, deduplicating: bool
) -> Objective:
    """`options` are those of the objective. With `like`, rows to resemble will be given."""
    if goal and "gamma" in options:
        options = {"similarity": "rbf"} | options
    if given is not None:
        objective = _build(given, options)
        objective = _distinct_like(objective) if deduplicating else objective
    elif deduplicating:
        objective = _distinct(options)
    else:
        name = Targeted.name if like else objective_for(goal, options) if goal else GraphCut.name
        objective = _build(name, options)
    if like != any(isinstance(part, Targeted) for _, part in objective.terms()):
        raise InputError(
            f"{option('like')} is for the objective targeted, not for {objective.describe()}"
            if like
            else f"targeted needs {option('like')}, the rows to resemble"
        )
    if goal and isinstance(given, str | None):
        return _left_to_the_data(objective, {*options, *written_options(given or "")})
    return objective


def matched_objective(given: ObjectiveLike, options: Mapping[str, Any]) -> Matched:
    """For de-duplication by --match. An objective gives only its scores and its similarity."""
    names = [spec.name for spec in dataclasses.fields(Matched)]
    if given is not None:
        objective = _build(given, options)
        options = {name: getattr(objective, name) for name in names if hasattr(objective, name)}
    for name in sorted(options.keys() - names):
        raise InputError(f"{option(name)} does not apply to de-duplication by {option('match')}")
    return Matched(**options)


def _left_to_the_data(objective: Objective, chosen: set[str]) -> Objective:
    """Under a goal, the columns decide the similarity, unless the caller chose one."""
    if not isinstance(objective, SimilarityObjective) or "similarity" in chosen:
        return objective
    if objective.similarity != type(objective).similarity:  # set in the caller's own module
        return objective
    return dataclasses.replace(objective, similarity="auto")


def _build(given: ObjectiveLike, options: Mapping[str, Any]) -> Objective:
    if isinstance(given, str):
        given = parse_objective(given, options)
    elif options:
        raise InputError(f"give {option(next(iter(options)))} to the objective itself")
    if isinstance(given, type):
        raise InputError(f"the objective must be an instance: write {given.__name__}()")
    if not isinstance(given, Objective):
        if not callable(given):
            raise InputError(f"the objective must be an Objective or a function, not {given!r}")
        return SetFunction(given)
    directions = {getattr(part, "directed", None) for _, part in given.terms()}
    if len(directions) > 1:
        raise InputError("the terms of a sum must all take rows, or all the same kind of edge list")
    return given


def _distinct(options: Mapping[str, Any]) -> Distinct:
    for name in sorted(options.keys() - {spec.name for spec in dataclasses.fields(Distinct)}):
        raise InputError(f"{option(name)} does not apply to de-duplication: give {option('k')}")
    return Distinct(**options)


def _distinct_like(objective: Objective) -> Distinct:
    """De-duplication by the features, the similarity and the scores of an objective."""
    if objective.space() != "x":
        raise InputError(f"de-duplication cannot go by {objective.describe()}: give {option('k')}")
    names = [spec.name for spec in dataclasses.fields(Distinct)]
    return Distinct(**{n: getattr(objective, n) for n in names if hasattr(objective, n)})

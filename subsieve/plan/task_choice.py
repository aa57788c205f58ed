"""Builds the objective that a job maximizes, or its de-duplication settings, from the options.

The caller may name the objective directly, or name a preset (`--goal`) that implies one.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from subsieve.errors import InputError, option
from subsieve.goals.base import Goal
from subsieve.objectives.base import Objective
from subsieve.objectives.custom import SetFunction
from subsieve.objectives.graph_cut import GraphCut
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.objectives.targeted import Targeted
from subsieve.objectives.task import Task
from subsieve.plan.deduplication import Deduplication, DeduplicationByMatch, DeduplicationByVectors
from subsieve.plan.matching import Matching
from subsieve.plan.objective_text import parse_objective, written_options
from subsieve.plan.options import ObjectiveLike

T = TypeVar("T", bound=Task)


def choose_objective(
    given: ObjectiveLike, options: dict[str, Any], goal: type[Goal] | None, like: bool, has_k: bool
) -> Objective:
    """Return the objective of a job that picks rows.

    Args:
        given: The objective that the caller gave. If None, the arguments below decide, and the
            default is graph cut.
        options: The options for the objective, such as `similarity`.
        goal: The preset that the caller named with --goal, if any. It supplies an objective.
        like: Whether the caller gave rows that the picks should resemble. The objective is then the
            one named "targeted".
        has_k: Whether the caller gave k. If there is only a budget, the preset may make its
            objective take costs into account.
    """
    options = _with_implied_similarity(options, goal)
    if given is not None:
        objective = _build(given, options)
    elif like or goal is None:
        objective = _build(Targeted.name if like else GraphCut.name, options)
    else:
        objective = _build(goal.objective_name(options), options)
        objective = objective if has_k else goal.without_k(objective)
    if like != any(isinstance(term, Targeted) for _, term in objective.terms()):
        raise InputError(
            f"{option('like')} is for the objective targeted, not for {objective.describe()}"
            if like
            else f"targeted needs {option('like')}, the rows to resemble"
        )
    return _with_automatic_similarity(objective, given, options) if goal else objective


def choose_deduplication(
    given: ObjectiveLike,
    options: dict[str, Any],
    goal: type[Goal] | None,
    matching: Matching | None,
) -> Deduplication:
    """Return the settings for a job that only drops duplicates or rows that match a test set.

    Such a job maximizes nothing. If the caller gave an objective anyway (`given`), only its choice
    of features, similarity and score column is used.
    """
    if matching and (matching.within or matching.only_leaks):
        if given is not None:
            options = _options_for(DeduplicationByMatch, _build(given, options))
        _require_known(DeduplicationByMatch, options, f" by {option('match')}")
        return DeduplicationByMatch(**options)
    options = _with_implied_similarity(options, goal)
    if given is None:
        _require_known(DeduplicationByVectors, options, f": give {option('k')}")
        task = DeduplicationByVectors(**options)
    else:
        objective = _build(given, options)
        if objective.space() != "x":
            raise InputError(
                f"de-duplication cannot go by {objective.describe()}: give {option('k')}"
            )
        task = DeduplicationByVectors(**_options_for(DeduplicationByVectors, objective))
    return _with_automatic_similarity(task, given, options) if goal else task


def _with_implied_similarity(options: dict[str, Any], goal: type[Goal] | None) -> dict[str, Any]:
    """Return `options`, plus similarity="rbf" if the user gave --gamma and --goal.

    `gamma` is a parameter of the rbf similarity, so it implies that similarity. A similarity that
    the user set is kept.
    """
    # Only under --goal does subsieve choose the similarity by itself.
    return {"similarity": "rbf"} | options if goal and "gamma" in options else options


def _with_automatic_similarity(task: T, given: ObjectiveLike, options: Mapping[str, Any]) -> T:
    """Return the objective or de-duplication `task` with similarity="auto", unless one was chosen.

    "auto" later becomes rbf for a table of ordinary columns, and cosine for ready-made vectors.
    """
    if not isinstance(task, SimilarityTask) or not isinstance(given, str | None):
        return task
    if "similarity" in {*options, *written_options(given or "")}:
        return task
    if task.similarity != type(task).similarity:  # it was set in the caller's own module
        return task
    return dataclasses.replace(task, similarity="auto")


def _build(given: ObjectiveLike, options: Mapping[str, Any]) -> Objective:
    """Return the `Objective` for a name, a formula, an instance or the user's own function."""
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
    for _, term in given.terms():
        if term.weighs_scores and term is not given:
            raise InputError(f"{term.name} does not work in a sum")
    directions = {getattr(term, "directed", None) for _, term in given.terms()}
    if len(directions) > 1:
        raise InputError("the terms of a sum must all take rows, or all the same kind of edge list")
    return given


def _options_for(task_class: Any, objective: Objective) -> dict[str, Any]:
    """Return the objective's attributes that are also fields of the dataclass `task_class`.

    This lets de-duplication reuse an objective's settings, such as its similarity.
    """
    names = (spec.name for spec in dataclasses.fields(task_class))
    return {name: getattr(objective, name) for name in names if hasattr(objective, name)}


def _require_known(task_class: Any, options: Mapping[str, Any], message_end: str) -> None:
    """Raise InputError if one of the `options` does not apply to de-duplication.

    `task_class` is a dataclass of de-duplication settings, and its fields are the options that
    apply. `message_end` is appended to the error message.
    """
    for name in sorted(options.keys() - {spec.name for spec in dataclasses.fields(task_class)}):
        raise InputError(f"{option(name)} does not apply to de-duplication{message_end}")

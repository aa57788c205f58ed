"""What constraints, --like and precomputed matrices go with, and what a missing k means."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from subsieve.errors import InputError, option
from subsieve.objectives.base import Objective
from subsieve.objectives.distinct import Distinct
from subsieve.objectives.likeness import check_limit
from subsieve.objectives.targeted import Targeted
from subsieve.solve.constraints.request import Constraints

if TYPE_CHECKING:
    from subsieve.plan.job import Job


def deduplicates(k: Any, asked: Constraints, like: bool) -> bool:
    """Refuse a job that has nothing in the place of a missing k."""
    if k is not None or asked.budget is not None:
        return False
    if asked.max_similarity is None or asked.balance is not None or like:
        raise InputError(
            f"say how many rows to pick: {option('k')} must be a whole number such as 100, or a "
            "share such as 10%"
        )
    return True


def distinct_by(objective: Objective | None, options: Mapping[str, Any]) -> Distinct:
    """De-duplication by the features, the similarity and the scores of an objective or options."""
    names = [spec.name for spec in dataclasses.fields(Distinct)]
    if objective is None:
        for name in sorted(options.keys() - {*names}):
            raise InputError(f"{option(name)} does not apply to de-duplication: give {option('k')}")
        return Distinct(**options)
    if objective.space() != "x":
        raise InputError(f"de-duplication cannot go by {objective.describe()}: give {option('k')}")
    return Distinct(**{n: getattr(objective, n) for n in names if hasattr(objective, n)})


def check_like(objective: Objective, like: bool) -> None:
    if like != any(isinstance(part, Targeted) for _, part in objective.terms()):
        raise InputError(
            f"{option('like')} is for the objective targeted, not for {objective.describe()}"
            if like
            else f"targeted needs {option('like')}, the rows to resemble"
        )


def check_constraints(job: "Job") -> None:
    asked, parameters = job.constraints, job.parameters
    against = {
        option("one_pass", True): job.one_pass,
        "edge lists": job.network is not None,
        option("offline"): parameters.always_solve,
        option("preset", "exhaustive"): parameters.offline == "exact",
    }
    for name in asked.named():
        _refuse(option(name), against)
    if asked.max_similarity is not None:
        check_limit(job.objective, asked.max_similarity)
    if job.deduplicates:
        given = {option(name, True): getattr(job, name) for name in ("weights", "exactly_k")}
        _refuse(
            f"{option('max_similarity')} without {option('k')}",
            given | {option("reference"): job.reference},
        )
    if job.has_matrix:
        scaling = ("standardize", "fill_missing", "categories", "text")
        names = "one_pass", "partitions", "reference", "like", *scaling
        given = {option(name): getattr(job, name) for name in names}
        _refuse("a precomputed matrix", given | {"a sum": job.objective.space() != "x"})


def _refuse(subject: str, others: Mapping[str, Any]) -> None:
    for name in (name for name, given in others.items() if given):
        raise InputError(f"{subject} does not work with {name}")

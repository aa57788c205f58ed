"""The similarity that duplicates go by: that of --match, the objective's own, or the cosine."""

import math
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from subsieve.base.rows import strip_prefix
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.errors import InputError, option
from subsieve.geometry import shingles
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.other_similarities import Tanimoto
from subsieve.geometry.similarity import Kernel
from subsieve.geometry.text_match_rules import ExactMatchRule, WordMatchRule
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.objectives.task import Task


def objective_match_rule(task: Task, population: Population, limit: float) -> MatchRule:
    """For --max-similarity without --match."""
    column, part = task.space() or MATCH_VALUES, _comparing(task)
    if part is None:
        return VectorMatchRule(column, limit, False, Kernel("cosine"), False)
    stats = strip_prefix(population.stats, column.removesuffix("x"))
    own = Population(population.size, stats, precomputed=population.precomputed)
    return VectorMatchRule(column, limit, False, part.kernel(own), True)


def match_rule_of_fields(task: Task, near: Any, limit_for: Callable[[str], float]) -> MatchRule:
    """For --match. What was extracted as the column NEAR tells which it is."""
    if not isinstance(near, pa.Table):
        bits = getattr(task, "similarity", None) == Tanimoto.name
        kernel = Tanimoto() if bits else Kernel("cosine")
        return VectorMatchRule(MATCH_VALUES, limit_for("meaning"), False, kernel, bits)
    if near.column_names == ["exact"]:
        return ExactMatchRule(MATCH_VALUES, limit_for("exact"), False)
    shingling = shingles.OF_TEXT if near.column_names == ["text"] else shingles.OF_RECORDS
    return WordMatchRule(MATCH_VALUES, limit_for("words"), False, shingling)


def check_limit(task: Task, limit: float) -> None:
    part = _comparing(task)
    name = "cosine" if part is None else part.similarity
    lowest = -1 if name in ("cosine", "auto") else 0
    highest = 1 if name in ("cosine", "auto", "rbf", "tanimoto") else math.inf
    if not lowest <= limit <= highest:
        wanted = f"from {lowest} to 1" if highest == 1 else "at least 0"
        raise InputError(f"{option('max_similarity')} must be {wanted}, not {limit:g}")


def _comparing(task: Task) -> SimilarityTask | None:
    """The first term that takes vectors, if it has a similarity."""
    part = next((part for _, part in task.terms() if part.space()), None)
    return part if isinstance(part, SimilarityTask) else None

"""Chooses the `MatchRule` of a job, which decides whether two rows count as duplicates.

With --match, the rule compares the rows' cells, words or meaning. With --max-similarity alone, it
uses the objective's similarity, or the cosine if the objective has none.
"""

import math
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from subsieve.base import match_tables
from subsieve.base.rows import strip_prefix
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.errors import InputError, option
from subsieve.geometry import shingles
from subsieve.geometry.columns_match_rule import ColumnsMatchRule
from subsieve.geometry.cut_text_match_rule import CutTextMatchRule
from subsieve.geometry.image_match_rule import ImageMatchRule
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.other_similarities import Tanimoto
from subsieve.geometry.similarity import Kernel
from subsieve.geometry.text_match_rules import ExactMatchRule, WordMatchRule
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.objectives.task import Task


def objective_match_rule(task: Task, population: Population, limit: float) -> MatchRule:
    """Return a rule that calls two rows duplicates if their similarity is above `limit`.

    The rule uses the similarity measure of `task`, which is usually the objective. If that has no
    similarity measure, the rule uses the cosine.
    """
    # This serves jobs that have --max-similarity and no --match.
    column, term = task.space() or MATCH_VALUES, _similarity_term(task)
    if term is None:
        return VectorMatchRule(column, limit, False, Kernel("cosine"), False)
    stats = strip_prefix(population.stats, column.removesuffix("x"))
    term_population = Population(population.size, stats, precomputed=population.precomputed)
    return VectorMatchRule(column, limit, False, term.kernel(term_population), True)


def match_rule_of_fields(
    task: Task, match_values: Any, limit_for: Callable[[str], float], merges_empty: bool = False
) -> MatchRule:
    """Return the rule that decides whether two rows are duplicates, when --match is given.

    --match says what to compare: the exact cells, the words, or the meaning (embedding vectors).
    The rule also serves to find rows that duplicate a test set.

    Args:
        task: The objective or de-duplication being run. It may ask for vectors to be compared by
            the Tanimoto similarity in place of the cosine.
        match_values: The data to compare, extracted from some rows. A matrix holds vectors, and an
            Arrow table holds vectors with the details of images or texts, the vectors of several
            text columns, or values that are compared exactly or by their words.
        limit_for: Returns the similarity threshold for "exact", "words" or "meaning".
        merges_empty: Whether rows whose compared cells are all empty are duplicates of each other.
            Leave it false for a test set, because an empty row gives nothing away.
    """
    is_tanimoto = getattr(task, "similarity", None) == Tanimoto.name
    kernel = Tanimoto() if is_tanimoto else Kernel("cosine")
    if not isinstance(match_values, pa.Table):
        return VectorMatchRule(MATCH_VALUES, limit_for("meaning"), False, kernel, is_tanimoto)
    if match_tables.is_of_images(match_values):
        return ImageMatchRule(MATCH_VALUES, limit_for("meaning"), False, kernel, is_tanimoto)
    if match_tables.is_of_text_columns(match_values) and match_tables.has_details(match_values):
        parts = match_values.num_columns - 2
        scaled = is_tanimoto and parts == 1
        return CutTextMatchRule(MATCH_VALUES, limit_for("meaning"), False, kernel, scaled, parts)
    if match_tables.is_of_text_columns(match_values):
        parts = match_values.num_columns
        return ColumnsMatchRule(MATCH_VALUES, limit_for("meaning"), False, kernel, False, parts)
    if match_values.column_names == ["exact"]:
        return ExactMatchRule(MATCH_VALUES, limit_for("exact"), False, merges_empty=merges_empty)
    shingling = shingles.OF_TEXT if match_values.column_names == ["text"] else shingles.OF_RECORDS
    return WordMatchRule(
        MATCH_VALUES, limit_for("words"), False, shingling, merges_empty=merges_empty
    )


def check_limit(task: Task, limit: float) -> None:
    """Raise InputError if `limit`, the value of --max-similarity, is not a possible similarity.

    For example, a cosine must be from −1 to 1. `task` is the objective or de-duplication whose
    options say which similarity measure is used.
    """
    term = _similarity_term(task)
    name = "cosine" if term is None else term.similarity
    lowest = -1 if name in ("cosine", "auto") else 0
    highest = 1 if name in ("cosine", "auto", "rbf", "tanimoto") else math.inf
    if not lowest <= limit <= highest:
        wanted = f"from {lowest} to 1" if highest == 1 else "at least 0"
        raise InputError(f"{option('max_similarity')} must be {wanted}, not {limit:g}")


def _similarity_term(task: Task) -> SimilarityTask | None:
    """Return the part of an objective that says how feature vectors are compared, or None.

    In a sum of objectives, only the first summand that reads feature vectors is considered. The
    result is None if there is no such summand, or if that summand has no similarity option.
    """
    term = next((term for _, term in task.terms() if term.space()), None)
    return term if isinstance(term, SimilarityTask) else None

"""The similarity that --max-similarity goes by: the objective's own, or else the cosine."""

import math

from subsieve.base.rows import strip_prefix
from subsieve.columns.limiting import NEAR
from subsieve.errors import InputError, option
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Objective, Population
from subsieve.objectives.pairwise import Pairwise
from subsieve.solve.constraints.likeness import Likeness


def likeness_of(objective: Objective, population: Population, limit: float) -> Likeness:
    column = objective.space() or NEAR
    part = next((part for _, part in objective.terms() if part.space()), None)
    if not isinstance(part, Pairwise):
        return Likeness(column, Kernel("cosine"), limit, False)
    stats = strip_prefix(population.stats, column.removesuffix("x"))
    own = Population(population.size, stats, precomputed=population.precomputed)
    return Likeness(column, part.kernel(own), limit, True)


def check_limit(objective: Objective, limit: float) -> None:
    part = next((part for _, part in objective.terms() if part.space()), None)
    name = part.similarity if isinstance(part, Pairwise) else "cosine"
    lowest = -1 if name in ("cosine", "auto") else 0
    highest = 1 if name in ("cosine", "auto", "rbf", "tanimoto") else math.inf
    if not lowest <= limit <= highest:
        wanted = f"from {lowest} to 1" if highest == 1 else "at least 0"
        raise InputError(f"{option('max_similarity')} must be {wanted}, not {limit:g}")

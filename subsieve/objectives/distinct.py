"""What de-duplication reads from the rows, and the name that its report gives the objective."""

from collections.abc import Mapping
from dataclasses import dataclass

from subsieve.columns.base import Field, scores
from subsieve.errors import InputError, option
from subsieve.functions.function import Function
from subsieve.objectives.base import Objective, Population
from subsieve.objectives.pairwise import SimilarityObjective


@dataclass(frozen=True, kw_only=True)
class Distinct(SimilarityObjective):
    """f(S) = |S|. Nothing maximizes it: rows are kept in the order of their scores."""

    score_column: str | None = None
    lower_is_better: bool = False

    name = "de-duplication"

    def fields(self) -> Mapping[str, Field]:
        return {**super().fields(), **scores(self.score_column, self.lower_is_better)}

    def bind(self, population: Population) -> Function:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Matched(Objective):
    """The same where --match says what is compared, so that it reads only the scores."""

    score_column: str | None = None
    lower_is_better: bool = False
    similarity: str = "cosine"

    name = Distinct.name

    def __post_init__(self) -> None:
        if self.similarity not in ("cosine", "tanimoto"):
            raise InputError(
                f"{option('match', 'meaning')} goes by cosine or tanimoto: for "
                f"{self.similarity!r}, give {option('max_similarity')} alone"
            )

    def fields(self) -> Mapping[str, Field]:
        return scores(self.score_column, self.lower_is_better)

    def bind(self, population: Population) -> Function:
        raise NotImplementedError

"""What de-duplication reads from the rows, and the name that its report gives the objective."""

from collections.abc import Mapping
from dataclasses import dataclass

from subsieve.columns.base import Field, Numbers
from subsieve.functions.function import Function
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import Pairwise


@dataclass(frozen=True, kw_only=True)
class Distinct(Pairwise):
    """f(S) = |S|. Nothing maximizes it: rows are kept in the order of their scores."""

    score_column: str | None = None

    name = "de-duplication"

    def fields(self) -> Mapping[str, Field]:
        score = {} if self.score_column is None else {"score": Numbers(self.score_column)}
        return {**super().fields(), **score}

    def bind(self, population: Population) -> Function:
        raise NotImplementedError

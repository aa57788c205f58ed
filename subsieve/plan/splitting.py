"""The settings of a job that divides all rows into parts, such as a training set and a test set."""

from collections.abc import Mapping
from dataclasses import dataclass

from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.cell_values import CLASS_VALUES, UNIT_VALUES, CellValues
from subsieve.objectives.pairwise import SimilarityTask
from subsieve.objectives.task import Statistic


@dataclass(frozen=True, kw_only=True)
class Splitting(SimilarityTask):
    """What a split has in place of an objective. `routes.split` does the work.

    Attributes:
        names: The name of each part.
        shares: The share of the rows that each part should get. The shares add up to 1.
        keep_together: The columns in which a shared value puts two rows in the same part.
        stratify: The columns whose values must have the same shares in every part.
    """

    names: tuple[str, ...]
    shares: tuple[float, ...]
    keep_together: tuple[str, ...] = ()
    stratify: tuple[str, ...] = ()
    similarity: str = "auto"
    name = "split"

    def fields(self) -> Mapping[str, Field]:
        named = {UNIT_VALUES: self.keep_together, CLASS_VALUES: self.stratify}
        return {**super().fields(), **{n: CellValues(c) for n, c in named.items() if c}}

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        return {}  # a split computes no similarities that would need statistics of the input

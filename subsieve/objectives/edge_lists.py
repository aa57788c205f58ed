"""What the objectives on an edge list have in common."""

from collections.abc import Mapping
from dataclasses import dataclass

from subsieve.columns.base import Field
from subsieve.columns.graph import Edges
from subsieve.objectives.base import Objective

WEIGHT_ROUNDING = 2.0**-22  # weights are held in float32


@dataclass(frozen=True, kw_only=True)
class EdgeListObjective(Objective):
    """An objective whose input is an edge list and whose picks are nodes.

    Its rows are those that `subsieve.graph.gather` makes.
    """

    directed: bool = False

    def fields(self) -> Mapping[str, Field]:
        return {"edges": Edges()}

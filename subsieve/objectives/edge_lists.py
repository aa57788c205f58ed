"""The shared parts of `max-cut` and `revenue`, the objectives that pick the nodes of a graph."""

from collections.abc import Mapping
from dataclasses import dataclass

from subsieve.columns.base import Field
from subsieve.columns.graph import Edges
from subsieve.objectives.base import Objective

# The relative rounding error allowed for edge weights, which are stored in float32.
WEIGHT_ROUNDING = 2.0**-22


@dataclass(frozen=True, kw_only=True)
class EdgeListObjective(Objective):
    """The base class of the objectives whose input is an edge list and whose picks are nodes.

    The set function sees one row per node, with the node's edges in it.
    `subsieve.columns.graph.gather` makes those rows, and describes their columns.

    Args:
        directed: Whether an edge runs only from its source to its target.
    """

    directed: bool = False

    def fields(self) -> Mapping[str, Field]:
        return {"edges": Edges()}

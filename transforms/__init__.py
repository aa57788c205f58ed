"""Beam transforms that pick the best k rows.

`SelectSubset` and `SelectSubsetPerKey` are all that most pipelines need. The stages are for one
that wants to look at or replace a step. The names listed here are the public API.

This package is installed under two names. Its modules know each other only as `subsieve.beam`, so
that a user's own `transforms.py` cannot get in between, and both names give the same objects.
"""

from typing import TYPE_CHECKING

from subsieve.exports import on_demand

if TYPE_CHECKING:
    from subsieve.beam.select_subset import SelectSubset, SelectSubsetPerKey, plan
    from subsieve.beam.sources.elements import ToShards
    from subsieve.beam.stages.nodes import GroupEdges
    from subsieve.beam.stages.partitioned.partition import Partition
    from subsieve.beam.stages.pick_best import PickBest
    from subsieve.beam.stages.sieving import FanOut, Prime, RunSieves, Singletons
    from subsieve.beam.stages.summarize import Summarize
    from subsieve.beam.stages.to_rows import ToRows
else:
    __getattr__ = on_demand(
        "subsieve.beam",
        {
            "FanOut": "stages.sieving",
            "GroupEdges": "stages.nodes",
            "Partition": "stages.partitioned.partition",
            "PickBest": "stages.pick_best",
            "Prime": "stages.sieving",
            "RunSieves": "stages.sieving",
            "SelectSubset": "select_subset",
            "SelectSubsetPerKey": "select_subset",
            "Singletons": "stages.sieving",
            "Summarize": "stages.summarize",
            "ToRows": "stages.to_rows",
            "ToShards": "sources.elements",
            "plan": "select_subset",
        },
    )

__all__ = [
    "FanOut",
    "GroupEdges",
    "Partition",
    "PickBest",
    "Prime",
    "RunSieves",
    "SelectSubset",
    "SelectSubsetPerKey",
    "Singletons",
    "Summarize",
    "ToRows",
    "ToShards",
    "plan",
]

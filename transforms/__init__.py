"""Beam transforms that pick the best k rows.

`SelectSubset` and `SelectSubsetPerKey` are all that most pipelines need. The stages are for one
that wants to look at or replace a step. The names listed here are the public API.
"""

from transforms.select_subset import SelectSubset, SelectSubsetPerKey, ToRows, plan
from transforms.sources.elements import ToShards
from transforms.stages.fan_out import FanOut
from transforms.stages.nodes import GroupEdges
from transforms.stages.pick_best import PickBest
from transforms.stages.prime import Prime
from transforms.stages.run_sieves import RunSieves
from transforms.stages.singletons import Singletons
from transforms.stages.summarize import Summarize

__all__ = [
    "FanOut",
    "GroupEdges",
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

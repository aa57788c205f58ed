"""Beam transforms that pick the best k rows.

`SelectSubset` and `SelectSubsetPerKey` are all that most pipelines need. The stages are for one
that wants to look at or replace a step. The names listed here are the public API.
"""

from transforms.elements import ToShards
from transforms.fan_out import FanOut
from transforms.nodes import GroupEdges
from transforms.pick_best import PickBest
from transforms.prime import Prime
from transforms.run_sieves import RunSieves
from transforms.select_subset import SelectSubset, SelectSubsetPerKey, ToRows, plan
from transforms.singletons import Singletons
from transforms.summarize import Summarize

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

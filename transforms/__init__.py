"""Apache Beam transforms that pick the best k rows of a PCollection.

Most pipelines need only `SelectSubset`, or `SelectSubsetPerKey` to pick k rows for each key.
`SplitRows` divides all rows into parts, such as a training set and a test set. A pipeline that
wants to inspect or replace one stage of the selection can apply the stages itself, in this order:
`ToShards`, `Summarize`, `Singletons`, `Prime`, `FanOut`, `RunSieves`, `PickBest` and `ToRows`. The
names in `__all__` are the public API.

The package has these parts:

    select_subset: The two main transforms, and `plan`, which turns options into a job.
    split_rows: The transform `SplitRows`.
    selection: Chooses the stages that a job needs, and connects them.
    sources: Turns files or a PCollection into shards, the elements that the stages read.
    stages: The PTransforms that do the selection.
    plumbing: The Beam machinery that the stages are built from.

This package is installed under two names, `subsieve.beam` and `transforms`. Its modules import each
other only as `subsieve.beam`, so that a user's own `transforms.py` cannot hide them, and both names
give the same objects.
"""

from typing import TYPE_CHECKING

from subsieve.exports import on_demand

if TYPE_CHECKING:
    from subsieve.beam.select_subset import SelectSubset, SelectSubsetPerKey, plan
    from subsieve.beam.sources.elements import ToShards
    from subsieve.beam.split_rows import SplitRows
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
            "SplitRows": "split_rows",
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
    "SplitRows",
    "Summarize",
    "ToRows",
    "ToShards",
    "plan",
]

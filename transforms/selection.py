"""The stages wired together: from shards to results."""

import apache_beam as beam

from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage
from subsieve.beam.stages.fan_out import FanOut
from subsieve.beam.stages.in_order import SieveNodes
from subsieve.beam.stages.pick_best import PickBest
from subsieve.beam.stages.prime import Prime
from subsieve.beam.stages.run_sieves import RunSieves
from subsieve.beam.stages.singletons import Singletons
from subsieve.beam.stages.stream import SieveStream
from subsieve.beam.stages.summarize import Summarize
from subsieve.planning.job import Job


def select_from(
    shards: beam.PCollection, job: Job, rows: int | None = None, uniform: bool = False
) -> Flow:
    """Apply the stages to shards of rows or nodes. "results" and "rejected" are what comes out."""
    flow = {"shards": shards}
    stages: list[Stage]
    if not job.one_pass:
        stages = [Summarize(job, rows, uniform)]
        stages += [Singletons(job), Prime(job), FanOut(job), RunSieves(job), PickBest(job)]
    elif job.network and shards.windowing.is_default():
        stages = [SieveNodes(job)]
    else:
        stages = [SieveStream(job)]
    for stage in stages:
        flow = flow | (flow | stage)
    return flow

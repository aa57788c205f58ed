"""The stages wired together: from shards to results."""

import apache_beam as beam

from subsieve.planning.job import Job
from transforms.plumbing.shards import Flow
from transforms.plumbing.stage import Stage
from transforms.stages.fan_out import FanOut
from transforms.stages.in_order import SieveNodes
from transforms.stages.pick_best import PickBest
from transforms.stages.prime import Prime
from transforms.stages.run_sieves import RunSieves
from transforms.stages.singletons import Singletons
from transforms.stages.stream import SieveStream
from transforms.stages.summarize import Summarize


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

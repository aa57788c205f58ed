"""The stages wired together: from shards to results."""

import apache_beam as beam

from subsieve.planning.job import Job
from transforms.fan_out import FanOut
from transforms.in_order import SieveNodes
from transforms.pick_best import PickBest
from transforms.prime import Prime
from transforms.run_sieves import RunSieves
from transforms.shards import Flow
from transforms.singletons import Singletons
from transforms.stage import Stage
from transforms.stream import SieveStream
from transforms.summarize import Summarize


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

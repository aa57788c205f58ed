"""The stages wired together: from shards to results."""

import apache_beam as beam

from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import Stage
from subsieve.beam.plumbing.windows import is_windowed
from subsieve.beam.stages.duplicates import FindDuplicates
from subsieve.beam.stages.in_order import SieveNodes
from subsieve.beam.stages.leaks import RemoveLeaks, with_leaks
from subsieve.beam.stages.pick_best import PickBest, Score
from subsieve.beam.stages.sieving import FanOut, Prime, RunSieves, Singletons
from subsieve.beam.stages.small_groups import SmallGroups
from subsieve.beam.stages.stream import SieveStream
from subsieve.beam.stages.summarize import CountedFirstScan
from subsieve.plan.job import Job


def select_from(
    shards: beam.PCollection, job: Job, rows: int | None = None, uniform: bool = False
) -> list[Flow]:
    """Apply the stages to shards of rows or nodes. Each flow ends in "results", and perhaps in
    "rejected"."""
    if job.sides.against is None:
        return _select(shards, job, rows, uniform)
    # A window that has nothing but leaks gets its report as such a group does.
    several = job.search.grouped or is_windowed(shards)
    screened = {"shards": shards} | RemoveLeaks(job.with_search(grouped=several))
    flows = [
        flow | {"results": with_leaks(flow["results"], screened["leaks"], f"AddLeaks{i}")}
        for i, flow in enumerate(_select(screened["shards"], job, None, uniform))
    ]
    return [*flows, {"results": screened["leaked"]}, {"results": screened["emptied"]}]


def _select(shards: beam.PCollection, job: Job, rows: int | None, uniform: bool) -> list[Flow]:
    flow, ended = {"shards": shards}, []
    stages: list[Stage]
    if job.search.one_pass:
        stages = [
            (SieveNodes if job.edge_list_objective and not is_windowed(shards) else SieveStream)(
                job
            )
        ]
    else:
        if (job.search.grouped or is_windowed(shards)) and not job.edge_list_objective:
            ended.append(flow | SmallGroups(job, uniform))
            flow = {name: ended[0][name] for name in ("shards", "profile")}
        first_scan = CountedFirstScan(job, rows, uniform)
        stages = [first_scan, *([FindDuplicates(job)] if first_scan.leads_to_duplicates() else [])]
        if not job.deduplicates:
            later = (
                [Score] if job.search.scoring else [Singletons, Prime, FanOut, RunSieves, PickBest]
            )
            stages += [stage(job) for stage in later]
    for stage in stages:
        flow = flow | (flow | stage)
    return [*ended, flow]

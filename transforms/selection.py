"""Chooses the Beam stages that a job needs, and connects them from the input to the results.

Both `SelectSubset` and the command build their pipelines with `select_from`.
"""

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
    """Apply all the Beam transforms that pick rows from `shards`, and return their outputs.

    The pipeline may branch, so the result is a list with one dict of PCollections for each branch.
    In each dict, "results" holds picks and reports. Some also have "rejected", the unusable rows.

    Args:
        shards: The input, as batches of rows or of a graph's nodes.
        job: What to select, and how.
        rows: The exact number of input rows, if it is known.
        uniform: Whether all batches are known to have the same columns and vector lengths.
    """
    # There are several branches if small groups skip the main stages, or if leaks (rows that match
    # the test set of `--against`) are removed first.
    if job.sides.against is None:
        return _select(shards, job, rows, uniform)
    # A window that holds only leaks still needs a report. `RemoveLeaks` makes one for such a group,
    # so windowed input is treated as grouped here.
    several = job.search.grouped or is_windowed(shards)
    screened = {"shards": shards} | RemoveLeaks(job.with_search(grouped=several))
    flows = [
        flow | {"results": with_leaks(flow["results"], screened["leaks"], f"AddLeaks{i}")}
        for i, flow in enumerate(_select(screened["shards"], job, None, uniform))
    ]
    return [*flows, {"results": screened["leaked"]}, {"results": screened["emptied"]}]


def _select(shards: beam.PCollection, job: Job, rows: int | None, uniform: bool) -> list[Flow]:
    """Add the Beam stages that pick rows from `shards`, the pieces of the input.

    Return a dict of named PCollections for each branch of the pipeline, with the picks and reports
    under "results".

    `rows` is the exact number of input rows, if it is known. `uniform` says whether all shards are
    known to have the same columns and vector lengths.
    """
    # There are two branches if the job has groups or windows and reads its input more than once.
    # `SmallGroups` then takes those that fit in memory, and the other stages take the rest.
    flow, finished_flows = {"shards": shards}, []
    stages: list[Stage]
    if job.search.one_pass:
        stages = [
            (SieveNodes if job.edge_list_objective and not is_windowed(shards) else SieveStream)(
                job
            )
        ]
    else:
        if (job.search.grouped or is_windowed(shards)) and not job.edge_list_objective:
            finished_flows.append(flow | SmallGroups(job, uniform))
            flow = {name: finished_flows[0][name] for name in ("shards", "profile")}
        first_scan = CountedFirstScan(job, rows, uniform)
        stages = [first_scan, *([FindDuplicates(job)] if first_scan.leads_to_duplicates() else [])]
        if not job.deduplicates:
            later_stages = (
                [Score] if job.search.scoring else [Singletons, Prime, FanOut, RunSieves, PickBest]
            )
            stages += [stage(job) for stage in later_stages]
    for stage in stages:
        flow = flow | (flow | stage)
    return [*finished_flows, flow]

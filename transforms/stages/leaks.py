"""Before all else: the rows that match one of --against are taken out of the shards."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, indexes_in
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map, single_blas
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.results import AssignedRows, ReportedResult, as_elements
from subsieve.beam.plumbing.shards import ExtractedShard, Flow, Shard
from subsieve.beam.plumbing.steps import Stage
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.result import empty_result
from subsieve.routes.leaks import Leaks, separate_leaks


@dataclass(frozen=True)
class _Screened:
    """A shard without its leaks, which it knows by their rising uids."""

    shard: Shard
    leaks: Array

    @property
    def takes_cells(self) -> bool:
        return getattr(self.shard, "takes_cells", True)

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        for part in self.shard.extracted(with_content):
            blocks = part.blocks
            if not (good := indexes_in(self.leaks, blocks.rows.uid) < 0).all():
                numbers = np.repeat(np.arange(len(blocks)), blocks.sizes)[good]
                blocks = GroupedRows.of(blocks.rows.where(good), blocks.names, numbers)
            yield dataclasses.replace(part, blocks=blocks)


class RemoveLeaks(Stage):
    """In: "shards". Out: "shards" without the leaks; their sliced counts, "leaks"; and as results
    the "leaked" rows' assignments, and the reports of groups that are "emptied"."""

    def expand(self, flow: Flow) -> Flow:
        job = self.job
        found = flow["shards"] | beam.FlatMap(_screen, job).with_outputs(
            "counts", "leaked", main="shards"
        )
        declare(Any, found.shards, found.leaked)
        counts = merge_by_group(found.counts, Leaks())
        return {
            "shards": found.shards,
            "leaks": counts | "Pack" >> beam.FlatMapTuple(slices.pack),
            "leaked": found.leaked,
            "emptied": counts | beam.FlatMap(_emptied, job).with_output_types(Any),
        }


def with_leaks(results: beam.PCollection, leaks: beam.PCollection, label: str) -> beam.PCollection:
    """The results, with the counts of `RemoveLeaks` in their reports."""
    return results | label >> beam.Map(_add_leaks, slices.by_key(leaks)).with_output_types(Any)


def _screen(shard: Shard, job: Job) -> Iterator[Any]:
    counts: dict[str, Leaks] = defaultdict(Leaks)
    uids = [Rows().uid]

    def blocks() -> Iterator[tuple[str, Rows]]:
        for part in shard.extracted():
            progress.report("Looking for leaks", len(part.blocks.rows))
            for group, bad in Counter(group for group, _ in part.bad).items():
                counts[group] = counts[group].merge(Leaks(others=bad))
            yield from part.blocks

    with single_blas():
        for group, (_, leaked, found) in parallel_map(
            lambda b: (b[0], separate_leaks(job, b[1])), blocks()
        ):
            counts[group] = counts[group].merge(found)
            uids.append(leaked.uid)
            if leaked and job.output.assignments:
                yield beam.pvalue.TaggedOutput("leaked", AssignedRows(group, leaked))
    yield from (beam.pvalue.TaggedOutput("counts", each) for each in counts.items())
    yield _Screened(shard, np.sort(np.concatenate(uids)))


def _emptied(counted: tuple[str, Leaks], job: Job) -> Iterator[Any]:
    """No later stage would hear of a group that has nothing but leaks."""
    group, leaks = counted
    if job.search.grouped and not (leaks.clean or leaks.others):
        result = empty_result(job, InputSummary())
        yield from as_elements(
            group, dataclasses.replace(result, report=leaks.added_to(result.report))
        )


def _add_leaks(element: Any, side: Any) -> Any:
    if isinstance(element, ReportedResult):
        for leaks in slices.unpack(side[element.group]):
            return dataclasses.replace(
                element, report=leaks.added_to(element.report), leaks=leaks.audit.settled()
            )
    return element

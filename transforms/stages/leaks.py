"""The Beam stage that removes leaks, which are the input rows that match a row of `--against`.

It runs before all other stages, so that leaks count in no objective and are never picked. One scan
finds the leaks of each shard. The shard is then wrapped so that later scans skip them.
`subsieve.routes.leaks` does the comparing, and `with_leaks` adds the counts to the final reports.
"""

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
from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.results import AssignedRows, ReportedResult, as_elements
from subsieve.beam.plumbing.shards import ExtractedShard, Flow, Shard
from subsieve.beam.plumbing.steps import Stage
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.result import empty_result
from subsieve.routes.leaks import Leaks, separate_leaks


@dataclass(frozen=True)
class _ShardWithoutLeaks:
    """A shard of the input that skips its leaks, the rows that match `--against`, when it is read.

    Attributes:
        shard: The original shard.
        leaks: The sorted uids of the rows to skip.
    """

    shard: Shard
    leaks: Array

    @property
    def takes_cells(self) -> bool:
        """Whether this piece of the input may have ordinary columns, and not only vectors.

        Such columns hold raw numbers or categories. Their means and categories must be measured
        over the whole input before they can become feature vectors.
        """
        return getattr(self.shard, "takes_cells", True)

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        for part in self.shard.extracted(with_content):
            blocks = part.blocks
            if not (good := indexes_in(self.leaks, blocks.rows.uid) < 0).all():
                numbers = np.repeat(np.arange(len(blocks)), blocks.sizes)[good]
                blocks = GroupedRows.of(blocks.rows.where(good), blocks.names, numbers)
            yield dataclasses.replace(part, blocks=blocks)


class RemoveLeaks(Stage):
    """The Beam stage that removes leaks, which are the input rows that match a row of `--against`.

    It takes a dict whose "shards" is a PCollection of pieces of the input. It gives:

        shards: The same pieces without their leaks.
        leaks: The pickled counts of leaks for each --group-by group, to add to its report.
        leaked: The leaks themselves, as rows for `--assignments`.
        emptied: The reports of groups that have nothing but leaks.
    """

    def expand(self, flow: Flow) -> Flow:
        job = self.job
        found = flow["shards"] | beam.FlatMap(_find_leaks, job).with_outputs(
            "counts", "leaked", main="shards"
        )
        declare_type(Any, found.shards, found.leaked)
        counts = merge_by_group(found.counts, Leaks())
        return {
            "shards": found.shards,
            "leaks": counts | "Pack" >> beam.FlatMapTuple(slices.pack),
            "leaked": found.leaked,
            "emptied": counts | beam.FlatMap(_report_emptied_group, job).with_output_types(Any),
        }


def with_leaks(results: beam.PCollection, leaks: beam.PCollection, label: str) -> beam.PCollection:
    """Return the results with each report extended by how many rows matched `--against`.

    `leaks` is the output "leaks" of `RemoveLeaks`, and `label` names the Beam step.
    """
    return results | label >> beam.Map(_add_leaks, slices.by_key(leaks)).with_output_types(Any)


def _find_leaks(shard: Shard, job: Job) -> Iterator[Any]:
    """Compare a shard's rows with those of `--against`, and yield the shard without the matches.

    The tagged output "counts" gets a (group, `Leaks`) pair for each group. If the job writes
    assignments, the tagged output "leaked" gets the rows that matched.
    """
    counts: dict[str, Leaks] = defaultdict(Leaks)
    uids = [Rows().uid]

    def blocks() -> Iterator[tuple[str, Rows]]:
        for part in shard.extracted():
            progress.report("Looking for leaks", len(part.blocks.rows))
            for group, bad in Counter(group for group, _ in part.bad).items():
                counts[group] = counts[group].merge(Leaks(uncompared=bad))
            yield from part.blocks

    with single_blas():
        for group, (_, leaked, found) in parallel_map(
            lambda b: (b[0], separate_leaks(job, b[1])), blocks()
        ):
            counts[group] = counts[group].merge(found)
            uids.append(leaked.uid)
            if leaked and job.output.assignments:
                yield beam.pvalue.TaggedOutput("leaked", AssignedRows(group, leaked))
    yield from (beam.pvalue.TaggedOutput("counts", item) for item in counts.items())
    yield _ShardWithoutLeaks(shard, np.sort(np.concatenate(uids)))


def _report_emptied_group(counted: tuple[str, Leaks], job: Job) -> Iterator[Any]:
    """Yield an empty result for a group if all of its rows matched `--against` and were removed.

    Later stages never see such a group, so it would otherwise get no report.
    """
    group, leaks = counted
    if job.search.grouped and not (leaks.clean or leaks.uncompared):
        result = empty_result(job, InputSummary())
        yield from as_elements(
            group, dataclasses.replace(result, report=leaks.added_to(result.report))
        )


def _add_leaks(element: Any, side: Any) -> Any:
    """If `element` is a report, return it with the number of rows that matched the test set.

    Any other element, such as a block of picks, is returned unchanged. `side` is a side input that
    maps each --group-by group to its pickled counts.
    """
    if isinstance(element, ReportedResult):
        for leaks in slices.unpack(side[element.group]):
            return dataclasses.replace(
                element, report=leaks.added_to(element.report), leaks=leaks.audit.settled()
            )
    return element

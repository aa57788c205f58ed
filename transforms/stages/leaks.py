"""Removes leaks from a Beam pipeline's input: the rows that are near-copies of a test set's rows.

The user names the test set with `--against`. Leaks are removed before anything else, so they count
in no objective and are never picked. Their number is added to the final report.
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
from subsieve.columns.constraint_columns import LEAK_COLUMNS
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.leaks import Leaks
from subsieve.report.result import empty_result
from subsieve.routes.leaks import separate_leaks


@dataclass(frozen=True)
class _ShardWithoutLeaks:
    """A piece of the input that, when it is read, skips the near-copies of the test set's rows.

    Attributes:
        shard: The original piece.
        leaks: The sorted ids (`Rows.uid`) of the rows to skip.
    """

    shard: Shard
    leaks: Array

    @property
    def takes_cells(self) -> bool:
        """Whether any features might be built from plain table cells, such as an age or a country.

        The answer is that of the wrapped piece of the input, or True if that piece cannot tell.
        """
        # Such cells need each column's mean or categories, measured over the whole input.
        return getattr(self.shard, "takes_cells", True)

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        for part in self.shard.extracted(with_content):
            blocks = part.blocks
            if not (good := indexes_in(self.leaks, blocks.rows.uid) < 0).all():
                numbers = np.repeat(np.arange(len(blocks)), blocks.sizes)[good]
                blocks = GroupedRows.of(blocks.rows.where(good), blocks.names, numbers)
            blocks = dataclasses.replace(blocks, rows=blocks.rows.without(*LEAK_COLUMNS))
            yield dataclasses.replace(part, blocks=blocks)


class RemoveLeaks(Stage):
    """The Beam transform that removes leaks, the input rows that are near-copies of test set rows.

    It takes a dict whose "shards" is a PCollection of pieces of the input. It returns a dict of:

        shards: The same pieces without their leaks.
        leaks: The pickled counts of leaks for each group (the rows with one value of --group-by).
        leaked: The leaks themselves, if the user asked what became of each input row.
        emptied: The reports of groups that have nothing but leaks.
    """

    # One scan finds the leaks of each shard, with `subsieve.routes.leaks`. The shard is then
    # wrapped so that later scans skip them. `with_leaks` adds the counts to the reports.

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
    """Write into each report how many input rows were dropped as near-copies of test set rows.

    `results` holds the pipeline's picks and reports, and `leaks` holds the counts. Return `results`
    with the reports updated. `label` names the Beam step.
    """
    # `leaks` is the output "leaks" of `RemoveLeaks`.
    return results | label >> beam.Map(_add_leaks, slices.by_key(leaks)).with_output_types(Any)


def _find_leaks(shard: Shard, job: Job) -> Iterator[Any]:
    """Yield `shard`, a piece of the input, without the rows that are near-copies of test set rows.

    The output tagged "counts" gets the number of removed rows for each value of --group-by. The
    output tagged "leaked" gets the removed rows, if the user asked what became of each input row.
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
    """Yield a report without picks for a value of --group-by that has no rows left.

    That happens if all its rows were removed as near-copies of test set rows. `counted` is (the
    --group-by value, its counts of removed and remaining rows).
    """
    # Later stages never see such a group, so it would otherwise get no report.
    group, leaks = counted
    if job.search.grouped and not (leaks.clean or leaks.uncompared):
        result = empty_result(job, InputSummary())
        yield from as_elements(
            group, dataclasses.replace(result, report=leaks.added_to(result.report))
        )


def _add_leaks(element: Any, side: Any) -> Any:
    """Write into a report how many input rows were dropped as near-copies of test set rows.

    Return an updated copy of `element` if it is a report, and otherwise `element` itself. The side
    input `side` holds the pickled counts for each value of --group-by.
    """
    if isinstance(element, ReportedResult):
        for leaks in slices.unpack(side[element.group]):
            return dataclasses.replace(
                element, report=leaks.added_to(element.report), leaks=leaks.audit.settled()
            )
    return element

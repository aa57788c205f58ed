"""Grouping an edge list into one row a node."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.shards import UNGROUPED, ExtractedShard, Shard, require_good
from subsieve.columns import graph
from subsieve.plan.job import Job

MAX_BUCKETS = 1 << 16


class GroupEdges(Composite):
    """Shards of edges in; shards of nodes out. Each of the `buckets` must fit in memory."""

    def __init__(self, job: Job, buckets: int = 256) -> None:
        super().__init__()
        self.job, self.buckets = job, min(buckets, MAX_BUCKETS)

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        scatter = beam.FlatMap(_scatter, self.job, self.buckets)
        return (
            shards
            | "Scatter" >> scatter.with_output_types(tuple[tuple[str, int], Any])
            | beam.GroupByKey()
            | "Gather" >> beam.FlatMap(_gather, self.job).with_output_types(Any)
        )


def _scatter(shard: Shard, job: Job, buckets: int) -> Iterator[Any]:
    for part in shard.extracted(with_content=job.reading.skip_bad_rows):
        require_good(job.reading, part.bad)
        if part.bad:  # they travel under a bucket of their own, to be counted with the nodes
            yield (UNGROUPED, -1 - (part.bad[0][1].row or 0)), ExtractedShard(bad=part.bad)
        for group, rows in part.blocks:
            progress.report("Grouping edges", len(rows))
            for bucket, half in graph.scatter(graph.edges_in(rows), buckets):
                yield (group, bucket), half


def _gather(element: tuple[tuple[str, int], Iterable[Any]], job: Job) -> Iterator[Any]:
    (group, bucket), values = element
    if bucket < 0:
        yield from values
        return
    for block in graph.gather(
        values, bool(job.edge_list_objective and job.edge_list_objective.directed), job.search.seed
    ):
        yield ExtractedShard(GroupedRows.one(group, block), bucket=bucket)

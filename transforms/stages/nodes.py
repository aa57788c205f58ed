"""The stage that turns a graph's edge list into one row for each node, so nodes can be picked.

Nodes are hashed into buckets. Each edge is shuffled to the buckets of both its ends, and the worker
of a bucket then builds the rows of that bucket's nodes.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.shards import UNGROUPED, ExtractedShard, Shard, require_good
from subsieve.columns import graph
from subsieve.plan.job import Job

MAX_BUCKETS = 1 << 16  # `graph.scatter` holds bucket numbers in 16 bits


class GroupEdges(Composite):
    """Turns an edge list into one row for each node, which lists the node's neighbours.

    Apply it to the output of `ToShards`, before `Summarize`, if the objective works on an edge
    list. It takes a PCollection of shards of edges, and gives a PCollection of shards of nodes.

    Args:
        job: The job, from `plan`.
        buckets: How many buckets the nodes are hashed into, up to 65,536. The edges of one bucket
            must fit in a worker's memory.
    """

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
    """Key a graph's edges for a shuffle that brings all edges of a node to one worker.

    Nodes are hashed to numbers below `buckets`. Each edge in `shard` is emitted for both of its
    ends, in batches of the form ((--group-by value, the end's number), edges).
    """
    for part in shard.extracted(with_content=job.reading.skip_bad_rows):
        require_good(job.reading, part.bad)
        # Bad rows travel under a negative bucket number, so that the scan of the nodes counts them.
        if part.bad:
            yield (UNGROUPED, -1 - (part.bad[0][1].row or 0)), ExtractedShard(bad=part.bad)
        for group, rows in part.blocks:
            progress.report("Grouping edges", len(rows))
            for bucket, half_edges in graph.scatter(graph.edges_in(rows), buckets):
                yield (group, bucket), half_edges


def _gather(element: tuple[tuple[str, int], Iterable[Any]], job: Job) -> Iterator[Any]:
    """Turn one worker's share of a graph's edges into batches with one row for each node.

    `element` is ((--group-by value, bucket number), edges), where nodes were hashed into the
    buckets. A negative bucket number marks unusable input rows, which are passed on unchanged.
    """
    (group, bucket), values = element
    if bucket < 0:
        yield from values
        return
    for block in graph.gather(
        values, bool(job.edge_list_objective and job.edge_list_objective.directed), job.search.seed
    ):
        yield ExtractedShard(GroupedRows.one(group, block), bucket=bucket)

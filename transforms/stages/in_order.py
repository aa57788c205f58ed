"""Stages that select in one pass over input that has a fixed order: files, or a graph's nodes.

The picks of a one-pass selection depend on the order of the rows, and a shuffle would lose that
order. So these stages feed the rows to the algorithm from a single worker. `stream.py` handles a
PCollection whose rows count in the order in which they arrive.
"""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from subsieve.base import progress
from subsieve.base.rows import Rows
from subsieve.beam.plumbing import metrics, slices
from subsieve.beam.plumbing.merging import combine_by_group
from subsieve.beam.plumbing.shards import REJECTED, UNGROUPED, ExtractedShard, Flow, Shard, reject
from subsieve.beam.plumbing.steps import Stage, for_side_input
from subsieve.beam.stages.sieve_workers import SieveWorkers, WorkerSender
from subsieve.beam.stages.stream import feed, finish
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.routes.one_pass import OnePass, find_initial


class SieveFiles(Stage):
    """Selects in one pass over files, which a single worker reads once and in order.

    Apply it to the pipeline itself, since it takes no PCollection. It gives "results", the picks
    and reports, and "rejected", lists of the bad rows.
    """

    def __init__(self, job: Job, shards: Sequence[Shard]) -> None:
        super().__init__(job)
        self.shards = shards

    def expand(self, begin: beam.pvalue.PBegin) -> Flow:
        # Several sieve workers normally get a Beam key each. The in-process engine would then hold
        # a copy of every row for every key, so on that engine the workers are threads.
        keyed = self.job.search.sieve_workers > 1 and not isinstance(
            begin.pipeline.runner, FnApiRunner
        )
        sieved = (
            begin
            | beam.Impulse()
            | "Sieve"
            >> beam.FlatMap(_sieve_files, self.job, self.shards, keyed).with_outputs(
                REJECTED, main="results"
            )
        )
        results = sieved.results | SieveWorkers(self.job) if keyed else sieved.results
        return {"results": results, "rejected": sieved[REJECTED]}


def _sieve_files(_: bytes, job: Job, shards: Sequence[Shard], keyed: bool) -> Iterator[Any]:
    """Read the shards in order, run a one-pass selection for each group, and yield the results.

    If `keyed` is true, the sieves run in the `SieveWorkers` stage, and this yields the messages for
    that stage in place of results. Bad rows go to the output tagged "rejected".
    """
    sender_for = functools.cache(
        lambda name: WorkerSender(name, [0] * job.search.sieve_workers) if keyed else None
    )
    groups = {} if job.search.grouped else {UNGROUPED: OnePass(job)}
    rejected: Counter[str] = Counter()
    for shard in shards:
        for part in shard.extracted(with_content=True):
            yield from reject(job.reading, part.bad)
            rejected.update(group for group, _ in part.bad)
            for group, rows in part.blocks:
                if group not in groups:
                    groups[group] = OnePass(job, group)
                yield from _feed_and_count(job, groups[group], rows, part.usage, sender_for(group))
    for group in groups.keys() | rejected.keys():
        stream = groups.get(group) or OnePass(job)
        yield from finish(job, group, stream, rejected[group], sender_for(group))


class SieveNodes(Stage):
    """Selects nodes of a graph in one pass, reading them in the order of their hash buckets.

    It takes "shards" of nodes, from `GroupEdges`, in the global window. It gives "results", the
    picks and reports, and "rejected", lists of the bad rows.
    """

    def expand(self, flow: Flow) -> Flow:
        listed = flow["shards"] | "List" >> beam.FlatMap(_list_buckets, self.job).with_outputs(
            "nodes", REJECTED, main="buckets"
        )
        buckets = combine_by_group(self.job, listed.buckets, beam.combiners.ToListCombineFn())
        nodes = for_side_input(listed.nodes, "nodes")
        results = buckets | "Sieve" >> beam.FlatMap(_sieve_nodes, self.job, slices.by_key(nodes))
        return {"results": results, "rejected": listed[REJECTED]}


def _list_buckets(part: ExtractedShard, job: Job) -> Iterator[Any]:
    """Split a shard of nodes into a small index of its buckets, and the nodes themselves.

    The main output is (group, (bucket number, count of bad rows)). The output tagged "nodes" holds
    the pickled rows, keyed by "bucket/group". Bad rows go to the output tagged "rejected".
    """
    yield from reject(job.reading, part.bad)
    for group, count in Counter(group for group, _ in part.bad).items():
        yield group, (0, count)
    for group, rows in part.blocks:
        yield group, (part.bucket, 0)
        for piece in slices.pack(f"{part.bucket}/{group}", rows):
            yield beam.pvalue.TaggedOutput("nodes", piece)


def _sieve_nodes(element: tuple[str, Any], job: Job, nodes: Any) -> Iterator[Any]:
    """Run a one-pass selection over one group's nodes, bucket by bucket, and yield the results.

    `element` is the group with its list of (bucket number, count of bad rows). `nodes` is the side
    input that holds the pickled rows of each bucket.
    """
    group, listed = element[0], list(element[1])

    def blocks() -> Iterator[Rows]:
        for bucket in sorted({bucket for bucket, _ in listed}):
            parts = slices.unpack(nodes[f"{bucket}/{group}"])
            yield from sorted(parts, key=lambda rows: int(rows.position[0]))

    sieves = OnePass(job, group, find_initial(job.sides, blocks()))
    for rows in blocks():
        yield from _feed_and_count(job, sieves, rows, ColumnUsage(), None)
    yield from finish(job, group, sieves, sum(count for _, count in listed))


def _feed_and_count(
    job: Job, sieves: OnePass, rows: Rows, usage: ColumnUsage, sender: WorkerSender | None
) -> Iterator[Any]:
    """Feed rows to a one-pass selection, and count them in the metrics and the progress bar.

    If there is a `sender`, yield the messages that carry the rows to the sieve workers.
    """
    yield from feed(job, sieves, rows, usage, sender)
    metrics.READ.inc(len(rows))
    progress.report("Sieving", len(rows))

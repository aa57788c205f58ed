"""One pass over input that has an order of its own, which a shuffle would lose."""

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
    """Nothing in. One worker reads the shards once, in order. Out: "results" and "rejected"."""

    def __init__(self, job: Job, shards: Sequence[Shard]) -> None:
        super().__init__(job)
        self.shards = shards

    def expand(self, begin: beam.pvalue.PBegin) -> Flow:
        # The in-process engine would hold every row for every key. There the workers are threads.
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
    sender = functools.cache(
        lambda own: WorkerSender(own, [0] * job.search.sieve_workers) if keyed else None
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
                yield from _feed(job, groups[group], rows, part.usage, sender(group))
    for group in groups.keys() | rejected.keys():
        stream = groups.get(group) or OnePass(job)
        yield from finish(job, group, stream, rejected[group], sender(group))


class SieveNodes(Stage):
    """In: "shards" of nodes, in the global window, which are taken bucket by bucket.

    Out: "results" and "rejected".
    """

    def expand(self, flow: Flow) -> Flow:
        listed = flow["shards"] | "List" >> beam.FlatMap(_list, self.job).with_outputs(
            "nodes", REJECTED, main="buckets"
        )
        buckets = combine_by_group(self.job, listed.buckets, beam.combiners.ToListCombineFn())
        nodes = for_side_input(listed.nodes, "nodes")
        results = buckets | "Sieve" >> beam.FlatMap(_sieve_nodes, self.job, slices.by_key(nodes))
        return {"results": results, "rejected": listed[REJECTED]}


def _list(part: ExtractedShard, job: Job) -> Iterator[Any]:
    """The main output is (group, (a bucket, a count of bad rows))."""
    yield from reject(job.reading, part.bad)
    for group, count in Counter(group for group, _ in part.bad).items():
        yield group, (0, count)
    for group, rows in part.blocks:
        yield group, (part.bucket, 0)
        for piece in slices.pack(f"{part.bucket}/{group}", rows):
            yield beam.pvalue.TaggedOutput("nodes", piece)


def _sieve_nodes(element: tuple[str, Any], job: Job, nodes: Any) -> Iterator[Any]:
    group, listed = element[0], list(element[1])

    def blocks() -> Iterator[Rows]:
        for bucket in sorted({bucket for bucket, _ in listed}):
            parts = slices.unpack(nodes[f"{bucket}/{group}"])
            yield from sorted(parts, key=lambda rows: int(rows.position[0]))

    sieves = OnePass(job, group, find_initial(job.sides, blocks()))
    for rows in blocks():
        yield from _feed(job, sieves, rows, ColumnUsage(), None)
    yield from finish(job, group, sieves, sum(count for _, count in listed))


def _feed(
    job: Job, sieves: OnePass, rows: Rows, usage: ColumnUsage, sender: WorkerSender | None
) -> Iterator[Any]:
    yield from feed(job, sieves, rows, usage, sender)
    metrics.READ.inc(len(rows))
    progress.report("Sieving", len(rows))

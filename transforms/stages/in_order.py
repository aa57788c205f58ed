"""One pass over input that has an order of its own, which a shuffle would lose."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.base.rows import Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics, slices
from subsieve.beam.plumbing.merging import combine_by_group
from subsieve.beam.plumbing.shards import REJECTED, UNGROUPED, Extracted, Flow, Shard, reject
from subsieve.beam.plumbing.steps import Stage, for_side_input
from subsieve.beam.stages.stream import finish
from subsieve.features.usage import Usage
from subsieve.plan.job import Job
from subsieve.routes.one_pass import OnePass, find_initial


class SieveFiles(Stage):
    """Nothing in. One worker reads the shards once, in order. Out: "results" and "rejected"."""

    def __init__(self, job: Job, shards: Sequence[Shard]) -> None:
        super().__init__(job)
        self.shards = shards

    def expand(self, begin: beam.pvalue.PBegin) -> Flow:
        sieved = (
            begin
            | beam.Impulse()
            | "Sieve"
            >> beam.FlatMap(_sieve_files, self.job, self.shards).with_outputs(
                REJECTED, main="results"
            )
        )
        return {"results": sieved.results, "rejected": sieved[REJECTED]}


def _sieve_files(_: bytes, job: Job, shards: Sequence[Shard]) -> Iterator[Any]:
    groups = {} if job.grouped else {UNGROUPED: OnePass(job)}
    rejected: Counter[str] = Counter()
    for shard in shards:
        for part in shard.extracted(with_content=True):
            yield from reject(job, part.bad)
            rejected.update(group for group, _ in part.bad)
            for group, rows in part.blocks:
                if group not in groups:
                    groups[group] = OnePass(job, group)
                _feed(job, groups[group], rows, part.usage)
    for group in groups.keys() | rejected.keys():
        yield from finish(job, group, groups.get(group) or OnePass(job), rejected[group])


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


def _list(part: Extracted, job: Job) -> Iterator[Any]:
    """The main output is (group, (a bucket, a count of bad rows))."""
    yield from reject(job, part.bad)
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
            yield from sorted(parts, key=lambda rows: int(rows.tie[0]))

    sieves = OnePass(job, group, find_initial(job, blocks()))
    for rows in blocks():
        _feed(job, sieves, rows, Usage())
    yield from finish(job, group, sieves, sum(count for _, count in listed))


def _feed(job: Job, sieves: OnePass, rows: Rows, usage: Usage) -> None:
    with single_blas():
        sieves.feed(job, rows, usage)
    metrics.READ.inc(len(rows))
    progress.report("Sieving", len(rows))

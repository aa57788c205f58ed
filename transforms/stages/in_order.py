"""Stages that pick rows in one pass over input with a fixed order: files, or a graph's nodes.

The picks of a one-pass selection depend on the order of the rows, and a shuffle would lose that
order. So these stages feed the rows to the algorithm from a single worker. For a PCollection,
`stream.py` takes the rows in the order of their arrival instead.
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
    """A PTransform that picks k rows from the input files while reading them only once.

    `shards` lists the pieces of the files, which a single worker reads in order. Apply the
    transform to the pipeline itself. It returns a dict of two PCollections: "results" holds the
    picks and reports, and "rejected" holds lists of the rows that could not be used.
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
    """Pick rows while reading the input files once, in order, and yield the picks and reports.

    If `keyed` is true, parallel workers do the picking, and this only yields the rows, keyed by
    worker. Rows that cannot be used go to the output tagged "rejected".
    """
    # Each group gets its own selection.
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
    """A PTransform that picks k nodes of a graph in one pass, to maximize the job's objective.

    It takes a dict whose "shards" is a PCollection of batches of nodes, in the global window. It
    returns a dict of two PCollections: "results" holds the picks and reports, and "rejected" holds
    lists of the rows that could not be used.
    """

    # The nodes are read in a fixed order, which hashing decides.

    def expand(self, flow: Flow) -> Flow:
        listed = flow["shards"] | "List" >> beam.FlatMap(_list_buckets, self.job).with_outputs(
            "nodes", REJECTED, main="buckets"
        )
        buckets = combine_by_group(self.job, listed.buckets, beam.combiners.ToListCombineFn())
        nodes = for_side_input(listed.nodes, "nodes")
        results = buckets | "Sieve" >> beam.FlatMap(_sieve_nodes, self.job, slices.by_key(nodes))
        return {"results": results, "rejected": listed[REJECTED]}


def _list_buckets(part: ExtractedShard, job: Job) -> Iterator[Any]:
    """Key a batch of graph nodes by its number, so that one worker can read all batches in order.

    The number is `part.bucket`, which comes from hashing the nodes' ids. It is emitted to the main
    output. The pickled nodes go to the output tagged "nodes".
    """
    # Nodes are hashed into numbered buckets, separately for each group, and "nodes" is keyed by
    # "bucket/group". The main output is (group, (bucket number, count of bad rows)), where the
    # count is for the report. The bad rows themselves go to "rejected".
    yield from reject(job.reading, part.bad)
    for group, count in Counter(group for group, _ in part.bad).items():
        yield group, (0, count)
    for group, rows in part.blocks:
        yield group, (part.bucket, 0)
        for piece in slices.pack(f"{part.bucket}/{group}", rows):
            yield beam.pvalue.TaggedOutput("nodes", piece)


def _sieve_nodes(element: tuple[str, Any], job: Job, nodes: Any) -> Iterator[Any]:
    """Pick nodes of a graph in a single pass, and yield the picks and the report.

    The side input `nodes` holds the nodes in numbered batches. `element` lists the numbers, and the
    batches are read in that numeric order.
    """
    # `element` is (group, a list of (bucket number, count of bad rows)). Each group is a graph of
    # its own. The counts are added up for the report.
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
    """Give the next input `rows` to the one-pass algorithm, and advance the progress bar.

    `sieves` is the algorithm's state. If `sender` is None, the rows are processed here and nothing
    is yielded. Otherwise this yields Beam elements that forward the rows to parallel workers.
    """
    yield from feed(job, sieves, rows, usage, sender)
    metrics.READ.inc(len(rows))
    progress.report("Sieving", len(rows))

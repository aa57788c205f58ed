"""A shortcut for small groups: each is sent whole to one worker, which picks from it in memory.

A group is the rows with one value of --group-by in one Beam window. It is small if it has at most
4,096 rows. The picks are the same as if the group were spread over many workers, but cost less.

A first pass counts the rows of each group. The small groups are then hashed into buckets and
shuffled, and the worker of a bucket handles its groups one by one.
"""

# The distributed stages hold every group's random samples in side inputs, which is costly when
# there are many groups.

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.base.arrays import spans
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map
from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.groups import GroupedRows, group_hash
from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.processes import pool_of
from subsieve.beam.plumbing.profile import InputProfile, TakeProfile
from subsieve.beam.plumbing.results import as_elements
from subsieve.beam.plumbing.shards import REJECTED, ExtractedShard, Flow, Shard, reject
from subsieve.beam.plumbing.steps import Stage
from subsieve.beam.plumbing.store import Batcher, StoredValue
from subsieve.beam.plumbing.windows import OneWindowAtATime, in_window
from subsieve.beam.sources.elements import misshapen
from subsieve.features.scaling import Scales
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.report.result import GroupResult
from subsieve.routes.batch import run_groups

# The values of the following constants are guesses. None of them affects the picks.
_SMALL_ROWS = 4096  # a group of up to this many rows is solved in memory
# A bucket normally holds _BUCKET_ROWS rows. But each flush of a `Batcher` makes an element for
# every bucket. So once there are _MANY_BUCKETS, the buckets grow in size, up to _BUCKET_BYTES,
# before they grow further in number.
_BUCKET_ROWS, _MANY_BUCKETS, _BUCKET_BYTES = 8192, 128, 32 << 20
_NAME_BYTES = 256  # the memory that a group takes in each block, apart from its rows
_WORTH_PROCESSES = 128  # a bucket with at least this many groups uses worker processes
_GROUPS_PER_CALL = 16  # how many groups a worker process is sent at a time


@dataclass(frozen=True)
class _GroupRouting:
    """Says which --group-by groups are too large for one worker, and how to spread the rest.

    Attributes:
        large: The hashes of the large groups' names. A small group that shares its hash with a
            large one is treated as large.
        buckets: The number of shuffle keys that the small groups are hashed into.
    """

    large: frozenset[int]
    buckets: int

    def is_large(self, group: str) -> bool:
        return group_hash(group) in self.large


@dataclass(frozen=True)
class _OnlyLarge:
    """A piece of the input that, when read, gives only the rows of large --group-by groups.

    Groups of up to 4,096 rows are skipped, because another stage picks from them in memory.
    """

    shard: Shard
    routing: _GroupRouting

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        for part in self.shard.extracted(with_content):
            yield _keep_groups(part, self.routing.is_large)


class SmallGroups(Stage):
    """Picks rows from each small group in memory, on a single worker.

    A group is the rows with one value of --group-by in one Beam window. It is small if it has at
    most 4,096 rows. The stage takes a dict whose "shards" is a PCollection of pieces of the input.
    It gives these PCollections:

        results: The picks and reports of the small groups.
        rejected: Lists of the small groups' rows that could not be used.
        profile: The row counts and column statistics, such as means, of the whole input.
        shards: The rows of the large groups, which are left to later stages.

    `uniform` says whether all shards are known to have the same columns and vector lengths.
    """

    def __init__(self, job: Job, uniform: bool) -> None:
        super().__init__(job)
        self.uniform = uniform

    def expand(self, flow: Flow) -> Flow:
        job, shards = self.job, flow["shards"]
        counted = shards | TakeProfile(job, self.uniform, count_groups=True)
        profile = counted | "Forget" >> beam.Map(
            lambda full: InputProfile(full.rows, full.by_shape)
        )
        routing = beam.pvalue.AsSingleton(counted | "Sizes" >> beam.Map(_plan_routing))
        profile_side = beam.pvalue.AsSingleton(profile)
        collected = shards | "Collect" >> beam.ParDo(
            _BucketSmallGroupsFn(job), profile_side, routing
        ).with_outputs(REJECTED, main="buckets")
        declare_type(tuple[int, Any], collected.buckets)
        results = (
            collected.buckets
            | beam.GroupByKey()
            | "Select" >> beam.FlatMap(_select_bucket, job, profile_side)
        )
        large = shards | "Large" >> beam.FlatMap(_without_small_groups, routing).with_output_types(
            Any
        )
        return {
            "results": results,
            "rejected": collected[REJECTED],
            "profile": profile,
            "shards": large,
        }


def may_use_processes(job: Job) -> bool:
    """Return whether worker processes may pick from the job's small --group-by groups."""
    # They may not if the job runs code of the user's, or needs extra files such as `--initial`. Nor
    # may they in a one-pass job or on a graph, where no group is solved in memory.
    staged = job.search.one_pass or job.edge_list_objective
    return job.search.grouped and not (staged or job.has_user_code or job.sides.needed_to_pick)


def _plan_routing(profile: InputProfile) -> _GroupRouting:
    """Decide which --group-by groups are small enough for one worker to pick from in memory.

    The result names the other, large groups. It also says how many buckets (shuffle keys) to spread
    the small groups over, so that each bucket fits on a worker.
    """
    codes, rows = profile.groups.codes, profile.groups.rows
    large = rows > _SMALL_ROWS
    small = int(rows[~large].sum())
    nbytes = small * (profile.nbytes // max(profile.rows.total(), 1) + _NAME_BYTES)
    buckets = min(-(-small // _BUCKET_ROWS), max(_MANY_BUCKETS, nbytes // _BUCKET_BYTES))
    return _GroupRouting(frozenset(codes[large].tolist()), buckets)


def _without_small_groups(shard: Shard, routing: _GroupRouting) -> list[Shard]:
    """Wrap a piece of the input so that reading it gives only the rows of large --group-by groups.

    `routing` says which groups are large. Return the wrapped piece in a list, for `FlatMap`, or an
    empty list if no group is large.
    """
    return [_OnlyLarge(shard, routing)] if routing.large else []


def _keep_groups(part: ExtractedShard, wanted: Callable[[str], bool]) -> ExtractedShard:
    """Filter the batch of rows `part`, keeping a row if `wanted(its --group-by value)` is true.

    The batch's list of unusable rows is filtered in the same way.
    """
    kept = [wanted(group) for group in part.blocks.names]
    blocks = part.blocks if all(kept) else dict(part.blocks.split(kept, 2)).get(1, GroupedRows())
    return dataclasses.replace(part, blocks=blocks, bad=[b for b in part.bad if wanted(b[0])])


class _BucketSmallGroupsFn(OneWindowAtATime):
    """The DoFn that prepares a shuffle which brings each small --group-by group to one worker.

    It emits (shuffle key, batch of rows) pairs for the groups of up to 4,096 rows. The key is a
    hash of the --group-by value. Rows that cannot be used go to the output tagged "rejected".
    """

    # A batch is a list. Its items are blocks of rows, and (group, count of bad rows) pairs.

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def start_bundle(self) -> None:
        self.batcher = Batcher(self.job.scratch)

    def process(
        self,
        shard: Shard,
        profile: InputProfile,
        routing: _GroupRouting,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[Any]:
        yield from self.enter(window)

        def bucket_of(group: str) -> int:
            return group_hash(group) % routing.buckets

        for unfiltered in (
            shard.extracted(self.job.reading.skip_bad_rows) if routing.buckets else ()
        ):
            part = _keep_groups(unfiltered, lambda group: not routing.is_large(group))
            fits = part.shape == profile.shape
            bad = [*part.bad, *(() if fits else misshapen(part, profile.shape))]
            yield from reject(self.job.reading, bad)
            for group, count in Counter(group for group, _ in bad).items():
                yield from self.batcher.add(bucket_of(group), (group, count), 0)
            blocks = part.blocks if fits else GroupedRows()
            for bucket, groups in blocks.split([*map(bucket_of, blocks.names)], routing.buckets):
                # Many small arrays take more memory than their data. The factor 3 is a guess.
                size = 3 * groups.rows.nbytes + _NAME_BYTES * len(groups)
                yield from self.batcher.add(bucket, ExtractedShard(groups, usage=part.usage), size)
            progress.report("Grouping rows", len(unfiltered.blocks.rows))

    def finish_bundle(self) -> Iterator[Any]:
        return in_window(self.window, self.batcher.flush())


def _select_bucket(
    element: tuple[int, Iterable[StoredValue]], job: Job, profile: InputProfile
) -> Iterator[Any]:
    """Run an in-memory selection for each --group-by group that was shuffled to this worker.

    Yield the picks and reports. `element` is the shuffle key, with references to the pickled
    batches of rows.
    """
    parts: list[GroupedRows] = []
    rejected: Counter[str] = Counter()
    usage = ColumnUsage()
    for item in (item for handle in element[1] for item in handle.get()):
        if isinstance(item, ExtractedShard):
            usage = item.usage
            parts.append(item.blocks)
        else:
            rejected[item[0]] += item[1]
    groups = [*(dict.fromkeys(rejected, Rows()) | dict(GroupedRows.join(parts))).items()]
    for group, result, pruned in _select_each(groups, (job, usage, profile.scales)):
        result = result.with_rejected(rejected[group], warn=not job.search.grouped)
        metrics.READ.inc(result.report["rows"])
        metrics.PRUNED.inc(pruned)
        metrics.SHUFFLED.inc(result.report["rows_shuffled"])
        metrics.ACCEPTED.inc(result.report["rows_accepted"])
        progress.report("Selecting in groups", result.report["rows"])
        yield from as_elements(group, result)


def _select_each(
    groups: list[tuple[str, Rows]], shared: tuple[Job, ColumnUsage, Scales]
) -> Iterator[tuple[str, GroupResult, int]]:
    """Pick rows in memory from each of `groups`, which are (--group-by value, rows) pairs.

    Yield (the value, its picks and report, the number of rows that the search skipped because their
    marginal gain was too low). `shared` holds the arguments that are the same for all groups.
    """
    # The work goes to worker processes if the run has a pool of them and there are enough groups.
    pool = pool_of(shared[0].scratch)
    if pool is None or len(groups) < _WORTH_PROCESSES:
        return (outcome for group in groups for outcome in run_groups(*shared, [group]))
    parts = (groups[span] for span in spans(len(groups), _GROUPS_PER_CALL))
    return itertools.chain.from_iterable(
        parallel_map(functools.partial(pool.call, run_groups, *shared), parts)
    )

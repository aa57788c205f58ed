"""Small groups and windows skip the stages: each goes whole to a worker, to be picked in memory.

That gives the same picks. The stages would hold every group's samples in side inputs.
"""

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
from subsieve.beam.plumbing.groups import GroupedRows, code_of
from subsieve.beam.plumbing.hints import declare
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

_SMALL_ROWS = 4096
# Each flush of a batcher makes an element for every bucket. So past _MANY_BUCKETS they grow in
# size, up to _BUCKET_BYTES, and not in number.
_BUCKET_ROWS, _MANY_BUCKETS, _BUCKET_BYTES = 8192, 128, 32 << 20
_NAME_BYTES = 256  # that a group takes in each block
_WORTH_PROCESSES, _GROUPS_A_CALL = 128, 16  # groups of one bucket


@dataclass(frozen=True)
class _Sizes:
    large: frozenset[int]  # codes: a small group that shares one takes the stages too
    buckets: int  # of the small groups

    def is_large(self, group: str) -> bool:
        return code_of(group) in self.large


@dataclass(frozen=True)
class _OnlyLarge:
    """A shard without the rows of small groups."""

    shard: Shard
    sizes: _Sizes

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        for part in self.shard.extracted(with_content):
            yield _only(part, self.sizes.is_large)


class SmallGroups(Stage):
    """In: "shards". Out: "results" and "rejected" of the small groups, and for the stages the
    "profile" and the "shards" of the others."""

    def __init__(self, job: Job, uniform: bool) -> None:
        super().__init__(job)
        self.uniform = uniform

    def expand(self, flow: Flow) -> Flow:
        job, shards = self.job, flow["shards"]
        counted = shards | TakeProfile(job, self.uniform, count_groups=True)
        profile = counted | "Forget" >> beam.Map(
            lambda each: InputProfile(each.rows, each.by_shape)
        )
        sizes = beam.pvalue.AsSingleton(counted | "Sizes" >> beam.Map(_sizes))
        side = beam.pvalue.AsSingleton(profile)
        collected = shards | "Collect" >> beam.ParDo(_Collect(job), side, sizes).with_outputs(
            REJECTED, main="buckets"
        )
        declare(tuple[int, Any], collected.buckets)
        results = (
            collected.buckets | beam.GroupByKey() | "Select" >> beam.FlatMap(_select, job, side)
        )
        large = shards | "Large" >> beam.FlatMap(_large, sizes).with_output_types(Any)
        return {
            "results": results,
            "rejected": collected[REJECTED],
            "profile": profile,
            "shards": large,
        }


def may_use_processes(job: Job) -> bool:
    """For small groups. A worker process runs no user's code, and reads no side files."""
    staged = job.search.one_pass or job.edge_list_objective
    return job.search.grouped and not (staged or job.has_user_code or job.sides.needed_to_pick)


def _sizes(profile: InputProfile) -> _Sizes:
    codes, rows = profile.groups.codes, profile.groups.rows
    large = rows > _SMALL_ROWS
    small = int(rows[~large].sum())
    nbytes = small * (profile.nbytes // max(profile.rows.total(), 1) + _NAME_BYTES)
    buckets = min(-(-small // _BUCKET_ROWS), max(_MANY_BUCKETS, nbytes // _BUCKET_BYTES))
    return _Sizes(frozenset(codes[large].tolist()), buckets)


def _large(shard: Shard, sizes: _Sizes) -> list[Shard]:
    return [_OnlyLarge(shard, sizes)] if sizes.large else []


def _only(part: ExtractedShard, wanted: Callable[[str], bool]) -> ExtractedShard:
    kept = [wanted(group) for group in part.blocks.names]
    blocks = part.blocks if all(kept) else dict(part.blocks.split(kept, 2)).get(1, GroupedRows())
    return dataclasses.replace(part, blocks=blocks, bad=[b for b in part.bad if wanted(b[0])])


class _Collect(OneWindowAtATime):
    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def start_bundle(self) -> None:
        self.batcher = Batcher(self.job.scratch)

    def process(
        self,
        shard: Shard,
        profile: InputProfile,
        sizes: _Sizes,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[Any]:
        yield from self.enter(window)

        def bucket_of(group: str) -> int:
            return code_of(group) % sizes.buckets

        for whole in shard.extracted(self.job.reading.skip_bad_rows) if sizes.buckets else ():
            part = _only(whole, lambda group: not sizes.is_large(group))
            fits = part.shape == profile.shape
            bad = [*part.bad, *(() if fits else misshapen(part, profile.shape))]
            yield from reject(self.job.reading, bad)
            for group, count in Counter(group for group, _ in bad).items():
                yield from self.batcher.add(bucket_of(group), (group, count), 0)
            blocks = part.blocks if fits else GroupedRows()
            for bucket, own in blocks.split([*map(bucket_of, blocks.names)], sizes.buckets):
                size = 3 * own.rows.nbytes + _NAME_BYTES * len(own)  # as small objects take
                yield from self.batcher.add(bucket, ExtractedShard(own, usage=part.usage), size)
            progress.report("Grouping rows", len(whole.blocks.rows))

    def finish_bundle(self) -> Iterator[Any]:
        return in_window(self.window, self.batcher.flush())


def _select(
    element: tuple[int, Iterable[StoredValue]], job: Job, profile: InputProfile
) -> Iterator[Any]:
    parts: list[GroupedRows] = []
    rejected: Counter[str] = Counter()
    usage = ColumnUsage()
    for each in (each for handle in element[1] for each in handle.get()):
        if isinstance(each, ExtractedShard):
            usage = each.usage
            parts.append(each.blocks)
        else:
            rejected[each[0]] += each[1]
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
    pool = pool_of(shared[0].scratch)
    if pool is None or len(groups) < _WORTH_PROCESSES:
        return (found for each in groups for found in run_groups(*shared, [each]))
    parts = (groups[span] for span in spans(len(groups), _GROUPS_A_CALL))
    return itertools.chain.from_iterable(
        parallel_map(functools.partial(pool.call, run_groups, *shared), parts)
    )

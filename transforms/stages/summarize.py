"""Stage 1: count the rows, take the objective's sums and the samples, and choose the route."""

import dataclasses
import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import apache_beam as beam

from subsieve.base.rows import Rows
from subsieve.beam.plumbing import metrics, store
from subsieve.beam.plumbing.channels import (
    GROUP,
    BundleContext,
    Channel,
    Key,
    ManyPerGroup,
    MergedPerGroup,
)
from subsieve.beam.plumbing.merging import Merge, combine_by_group
from subsieve.beam.plumbing.profile import InputProfile, TakeProfile
from subsieve.beam.plumbing.shards import (
    REJECTED,
    ExtractedShard,
    Flow,
    Shard,
    reject,
    require_good,
)
from subsieve.beam.plumbing.steps import (
    ForEachGroup,
    ForEachPart,
    Scan,
    Stage,
    Step,
    StepFn,
    scan,
)
from subsieve.beam.sources.elements import misshapen
from subsieve.beam.sources.file_shards import FileShard
from subsieve.beam.stages import duplicates
from subsieve.beam.stages.flow import LAYOUT, PROBLEM, SAMPLE, SCALES, SUMMARY
from subsieve.errors import BadRow
from subsieve.features.evaluation_sample import EvaluationCutoff, EvaluationSample
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary, cost_histogram_of, encode
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.routes.census import KeyCensus, overdraws
from subsieve.routes.choice import choose, may_find_duplicates
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.sample import DrawnRows, Sampler
from subsieve.routes.whole.warm_start import pose
from subsieve.solve.constraints.cost_histogram import CostHistogram


class _Summaries(Channel):
    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        return combine_by_group(job, written, Merge(InputSummary()))


class _Untrimmed(Channel):
    def write(self, bundle: BundleContext, key: Key, value: Iterable[Any]) -> Iterator[Any]:
        return ((key[0], each) for each in store.put(bundle.job.scratch, filter(len, value)))

    def load(self, value: store.StoredValue) -> Any:
        return value.get()


_COSTS, _CENSUS = (
    MergedPerGroup("costs", kind=CostHistogram),
    MergedPerGroup("census", kind=KeyCensus),
)
_UNTRIMMED, _SAMPLE_PARTS = _Untrimmed("untrimmed"), ManyPerGroup("sample_parts")
MORE = ManyPerGroup("more")


class Summarize(Stage):
    """In: "shards", and "profile" if it has been taken.

    Out: "profile"; "summaries", one (group, Summary) a group; sliced "problems", "drawn"
    (the start of the sample) and "more" (its rest); and "rejected", lists of bad rows. If the job
    may have partitions, a group that gets some has sliced "layouts" in place of its problem, and
    "split" and "whole" name the groups of either kind. Duplicates are found here too: for
    de-duplication, which ends in "results", and for groups with partitions.

    Args:
        rows: The row count, if it is known, which spares drawing too much and trimming it.
        uniform: Whether all shards are known to have the same columns and vector lengths.
    """

    def __init__(self, job: Job, rows: int | None = None, uniform: bool = False) -> None:
        super().__init__(job)
        # Only a count that no group falls short of will do.
        self.rows = 0 if job.grouped or job.skip_bad_rows or job.network else rows or 0
        self.uniform = uniform or job.network is not None

    def may_partition(self) -> bool:
        return self.job.partitions is not None

    def expand(self, flow: Flow) -> Flow:
        job, shards = self.job, flow["shards"]
        profile = flow["profile"] if "profile" in flow else shards | TakeProfile(job, self.uniform)
        flow = flow | {"profile": profile, "cost_shards": shards}
        # Features matter here only where they rule rows out. Else a bad one stops the next scan.
        if job.needs_costs and not (job.skip_bad_rows or job.initial):
            flow["cost_shards"] = shards | beam.Map(_without_features).with_output_types(Any)
        return {"profile": profile, **super().expand(flow)}

    def steps(self, flow: Flow) -> Iterator[Step]:
        job, costs = self.job, _COSTS if self.job.needs_costs else None
        if costs:
            yield Scan(cost_histogram_of, [], [costs], "Adding up costs", "cost_shards", raw=True)
        trims = overdraws(job, self.rows)
        samples = [_CENSUS, _UNTRIMMED, None, None] if trims else [None, None, _SAMPLE_PARTS, MORE]
        gives = [_Summaries(SUMMARY.name), Channel(REJECTED), *samples]
        yield _FirstScan(_summarize, [costs], gives, "Reading", rows=self.rows)
        if trims:
            yield ForEachPart(_trim, [_UNTRIMMED, _CENSUS], [_SAMPLE_PARTS, MORE], over="untrimmed")
        layout = LAYOUT if self.may_partition() else None
        matcher = duplicates.MATCHER if may_find_duplicates(job) else None
        matcher = matcher if layout or job.deduplicates else None
        yield ForEachGroup(
            _pose,
            [GROUP, SUMMARY, _SAMPLE_PARTS, SCALES],
            [PROBLEM, SAMPLE, layout, matcher],
            "Solving on a sample",
        )
        if matcher:
            yield from duplicates.steps(job)


class SummarizeCounted(Summarize):
    """For an exact count of `rows`. If that rules out partitions, their steps are left out."""

    def default_label(self) -> str:
        return "Summarize"

    def may_partition(self) -> bool:
        job = self.job
        if not self.rows or job.initial or job.needs_costs:
            return super().may_partition()
        return job.is_partitioned(self.rows)


def _without_features(shard: Shard) -> Shard:
    return shard.without_features() if isinstance(shard, FileShard) else shard


def _summarize(
    job: Job, scales: Scales, usage: ColumnUsage, cutoff: EvaluationCutoff, raw: Rows
) -> tuple[InputSummary, Rows]:
    block = encode(job, raw, scales)
    return InputSummary.of(job, block, usage, EvaluationSample.of(job, raw, cutoff), scales), block


class _FirstScanFn(StepFn):
    """It also sets the bad rows aside, and draws the samples, which depend on earlier blocks."""

    def start_bundle(self) -> None:
        super().start_bundle()
        # A sampler must never count a row twice, as it would if it outlived a failed bundle.
        self.samplers: dict[str, Sampler] = {}
        self.cutoffs: dict[str, EvaluationCutoff] = defaultdict(EvaluationCutoff)

    def process(
        self,
        shard: Shard,
        profile: InputProfile,
        _: Any,
        window: Any = beam.DoFn.WindowParam,
        *costs: Any,
    ) -> Iterator[Any]:
        yield from self.enter(window)
        job, step, usage = self.job, self.step, ColumnUsage()
        assert isinstance(step, _FirstScan)
        known = step.rows or (0 if job.grouped else profile.rows[profile.shape])
        bad: list[list[tuple[str, BadRow]]] = []

        def parts() -> Iterator[ExtractedShard]:
            nonlocal usage
            for part in shard.extracted(with_content=job.skip_bad_rows):
                fits = part.shape == profile.shape
                bad.append([*part.bad, *(() if fits else misshapen(part, profile.shape))])
                require_good(job, bad[-1])
                usage = part.usage
                yield part

        def worker_for(group: str) -> Any:
            if group not in self.samplers:
                cost_histogram = self.reader.get(_COSTS, costs[0], group) if costs else None
                self.samplers[group] = Sampler(
                    job if cost_histogram is None else job.affording(cost_histogram), known
                )
            own = self.samplers[group].job
            return functools.partial(_summarize, own, profile.scales, usage, self.cutoffs[group])

        def set_aside() -> Iterator[Any]:
            while bad:
                rows = bad.pop()
                yield from reject(job, rows)
                for group, count in Counter(group for group, _ in rows).items():
                    yield group, InputSummary(rejected=count)

        for group, (summary, block) in scan(job, step, parts(), profile, worker_for):
            metrics.READ.inc(len(block))
            self.cutoffs[group].note(summary.probe)
            sampler = self.samplers[group]
            drawn = sampler.draw(block)
            census = KeyCensus.of(block, drawn[0], sampler) if _CENSUS in step.gives else None
            yield from step.write(self.bundle, (group,), (summary, None, census, drawn, *drawn))
            yield from set_aside()
        yield from set_aside()


@dataclasses.dataclass(frozen=True)
class _FirstScan(Scan):
    rows: int = 0
    fn = _FirstScanFn


def _trim(
    job: Job, drawn: DrawnRows | Rows, census: KeyCensus
) -> tuple[DrawnRows | None, Rows | None]:
    """So what reaches a side input does not grow with the number of bundles."""
    if isinstance(drawn, DrawnRows):
        return census.trim(job, drawn), None
    return None, census.trim_sample(job, drawn)


def _pose(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> tuple[Any, ...]:
    if not summary.rows:
        return None, None, None, None
    known = group, summary, drawn, scales
    route, job, finds_duplicates = choose(job, *known)
    matcher = Matcher.of(job, *known) if finds_duplicates else None
    problem, sample = pose(job, *known) if route == "whole" else (None, None)
    return (
        problem,
        sample,
        partitioning_of(job, *known) if route == "partitioned" else None,
        matcher,
    )

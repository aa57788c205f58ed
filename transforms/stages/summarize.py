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
from subsieve.beam.stages.duplicates import FindDuplicates
from subsieve.beam.stages.flow import LAYOUT, PROBLEM, SAMPLE, SAMPLE_PARTS, SCALES, SUMMARY
from subsieve.errors import BadRow
from subsieve.features.evaluation_sample import EvaluationCutoff, EvaluationSample
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary, cost_histogram_of, encode
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.routes.census import KeyCensus, overdraws
from subsieve.routes.choice import choose, may_find_duplicates
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.sample import DrawnRows, Sampler
from subsieve.routes.whole.warm_start import set_up_problem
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
_UNTRIMMED = _Untrimmed("untrimmed")
MORE = ManyPerGroup("more")


class FirstScan(Stage):
    """Counts the rows, sums the objective's statistics, draws samples and chooses each route.

    It takes and gives the same PCollections as `Summarize`, but does not look for duplicates.
    """

    def __init__(self, job: Job, rows: int | None = None, uniform: bool = False) -> None:
        super().__init__(job)
        # Only a count that no group falls short of will do.
        self.rows = (
            0
            if job.search.grouped or job.reading.skip_bad_rows or job.edge_list_objective
            else rows or 0
        )
        self.uniform = uniform or job.edge_list_objective is not None

    def may_partition(self) -> bool:
        return self.job.search.partitions is not None

    def leads_to_duplicates(self) -> bool:
        """Return whether the stage `FindDuplicates` must come next."""
        return may_find_duplicates(self.job) and (self.job.deduplicates or self.may_partition())

    def expand(self, flow: Flow) -> Flow:
        job, shards = self.job, flow["shards"]
        profile = flow["profile"] if "profile" in flow else shards | TakeProfile(job, self.uniform)
        flow = flow | {"profile": profile, "cost_shards": shards}
        # Features matter here only where they rule rows out. Else a bad one stops the next scan.
        if job.search.needs_costs and not (job.reading.skip_bad_rows or job.sides.initial):
            flow["cost_shards"] = shards | beam.Map(_without_features).with_output_types(Any)
        return {"profile": profile, **super().expand(flow)}

    def steps(self, flow: Flow) -> Iterator[Step]:
        job, costs = self.job, _COSTS if self.job.search.needs_costs else None
        if costs:
            yield Scan(cost_histogram_of, [], [costs], "Adding up costs", "cost_shards", raw=True)
        trims = overdraws(job, self.rows)
        samples = [_CENSUS, _UNTRIMMED, None, None] if trims else [None, None, SAMPLE_PARTS, MORE]
        gives = [_Summaries(SUMMARY.name), Channel(REJECTED), *samples]
        yield _ReadingStep(_summarize, [costs], gives, "Reading", rows=self.rows)
        if trims:
            yield ForEachPart(_trim, [_UNTRIMMED, _CENSUS], [SAMPLE_PARTS, MORE], over="untrimmed")
        layout = LAYOUT if self.may_partition() else None
        takes = [GROUP, SUMMARY, SAMPLE_PARTS, SCALES]
        yield ForEachGroup(_pose, takes, [PROBLEM, SAMPLE, layout], "Solving on a sample")


class Summarize(FirstScan):
    """The first stage: counts the rows, draws random samples, and runs greedy on a sample.

    It takes "shards", and "profile" if an earlier stage has measured the columns. It gives:

        profile: The row counts and the scales of the columns.
        summaries: The row count and the objective's statistics, as one element for each group.
        problems: The objective, bound to each group's data.
        drawn, more: The first part of each group's random sample, and the rest of that sample.
        rejected: Lists of the bad rows.

    If the job may use partitions, a group that is partitioned has an entry in "layouts" in place
    of one in "problems". Then "split" lists those groups, and "whole" lists the others.

    If the job looks for duplicates before it picks, this stage also applies the stage that finds
    them. A de-duplication job is then complete, and its "results" are ready for `ToRows`.

    Args:
        job: The job, from `plan`.
        rows: The number of input rows, if you know it. The samples are then drawn at their final
            size, which saves a step.
        uniform: Whether all shards are known to have the same columns and vector lengths.
    """

    def expand(self, flow: Flow) -> Flow:
        given = super().expand(flow)
        if self.leads_to_duplicates():
            given |= (flow | given) | FindDuplicates(self.job)
        return given


class CountedFirstScan(FirstScan):
    """For an exact count of `rows`. If that rules out partitions, their steps are left out."""

    def default_label(self) -> str:
        return "Summarize"

    def may_partition(self) -> bool:
        job = self.job
        if not self.rows or job.sides.initial or job.search.needs_costs:
            return super().may_partition()
        return job.is_partitioned(self.rows)


def _without_features(shard: Shard) -> Shard:
    return shard.without_features() if isinstance(shard, FileShard) else shard


def _summarize(
    job: Job, scales: Scales, usage: ColumnUsage, cutoff: EvaluationCutoff, raw: Rows
) -> tuple[InputSummary, Rows]:
    block = encode(job, raw, scales)
    return InputSummary.of(job, block, usage, EvaluationSample.of(job, raw, cutoff), scales), block


class _ReadingFn(StepFn):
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
        assert isinstance(step, _ReadingStep)
        known = step.rows or (0 if job.search.grouped else profile.rows[profile.shape])
        bad: list[list[tuple[str, BadRow]]] = []

        def parts() -> Iterator[ExtractedShard]:
            nonlocal usage
            for part in shard.extracted(with_content=job.reading.skip_bad_rows):
                fits = part.shape == profile.shape
                bad.append([*part.bad, *(() if fits else misshapen(part, profile.shape))])
                require_good(job.reading, bad[-1])
                usage = part.usage
                yield part

        def worker_for(group: str) -> Any:
            if group not in self.samplers:
                cost_histogram = self.reader.get(_COSTS, costs[0], group) if costs else None
                self.samplers[group] = Sampler(
                    job
                    if cost_histogram is None
                    else job.with_k(job.search.affordable_k(cost_histogram)),
                    known,
                )
            own = self.samplers[group].job
            return functools.partial(_summarize, own, profile.scales, usage, self.cutoffs[group])

        def set_aside() -> Iterator[Any]:
            while bad:
                rows = bad.pop()
                yield from reject(job.reading, rows)
                for group, count in Counter(group for group, _ in rows).items():
                    yield group, InputSummary(rejected=count)

        for group, (summary, block) in scan(job, step, parts(), profile, worker_for):
            metrics.READ.inc(len(block))
            self.cutoffs[group].note(summary.evaluation_sample)
            sampler = self.samplers[group]
            drawn = sampler.draw(block)
            census = KeyCensus.of(block, drawn[0], sampler) if _CENSUS in step.gives else None
            yield from step.write(self.bundle, (group,), (summary, None, census, drawn, *drawn))
            yield from set_aside()
        yield from set_aside()


@dataclasses.dataclass(frozen=True)
class _ReadingStep(Scan):
    rows: int = 0
    fn = _ReadingFn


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
        return None, None, None
    known = group, summary, drawn, scales
    route, job, _ = choose(job, *known)
    problem, sample = set_up_problem(job, *known) if route == "whole" else (None, None)
    return problem, sample, partitioning_of(job, *known) if route == "partitioned" else None

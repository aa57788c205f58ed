"""The first stage of a batch selection, which reads the input to learn what later stages need.

One pass counts the rows, draws random samples, and adds up the totals that the objective needs,
such as the sum of all feature vectors. The stage then decides, for each value of --group-by,
whether to pick from all rows at once, to pick cluster by cluster, or only to remove duplicates. In
the first case it also runs greedy on a sample, which gives the search a first solution.
"""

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
from subsieve.beam.stages.cover import FIXED_PICKS, cover_steps
from subsieve.beam.stages.duplicates import FindDuplicates
from subsieve.beam.stages.flow import LAYOUT, PROBLEM, SAMPLE, SAMPLE_PARTS, SCALES, SUMMARY
from subsieve.errors import BadRow
from subsieve.features.evaluation_sample import EvaluationCutoff, EvaluationSample
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary, cost_histogram_of, encode
from subsieve.features.usage import ColumnUsage
from subsieve.plan.fixed_picks import FixedPicks
from subsieve.plan.job import Job
from subsieve.routes.census import KeyCensus, overdraws
from subsieve.routes.choice import choose, may_find_duplicates
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.sample import DrawnRows, Sampler
from subsieve.routes.whole.warm_start import set_up_problem
from subsieve.solve.constraints.cost_histogram import CostHistogram


class _Summaries(Channel):
    """Adds up the statistics of all blocks of rows, such as row counts and sums of feature vectors.

    Later pipeline steps use the totals to set up the objective. There is one set of totals for each
    value of --group-by.
    """

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        return combine_by_group(job, written, Merge(InputSummary()))


class _Untrimmed(Channel):
    """Carries oversized random samples to the pipeline step that cuts them to their final size.

    That size is known only once all rows are counted. `write` is given a tuple of samples, and
    emits one element for each that is not empty.
    """

    def write(self, bundle: BundleContext, key: Key, value: Iterable[Any]) -> Iterator[Any]:
        return ((key[0], handle) for handle in store.put(bundle.job.scratch, filter(len, value)))

    def load(self, value: store.StoredValue) -> Any:
        return value.get()


_COSTS = MergedPerGroup("costs", kind=CostHistogram)  # tells how many picks a budget can pay for
_CENSUS = MergedPerGroup("census", kind=KeyCensus)  # tells how far the samples can be cut down
_UNTRIMMED = _Untrimmed("untrimmed")
SAMPLE_REST = ManyPerGroup("more")  # the later rows of the random sample, which only `Prime` reads


class FirstScan(Stage):
    """The first Beam transform to read the input. It counts rows and draws random samples of them.

    It takes a dict whose "shards" is a PCollection of pieces of the input. It returns a dict of
    named PCollections for the later stages, such as "summaries" (the counts) and "drawn" (a
    sample).
    """

    # It also decides whether each group is solved as a whole or by partitions. The docstring of the
    # subclass `Summarize` describes each output. That subclass adds the search for duplicates.

    def __init__(self, job: Job, rows: int | None = None, uniform: bool = False) -> None:
        super().__init__(job)
        # The row count is usable only if no group can have fewer rows. Grouping, skipping bad rows
        # and turning edges into nodes can all lower it. A count of 0 means that it is unknown.
        self.rows = (
            0
            if job.search.grouped or job.reading.skip_bad_rows or job.edge_list_objective
            else rows or 0
        )
        self.uniform = uniform or job.edge_list_objective is not None

    def may_partition(self) -> bool:
        """Return whether the input may be split into clusters that are solved separately.

        If so, the pipeline needs the steps that make and solve those clusters.
        """
        return self.job.search.partitions is not None

    def leads_to_duplicates(self) -> bool:
        """Return whether the pipeline must find all duplicate rows right after its first pass.

        That is so if the job only removes duplicates. It is also so if the picks must not be
        near-duplicates but might be chosen by separate workers, which cannot see each other's
        picks.
        """
        return may_find_duplicates(self.job) and (self.job.deduplicates or self.may_partition())

    def expand(self, flow: Flow) -> Flow:
        job, shards = self.job, flow["shards"]
        profile = flow["profile"] if "profile" in flow else shards | TakeProfile(job, self.uniform)
        flow = flow | {"profile": profile, "cost_shards": shards}
        # The scan that adds up costs needs the features only if they can rule rows out: when bad
        # rows are skipped, or initial rows are given. Otherwise a bad feature stops the next scan.
        if job.search.needs_costs and not (job.reading.skip_bad_rows or job.sides.initial):
            flow["cost_shards"] = shards | beam.Map(_without_features).with_output_types(Any)
        return {"profile": profile, **super().expand(flow)}

    def steps(self, flow: Flow) -> Iterator[Step]:
        job, costs = self.job, _COSTS if self.job.search.needs_costs else None
        fixed = None
        if job.reading.cover is not None:  # these steps also work out k, even from a budget
            costs, fixed = None, FIXED_PICKS
            yield from cover_steps()
        if costs:
            yield Scan(cost_histogram_of, [], [costs], "Adding up costs", "cost_shards", raw=True)
        trims = overdraws(job, self.rows)
        samples = (
            [_CENSUS, _UNTRIMMED, None, None] if trims else [None, None, SAMPLE_PARTS, SAMPLE_REST]
        )
        gives = [_Summaries(SUMMARY.name), Channel(REJECTED), *samples]
        yield _ReadingStep(_summarize, [costs or fixed], gives, "Reading", rows=self.rows)
        if trims:
            yield ForEachPart(
                _trim_samples, [_UNTRIMMED, _CENSUS], [SAMPLE_PARTS, SAMPLE_REST], over="untrimmed"
            )
        layout = LAYOUT if self.may_partition() else None
        takes = [GROUP, SUMMARY, SAMPLE_PARTS, SCALES]
        yield ForEachGroup(_set_up_group, takes, [PROBLEM, SAMPLE, layout], "Solving on a sample")


class Summarize(FirstScan):
    """The first stage: counts the rows, draws random samples, and runs greedy on a sample.

    It takes a dict whose "shards" is a PCollection of batches of rows, as `ToShards` makes them. If
    your input is (key, row) pairs, the rows of each key form a *group*, and k rows are picked from
    each group. Otherwise all rows form one group. The stage returns a dict of PCollections:

        profile: The row counts and column statistics, such as means and categories. If the dict
            that you pass has a "profile" already, that one is used.
        summaries: Each group's row count, and totals such as the sum of its feature vectors.
        problems: Each group's objective function, ready to evaluate sets of its rows.
        drawn: A random sample of each group, for greedy and local search to pick from.
        more: Further random rows of each group, for the later stage `Prime`.
        rejected: Lists of the rows that could not be used.
        layouts: For a large k, the plan for splitting a group into clusters that are searched
            separately. Such a group has no entry in "problems".
        split, whole: The names of the groups that are split in that way, and of those that are not.
        results: Only for a job that just removes duplicates: the kept rows and the report. Such a
            job is complete after this stage, so go on with `ToRows`.

    Args:
        job: The job, from `plan`.
        rows: The number of input rows, if you know it. The samples are then drawn at their final
            size, which saves a step.
        uniform: Whether all batches are known to have the same columns and vector lengths.
    """

    # This stage also finds the duplicates for a partitioned job that forbids near-duplicate picks.
    # They are then marked in "layouts".

    def expand(self, flow: Flow) -> Flow:
        outputs = super().expand(flow)
        if self.leads_to_duplicates():
            outputs |= (flow | outputs) | FindDuplicates(self.job)
        return outputs


class CountedFirstScan(FirstScan):
    """A first pass over the input that uses a known row count to shorten the pipeline.

    For a large k, a large input is split into clusters that are solved separately. If the row count
    shows that this will not happen, the Beam steps for clusters are left out.
    """

    def default_label(self) -> str:
        return "Summarize"

    def may_partition(self) -> bool:
        job = self.job
        if not self.rows or job.sides.initial or job.search.needs_costs:
            return super().may_partition()
        return job.is_partitioned(self.rows)


def _without_features(shard: Shard) -> Shard:
    """Return a copy of a piece of an input file that skips the feature columns when it is read.

    A piece of the input that does not come from a file is returned unchanged.
    """
    return shard.without_features() if isinstance(shard, FileShard) else shard


def _job_of_group(job: Job, known: CostHistogram | FixedPicks | None) -> Job:
    """Return the job for one group, given the group's costs or fixed picks from an earlier scan."""
    if isinstance(known, FixedPicks):
        return job.with_fixed_picks(known)
    return job if known is None else job.with_k(job.search.affordable_k(known))


def _summarize(
    job: Job, scales: Scales, usage: ColumnUsage, cutoff: EvaluationCutoff, raw: Rows
) -> tuple[InputSummary, Rows]:
    """Encode a block of raw rows as feature vectors, and return (its summary, the encoded block).

    The summary holds the row count, and totals such as the sum of the feature vectors. It also
    holds a few random rows, on which the report later measures the picks.
    """
    block = encode(job, raw, scales)
    return InputSummary.of(job, block, usage, EvaluationSample.of(job, raw, cutoff), scales), block


class _ReadingFn(StepFn):
    """The DoFn of the first pass over the input, which counts rows and draws random samples.

    For each block of rows it emits the row count, totals such as the sum of the feature vectors,
    and the sampled rows. Rows that cannot be used go to the output tagged "rejected".
    """

    # An ordinary `Scan` cannot do this, because what is drawn from a block depends on the earlier
    # blocks of the bundle.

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
        *sides: Any,
    ) -> Iterator[Any]:
        yield from self.enter(window)
        job, step, usage = self.job, self.step, ColumnUsage()
        assert isinstance(step, _ReadingStep)
        known_rows = step.rows or (0 if job.search.grouped else profile.rows[profile.shape])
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
            """Return a function that encodes and counts a block of rows with this --group-by value.

            That function returns a pair: the block's statistics, and the block as feature vectors.
            """
            # The first block of a group also creates the group's sampler.
            if group not in self.samplers:
                known = step.read(self.reader, sides, (group,), None)
                assert known is not None
                self.samplers[group] = Sampler(_job_of_group(job, *known), known_rows)
            group_job = self.samplers[group].job
            return functools.partial(
                _summarize, group_job, profile.scales, usage, self.cutoffs[group]
            )

        def set_aside() -> Iterator[Any]:
            """Emit the unusable rows found so far, such as rows with NaN, to the output "rejected".

            Also yield their count for each value of --group-by, for the report.
            """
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
    """The Beam step that counts the input's rows, and samples rows for the search to start from.

    `rows` is the input's row count if that is known in advance, and otherwise 0.
    """

    rows: int = 0
    fn = _ReadingFn


def _trim_samples(
    job: Job, drawn: DrawnRows | Rows, census: KeyCensus
) -> tuple[DrawnRows | None, Rows | None]:
    """Cut `drawn`, a random sample from one block of rows, to its final size.

    A worker sees only some of the input, so it samples generously. `census` describes the whole
    input, such as its row count, and so tells how many rows to keep. Return (the smaller sample,
    None) if `drawn` is a `DrawnRows`, and otherwise (None, the smaller sample).
    """
    # A `DrawnRows` has the samples for greedy and local search. Plain `Rows` are read only by the
    # sieves. Without trimming, the side inputs that hold the samples would grow with the number of
    # bundles.
    if isinstance(drawn, DrawnRows):
        return census.trim(job, drawn), None
    return None, census.trim_sample(job, drawn)


def _set_up_group(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> tuple[Any, ...]:
    """Decide how to pick from the rows with one --group-by value, and prepare for that.

    To pick from all these rows at once, return (their objective function, a random sample to start
    the search on, None). To pick cluster by cluster, return (None, None, the plan for the
    clusters). If there are no rows, or the job maximizes nothing, all three items are None.
    """
    if not summary.rows or job.splits:
        return None, None, None
    arguments = group, summary, drawn, scales
    route, job, _ = choose(job, *arguments)
    problem, sample = set_up_problem(job, *arguments) if route == "whole" else (None, None)
    return problem, sample, partitioning_of(job, *arguments) if route == "partitioned" else None

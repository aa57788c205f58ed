"""Stage 1: count the rows, take the objective's sums and the samples, and pose the problem."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.base.rows import Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics, slices
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.merging import Merge, combine_by_group, merge_by_group
from subsieve.beam.plumbing.profile import Profile, TakeProfile
from subsieve.beam.plumbing.shards import REJECTED, Extracted, Flow, Shard, reject, require_good
from subsieve.beam.plumbing.stage import Stage, StageFn, for_side_input
from subsieve.beam.plumbing.store import Handle, Store
from subsieve.beam.sources.elements import misshapen
from subsieve.beam.stages.afford import CountCosts
from subsieve.beam.stages.duplicates import FindDuplicates
from subsieve.errors import BadRow
from subsieve.features.probe import Cutoff, Probe
from subsieve.features.summary import Summary, encode
from subsieve.features.usage import Usage
from subsieve.plan.job import Job
from subsieve.routes.census import Census, overdraws
from subsieve.routes.choice import choose, may_find_duplicates
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.partitioned.layout import lay_out
from subsieve.routes.sample import Drawn, Sampler
from subsieve.routes.whole.draft import pose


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

    def expand(self, flow: Flow) -> Flow:
        job, shards = self.job, flow["shards"]
        profile = flow["profile"] if "profile" in flow else shards | TakeProfile(job, self.uniform)
        side = beam.pvalue.AsSingleton(profile)
        given, costs = {"shards": shards, "profile": profile}, None
        if job.needs_costs:
            costs = self.side((given | CountCosts(job))["ledgers"])
        trims = overdraws(job, self.rows)
        scan = beam.ParDo(_Scan(job, self.rows), side, costs)
        outputs = ("drawn", "census") if trims else ("parts", "more")
        scanned = shards | "Scan" >> scan.with_outputs(*outputs, REJECTED, main="summaries")
        samples = for_side_input(self._trimmed(scanned) if trims else scanned, "parts", "more")
        summaries = combine_by_group(job, scanned.summaries, Merge(Summary()))
        tags = ("drawn", *(("layouts", "split", "whole") if job.partitions else ()))
        matching = may_find_duplicates(job)
        tags += ("matchers",) * matching
        posed = summaries | "Pose" >> beam.ParDo(
            _Pose(job), side, self.side(samples["parts"])
        ).with_outputs(*tags, main="problems")
        own = {
            "profile": profile,
            "summaries": summaries,
            **for_side_input(posed, "problems", *tags),
            "more": samples["more"],
            "rejected": scanned[REJECTED],
        }
        return own | (given | own | FindDuplicates(job)) if matching else own

    def _trimmed(self, scanned: Any) -> Any:
        census = merge_by_group(scanned.census, Census(), "Count") | beam.FlatMapTuple(slices.pack)
        declare(Any, scanned.drawn)
        trim = beam.ParDo(_Trim(self.job), self.side(census))
        return scanned.drawn | "Trim" >> trim.with_outputs("more", main="parts")


class _Scan(StageFn):
    def __init__(self, job: Job, rows: int) -> None:
        super().__init__(job)
        self.rows = rows

    def start_bundle(self) -> None:
        # A sampler must never count a row twice, as it would if it outlived a failed bundle.
        self.samplers: dict[str, Sampler] = {}
        self.cutoffs: dict[str, Cutoff] = defaultdict(Cutoff)

    def process(self, shard: Shard, profile: Profile, costs: Any) -> Iterator[Any]:
        job = self.job
        known, usage = self.rows or (0 if job.grouped else profile.rows[profile.shape]), Usage()
        bad: list[list[tuple[str, BadRow]]] = []

        def parts() -> Iterator[Extracted]:
            nonlocal usage
            for part in shard.extracted(with_content=job.skip_bad_rows):
                fits = part.shape == profile.shape
                bad.append([*part.bad, *(() if fits else misshapen(part, profile.shape))])
                require_good(job, bad[-1])
                usage = part.usage
                yield part

        def job_for(group: str) -> Job:
            return self.lookup.get(group, [costs], job.affording) if job.needs_costs else job

        def summarize(own: Job, cutoff: Cutoff, raw: Rows) -> tuple[Summary, Rows]:
            block = encode(job, raw, profile.scales)
            return Summary.of(own, block, usage, Probe.of(job, raw, cutoff)), block

        def worker(group: str) -> Any:
            return functools.partial(summarize, job_for(group), self.cutoffs[group])

        def set_aside() -> Iterator[Any]:
            while bad:
                rows = bad.pop()
                yield from reject(job, rows)
                for group, count in Counter(group for group, _ in rows).items():
                    yield group, Summary(rejected=count)

        for group, (summary, block) in self.scan_raw("Reading", parts(), profile, worker):
            metrics.READ.inc(len(block))
            self.cutoffs[group].note(summary.probe)
            yield group, summary
            sampler = self.samplers.setdefault(group, Sampler(job_for(group), known))
            drawn, more = sampler.draw(block)
            if overdraws(job, self.rows):
                census = Census.of(block, drawn, sampler)
                yield beam.pvalue.TaggedOutput("census", (group, census))
                for handle in Store(job.scratch).put(filter(len, (drawn, more))):
                    yield beam.pvalue.TaggedOutput("drawn", (group, handle))
            else:
                yield from self.pack(group, drawn, "parts") if drawn else ()
                yield from self.pack(group, more, "more") if more else ()
            yield from set_aside()
        yield from set_aside()


class _Trim(StageFn):
    """So what reaches a side input does not grow with the number of bundles."""

    def process(self, element: tuple[str, Handle], counted: Any) -> Iterator[Any]:
        group, drawn = element[0], element[1].get()
        census: Census = self.lookup.get(group, [counted], lambda each: each)
        if isinstance(drawn, Drawn):
            yield from self.pack(group, own) if (own := census.trim(self.job, drawn)) else ()
        elif more := census.trim_sample(self.job, drawn):
            yield from self.pack(group, more, "more")


class _Pose(StageFn):
    def process(self, element: tuple[str, Summary], profile: Profile, drawn: Any) -> Iterator[Any]:
        group, summary = element
        if not summary.rows:
            return
        progress.report("Solving on a sample")
        known = group, summary, self.read(drawn, group), profile.scales
        with single_blas():
            route, job, finds_duplicates = choose(self.job, *known)
            if finds_duplicates:
                yield from self.pack(group, Matcher.of(job, *known), "matchers")
            if route == "partitioned":
                yield beam.pvalue.TaggedOutput("split", group)
                yield from self.pack(group, lay_out(job, *known), "layouts")
            if route == "whole":
                problem, sample = pose(job, *known)
                yield from self.pack(group, problem)
                yield from self.pack(group, sample, "drawn")
                if job.partitions:
                    yield beam.pvalue.TaggedOutput("whole", group)

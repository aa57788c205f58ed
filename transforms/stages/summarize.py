"""Stage 1: count the rows, take the objective's sums and the samples, and pose the problem."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.profile import Profile, TakeProfile
from subsieve.beam.plumbing.shards import REJECTED, Extracted, Flow, Shard, reject, require_good
from subsieve.beam.plumbing.stage import Merge, Stage, StageFn, combine_by_group, for_side_input
from subsieve.beam.sources.elements import misshapen
from subsieve.blocks import progress
from subsieve.blocks.rows import Rows
from subsieve.blocks.threads import single_blas
from subsieve.errors import BadRow
from subsieve.intake.probe import Probe
from subsieve.intake.usage import Usage
from subsieve.partitions.layout import lay_out
from subsieve.planning.job import Job
from subsieve.steps.draft import pose
from subsieve.steps.sample import Sampler
from subsieve.steps.summary import Summary, encode


class Summarize(Stage):
    """In: "shards", and "profile" if it has been taken.

    Out: "profile"; "summaries", one (group, Summary) a group; sliced "problems", "drawn"
    (the start of the sample) and "more" (its rest); and "rejected", lists of bad rows. If the job
    may have partitions, a group that gets some has sliced "layouts" in place of its problem, and
    "split" and "whole" name the groups of either kind.

    Args:
        rows: The row count, if it is known, which spares drawing too large a sample.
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
        scanned = shards | "Scan" >> beam.ParDo(_Scan(job, self.rows), side).with_outputs(
            "parts", "more", REJECTED, main="summaries"
        )
        samples = for_side_input(scanned, "parts", "more")
        summaries = combine_by_group(job, scanned.summaries, Merge(Summary()))
        tags = ("drawn", *(("layouts", "split", "whole") if job.partitions else ()))
        posed = summaries | "Pose" >> beam.ParDo(
            _Pose(job), side, self.side(samples["parts"])
        ).with_outputs(*tags, main="problems")
        return {
            "profile": profile,
            "summaries": summaries,
            **for_side_input(posed, "problems", *tags),
            "more": samples["more"],
            "rejected": scanned[REJECTED],
        }


class _Scan(StageFn):
    def __init__(self, job: Job, rows: int) -> None:
        super().__init__(job)
        self.rows = rows

    def start_bundle(self) -> None:
        # A sampler must never count a row twice, as it would if it outlived a failed bundle.
        self.samplers: dict[str, Sampler] = {}

    def process(self, shard: Shard, profile: Profile) -> Iterator[Any]:
        job = self.job
        usage = Usage()
        bad: list[list[tuple[str, BadRow]]] = []

        def parts() -> Iterator[Extracted]:
            nonlocal usage
            for part in shard.extracted(with_content=job.skip_bad_rows):
                fits = part.shape == profile.shape
                bad.append([*part.bad, *(() if fits else misshapen(part, profile.shape))])
                require_good(job, bad[-1])
                usage = part.usage
                yield part

        def summarize(raw: Rows) -> tuple[Summary, Rows]:
            block = encode(job, raw, profile.scales)
            return Summary.of(job, block, usage, Probe.of(job, raw)), block

        def set_aside() -> Iterator[Any]:
            while bad:
                rows = bad.pop()
                yield from reject(job, rows)
                for group, count in Counter(group for group, _ in rows).items():
                    yield group, Summary(rejected=count)

        for group, (summary, block) in self.scan_raw(
            "Reading", parts(), profile, lambda _: summarize
        ):
            metrics.READ.inc(len(block))
            yield group, summary
            drawn, more = self.samplers.setdefault(group, Sampler(job, self.rows)).draw(block)
            yield from self.pack(group, drawn, "parts") if len(drawn) else ()
            yield from self.pack(group, more, "more") if len(more) else ()
            yield from set_aside()
        yield from set_aside()


class _Pose(StageFn):
    def process(self, element: tuple[str, Summary], profile: Profile, drawn: Any) -> Iterator[Any]:
        group, summary = element
        if not summary.rows:
            return
        progress.report("Solving on a sample")
        given = self.job, group, summary, self.read(drawn, group), profile.scales
        with single_blas():
            if layout := lay_out(*given):
                yield beam.pvalue.TaggedOutput("split", group)
                yield from self.pack(group, layout, "layouts")
                return
            problem, sample = pose(*given)
        yield from self.pack(group, problem)
        yield from self.pack(group, sample, "drawn")
        if self.job.partitions:
            yield beam.pvalue.TaggedOutput("whole", group)

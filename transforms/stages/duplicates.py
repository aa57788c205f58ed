"""Finding the duplicates among all rows. `subsieve.routes.distinct` says what each step does."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.beam.plumbing.channels import (
    GROUP,
    NUMBER,
    Gathered,
    ManyPerGroup,
    MergedPerGroup,
    OnePerGroup,
    PerPart,
    Sent,
    Shuffled,
)
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, ForEachPart, Scan, Stage, Step
from subsieve.beam.stages.flow import ASSIGNED, LAYOUT, PICKS, RESULT, SAMPLE_PARTS, SCALES, SUMMARY
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.result import GroupResult, empty_result
from subsieve.routes.choice import choose
from subsieve.routes.distinct import clusters, filter, outcome
from subsieve.routes.distinct.buckets import SignedRows
from subsieve.routes.distinct.clusters import ClusterLabels, Recall
from subsieve.routes.distinct.filter import VerdictSummary
from subsieve.routes.distinct.links import Links
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.outcome import DuplicateFindings, KeptRows
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.partitioned.partitioning import Partitioning
from subsieve.routes.sample import DrawnRows

Parts = Sequence[Rows]

MATCHER = OnePerGroup("matchers", groups="matched")
_RANGE, _ROLL = Shuffled("ranges", Rows.concat), Shuffled("rolls", Rows.concat)
_SIZES = MergedPerGroup("range_sizes", kind=RangeSizes)
_BUCKET, _COPIES, _LINKS = Sent("signatures"), ManyPerGroup("copies"), ManyPerGroup("links")
_CROWDS, _HEAD, _LEADERS = PerPart("crowds"), Sent("heads"), ManyPerGroup("leaders")
_CLUSTERS, _RECALL, _BATCH = PerPart("clusters"), OnePerGroup("recalls"), Sent("batches")
_DUPLICATES, _KEPT, _BARRED = OnePerGroup("duplicates"), OnePerGroup("kept"), ManyPerGroup("barred")
# Rows are dropped as initial ones, in a crowd's head, after it, and in all other clusters.
_MARKED, *_TALLIES = (
    ManyPerGroup(f"tallies_{n}") for n in ("initial", "heads", "crowds", "clusters")
)
_VERDICTS = [Gathered(f"verdicts_{name}") for name in ("heads", "crowds", "clusters")]


class FindDuplicates(Stage):
    """Finds the duplicates among all rows of each group.

    It takes "shards" and what the first scan gave. For a de-duplication job it gives the final
    "results". For a job that picks rows in partitions, it gives new "layouts", in which the
    duplicates are barred from being picked.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield ForEachGroup(_plan_matching, [GROUP, SUMMARY, SAMPLE_PARTS, SCALES], [MATCHER])
        yield from _steps(self.job)


def _plan_matching(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> Matcher | None:
    """Return how a group's rows are compared, or None if its route does not look for duplicates."""
    if not summary.rows:
        return None
    choice = choose(job, group, summary, drawn, scales)
    return (
        Matcher.of(choice.job, group, summary, drawn, scales) if choice.finds_duplicates else None
    )


def _steps(job: Job) -> Iterator[Step]:
    known, a_range = [MATCHER, _SIZES], [MATCHER, _SIZES, NUMBER, _RANGE]
    a_roll, links = [MATCHER, _SIZES, NUMBER, _ROLL], [_COPIES, _LINKS]
    in_head, in_crowd, in_cluster = zip(_VERDICTS, _TALLIES, strict=True)
    marked = _MARKED if job.sides.initial else None
    yield Scan(_deal_rows, [MATCHER], [_RANGE, _ROLL, _SIZES], "Sorting rows")
    if marked:
        yield ForEachPart(_mark_initial, a_roll, [marked], over="rolls")
    yield ForEachPart(_sign, a_range, [_BUCKET, _COPIES], "Signing rows", "ranges")
    yield ForEachPart(_link, [MATCHER, NUMBER, _BUCKET], [_LINKS], "Linking rows", "signatures")

    yield ForEachGroup(_find_crowds, [*known, *links], [_CROWDS])
    yield ForEachPart(_send_heads, [_CROWDS, *a_range], [_HEAD], over="ranges")
    yield ForEachPart(filter.filter_head, [*known, _HEAD], [*in_head, _LEADERS], over="heads")
    yield ForEachPart(_follow, [_CROWDS, _LEADERS, *a_range], in_crowd, over="ranges")

    tallies = [marked, *_TALLIES]
    yield ForEachGroup(_find_clusters, [*known, *links, *tallies[:-1]], [_CLUSTERS, _RECALL])
    yield ForEachPart(_send_clusters, [_CLUSTERS, *a_range], [_BATCH], over="ranges")
    yield ForEachPart(
        filter.filter_batch, [*known, _BATCH], in_cluster, "Comparing rows", "batches"
    )
    yield ForEachGroup(_add_up, [MATCHER, _RECALL.or_none(), *tallies], [_DUPLICATES, _KEPT])
    if not job.deduplicates:
        yield ForEachPart(_barred, [_KEPT, *a_roll], [_BARRED], over="rolls")
        yield ForEachGroup(_bar_duplicates, [LAYOUT, _DUPLICATES, _BARRED], [LAYOUT])
        return
    yield ForEachGroup(
        _report, [SUMMARY, SCALES, MATCHER.or_none(), _DUPLICATES.or_none()], [RESULT]
    )
    yield ForEachPart(_picks, [_KEPT, *a_roll], [PICKS], over="rolls")
    if job.output.assignments:
        yield ForEachPart(_assign, [_KEPT, *a_roll, *_VERDICTS], [ASSIGNED], over="rolls")


def _deal_rows(job: Job, matcher: Matcher, block: Rows) -> tuple[Any, ...]:
    return matcher.deal(block)


def _mark_initial(
    job: Job, matcher: Matcher, sizes: RangeSizes, number: int, parts: Parts
) -> VerdictSummary:
    return outcome.marked(matcher.numbered(sizes, number, parts))


def _sign(
    job: Job, matcher: Matcher, sizes: RangeSizes, number: int, parts: Parts
) -> tuple[Any, ...]:
    return matcher.sign(sizes, number, parts)


def _link(job: Job, matcher: Matcher, bucket: int, parts: list[SignedRows]) -> Links:
    return matcher.link(job, bucket, parts)


def _find_crowds(
    job: Job, matcher: Matcher, sizes: RangeSizes, copies: list[Links], links: list[Links]
) -> dict[int, ClusterLabels]:
    return clusters.find_large_clusters(matcher, sizes, copies + links)


def _send_heads(job: Job, crowds: ClusterLabels, matcher: Matcher, *own: Any) -> dict[int, Rows]:
    return filter.send_heads(matcher, crowds, matcher.features(*own))


def _follow(
    job: Job, crowds: ClusterLabels, leaders: Parts, matcher: Matcher, sizes: RangeSizes, *own: Any
) -> tuple[Any, ...]:
    return filter.filter_rest(job, matcher, sizes, crowds, leaders, matcher.features(sizes, *own))


def _find_clusters(
    job: Job,
    matcher: Matcher,
    sizes: RangeSizes,
    copies: list[Links],
    links: list[Links],
    *tallies: Any,
) -> tuple[dict[int, ClusterLabels], Recall | None]:
    found = _all(tallies)
    known = [each.dropped for each in found], [each.kept for each in found]
    return clusters.find_clusters(matcher, sizes, copies + links, *known)


def _send_clusters(job: Job, labels: ClusterLabels, matcher: Matcher, *own: Any) -> dict[int, Rows]:
    return filter.send(labels, matcher.features(*own))


def _add_up(
    job: Job, matcher: Matcher, recall: Recall | None, *tallies: Any
) -> tuple[DuplicateFindings, KeptRows]:
    found = DuplicateFindings.of(matcher, recall, _all(tallies))
    return found, found.kept


def _barred(job: Job, kept: KeptRows, matcher: Matcher, *own: Any) -> tuple[Any, ...]:
    return outcome.barred(kept, matcher.numbered(*own))


def _bar_duplicates(
    job: Job, layout: Partitioning, found: DuplicateFindings, parts: Any
) -> Partitioning:
    return found.bar(layout, parts)


def _report(
    job: Job, summary: InputSummary, scales: Scales, matcher: Matcher, found: DuplicateFindings
) -> GroupResult:
    if not summary.rows:
        return empty_result(job, summary)
    return found.result(job, matcher, summary, scales)


def _picks(
    job: Job, kept: KeptRows, matcher: Matcher, *own: Any
) -> tuple[Array, Rows, Array, None]:
    ranks, rows = outcome.picks_of(kept, matcher.numbered(*own))
    return ranks, rows, np.ones(len(rows)), None


def _assign(
    job: Job,
    kept: KeptRows,
    matcher: Matcher,
    sizes: RangeSizes,
    number: int,
    parts: Parts,
    *verdicts: Any,
) -> Rows:
    all_rows = matcher.numbered(sizes, number, parts)
    return outcome.assignments_of(matcher, kept, all_rows, _all(verdicts))


def _all(channels: Sequence[list[Any] | None]) -> list[Any]:
    return [each for values in channels for each in values or ()]

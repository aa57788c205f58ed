"""The Beam stage that finds the duplicate rows, separately for each value of --group-by.

The method is explained in `subsieve.routes.distinct`, which does the work. This module only runs
its functions as Beam steps, and adapts their arguments. The name of each step's function becomes
its Beam label, so these names must be unique within the stage.
"""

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
from subsieve.geometry.match_rules import VectorMatchRule
from subsieve.plan.job import Job
from subsieve.report.near_misses import Neighbours
from subsieve.report.result import GroupResult, empty_result
from subsieve.routes.choice import choose
from subsieve.routes.distinct import clusters, filter, near_copies, outcome
from subsieve.routes.distinct.buckets import SignedRows
from subsieve.routes.distinct.clusters import ClusterLabels, Recall
from subsieve.routes.distinct.filter import FilterSummary
from subsieve.routes.distinct.links import Links
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.outcome import DuplicateFindings, KeptRows
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.partitioned.partitioning import Partitioning
from subsieve.routes.sample import DrawnRows

Parts = Sequence[Rows]

# Each group's plan, if its route looks for duplicates.
MATCHER = OnePerGroup("matchers", groups="matched")
# The rows are shuffled to their ranges twice: with the columns that are compared, and with the
# columns that the output needs.
RANGE, _ALL_ROWS = Shuffled("ranges", Rows.concat), Shuffled("rolls", Rows.concat)
SIZES = MergedPerGroup("range_sizes", kind=RangeSizes)
# Signatures by bucket, links between exact copies, and links between similar signatures.
_BUCKET, COPIES, LINKS = Sent("signatures"), ManyPerGroup("copies"), ManyPerGroup("links")
# For clusters that are too large for one worker: their labels by range, their first rows, and the
# kept rows that their later rows are compared with.
_LARGE_CLUSTERS, _PREFIX = PerPart("crowds"), Sent("heads")
_REPRESENTATIVES = ManyPerGroup("leaders")
# For the final clusters: their labels by range, the recall of the search, and their rows by batch.
_CLUSTERS, _RECALL, _BATCH = PerPart("clusters"), OnePerGroup("recalls"), Sent("batches")
# The merged findings, the kept rows alone, and each range's duplicates for a partitioned job.
_DUPLICATES, _KEPT, _BARRED = OnePerGroup("duplicates"), OnePerGroup("kept"), ManyPerGroup("barred")
# Four steps drop rows, and each has a channel for its summaries. They drop the initial rows in the
# input, and the duplicates in a large cluster's prefix, in the rest of it, and in the final
# clusters.
_ALREADY_CHOSEN, *_FILTER_SUMMARIES = (
    ManyPerGroup(f"tallies_{n}") for n in ("initial", "heads", "crowds", "clusters")
)
# The last three of those steps also tell each range which kept rows its dropped rows match.
_MATCHES = [Gathered(f"verdicts_{name}") for name in ("heads", "crowds", "clusters")]
# For the images that were almost duplicates: the match rule of each group that looks for them, a
# random sample of its kept rows, and the neighbours of that sample.
_NEAR_RULE, _NEAR_SAMPLE = OnePerGroup("near_rules"), ManyPerGroup("near_samples")
_NEIGHBOURS = MergedPerGroup("near_neighbours", kind=Neighbours)


class FindDuplicates(Stage):
    """The Beam transform that finds the duplicate rows, separately for each value of --group-by.

    It takes and returns dicts of named PCollections. If the job only removes duplicates, the output
    "results" holds the kept rows and the report. Otherwise the output tells the later transforms
    which rows they must not pick.
    """

    # It takes "shards" and the outputs of `FirstScan`. For a job that goes on to pick, it gives a
    # new "layouts", in which each group's `Partitioning` bars the duplicates.

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield ForEachGroup(_plan_matching, [GROUP, SUMMARY, SAMPLE_PARTS, SCALES], [MATCHER])
        yield from _steps(self.job)


def _plan_matching(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> Matcher | None:
    """Return the plan for finding duplicates in one --group-by group, or None if none is needed.

    The plan holds the similarity threshold, and says how to hash the rows and split them among
    workers.
    """
    if not summary.rows:
        return None
    choice = choose(job, group, summary, drawn, scales)
    return (
        Matcher.of(choice.job, group, summary, drawn, scales) if choice.finds_duplicates else None
    )


def _steps(job: Job) -> Iterator[Step]:
    """Yield the Beam steps that hash the rows, cluster similar ones, and drop the duplicates."""
    known, range_features = [MATCHER, SIZES], [MATCHER, SIZES, NUMBER, RANGE]
    range_all_rows, links = [MATCHER, SIZES, NUMBER, _ALL_ROWS], [COPIES, LINKS]
    from_prefix, from_rest, from_batch = zip(_MATCHES, _FILTER_SUMMARIES, strict=True)
    already_chosen = _ALREADY_CHOSEN if job.sides.initial else None

    # Sort the rows into ranges, hash them, and link the rows that may be duplicates.
    yield Scan(_split_by_range, [MATCHER], [RANGE, _ALL_ROWS, SIZES], "Sorting rows")
    if already_chosen:
        yield ForEachPart(_find_initial_rows, range_all_rows, [already_chosen], over=_ALL_ROWS.name)
    yield from hashing_steps()

    # Thin the clusters that are too large for one worker.
    yield ForEachGroup(_find_large_clusters, [*known, *links], [_LARGE_CLUSTERS])
    yield ForEachPart(_send_prefixes, [_LARGE_CLUSTERS, *range_features], [_PREFIX], over="ranges")
    yield ForEachPart(
        filter.filter_prefix, [*known, _PREFIX], [*from_prefix, _REPRESENTATIVES], over=_PREFIX.name
    )
    yield ForEachPart(
        _filter_rest, [_LARGE_CLUSTERS, _REPRESENTATIVES, *range_features], from_rest, over="ranges"
    )

    # Build the final clusters, and compare the rows within each.
    filter_summaries = [already_chosen, *_FILTER_SUMMARIES]
    yield ForEachGroup(
        _find_clusters, [*known, *links, *filter_summaries[:-1]], [_CLUSTERS, _RECALL]
    )
    yield ForEachPart(_send_clusters, [_CLUSTERS, *range_features], [_BATCH], over="ranges")
    yield ForEachPart(
        filter.filter_batch, [*known, _BATCH], from_batch, "Comparing rows", "batches"
    )
    yield ForEachGroup(
        _merge_findings, [MATCHER, _RECALL.or_none(), *filter_summaries], [_DUPLICATES, _KEPT]
    )

    # Hand the duplicates on to the partitions, or write the results.
    if not job.deduplicates:
        yield ForEachPart(
            _list_duplicates, [_KEPT, *range_all_rows], [_BARRED], over=_ALL_ROWS.name
        )
        yield ForEachGroup(_bar_duplicates, [LAYOUT, _DUPLICATES, _BARRED], [LAYOUT])
        return
    findings = [SUMMARY, SCALES, MATCHER.or_none(), _DUPLICATES.or_none()]
    if near_copies.is_wanted(job):
        near = [_NEAR_RULE, _KEPT, *range_features]
        yield ForEachGroup(_plan_near_copies, [MATCHER], [_NEAR_RULE])
        yield ForEachPart(_draw_kept_rows, near, [_NEAR_SAMPLE], over="ranges")
        yield ForEachPart(_find_neighbours, [_NEAR_SAMPLE, *near], [_NEIGHBOURS], over="ranges")
        findings.append(_NEIGHBOURS)
    yield ForEachGroup(_build_report, findings, [RESULT])
    yield ForEachPart(_list_picks, [_KEPT, *range_all_rows], [PICKS], over=_ALL_ROWS.name)
    if job.output.assignments:
        yield ForEachPart(
            _list_assignments, [_KEPT, *range_all_rows, *_MATCHES], [ASSIGNED], over=_ALL_ROWS.name
        )


def hashing_steps() -> Iterator[Step]:
    """Yield the Beam steps that hash the rows of each range, and link those that may be alike."""
    takes = [MATCHER, SIZES, NUMBER, RANGE]
    yield ForEachPart(_compute_signatures, takes, [_BUCKET, COPIES], "Signing rows", RANGE.name)
    yield ForEachPart(
        _find_links, [MATCHER, NUMBER, _BUCKET], [LINKS], "Linking rows", _BUCKET.name
    )


def _split_by_range(job: Job, matcher: Matcher, block: Rows) -> tuple[Any, ...]:
    """Split a block of rows by the worker that will de-duplicate them, ready for a shuffle.

    Return (the rows with the columns to compare, the rows with the columns to output, the row count
    of each worker). The first two are dicts from a worker's number to its rows.
    """
    # De-duplication sorts all rows, and cuts them into ranges that each fit on one worker.
    return matcher.split_by_range(block)


def _find_initial_rows(
    job: Job, matcher: Matcher, sizes: RangeSizes, range_number: int, parts: Parts
) -> FilterSummary:
    """Find the input rows that were chosen before this run, so that they are not output again.

    `parts` holds one worker's blocks of rows. The result lists the indexes of the rows to drop.
    """
    return outcome.already_chosen(matcher.numbered(sizes, range_number, parts))


def _compute_signatures(
    job: Job, matcher: Matcher, sizes: RangeSizes, range_number: int, parts: Parts
) -> tuple[Any, ...]:
    """Compute locality-sensitive hashes for one worker's rows, which are in `parts`.

    Return a pair. Its first item maps bucket numbers to hashes, such that similar rows tend to meet
    in a bucket. Its second item lists the pairs of rows that are exact copies.
    """
    return matcher.sign(sizes, range_number, parts)


def _find_links(job: Job, matcher: Matcher, bucket: int, parts: list[SignedRows]) -> Links:
    """Return the pairs of rows that may be duplicates, because their hashes are similar.

    `parts` holds the locality-sensitive hashes of the rows that were shuffled to one bucket.
    """
    return matcher.link(job, bucket, parts)


def _find_large_clusters(
    job: Job, matcher: Matcher, sizes: RangeSizes, copies: list[Links], links: list[Links]
) -> dict[int, ClusterLabels]:
    """Find the clusters of possible duplicates that are too large for one worker.

    `copies` holds the pairs of equal rows, and `links` the pairs of similar rows. Return a dict
    from a worker's number to the cluster number of each of its rows. A row that is in no large
    cluster gets -1.
    """
    return clusters.find_large_clusters(matcher, sizes, copies + links)


def _send_prefixes(
    job: Job, large_clusters: ClusterLabels, matcher: Matcher, *range_args: Any
) -> dict[int, Rows]:
    """Return this worker's rows that are among the first rows of a very large cluster.

    A cluster is a set of possible duplicates. If it is too large for one worker, its first rows are
    de-duplicated before the others. The result maps a cluster's number to rows.
    """
    # The first rows that are kept then let the rest of the cluster be checked in parallel.
    # The part is the cluster's first rows in the sorted order, which is by falling score.
    # `range_args` holds the sizes of all ranges, this range's number, and its blocks of rows.
    return filter.split_prefixes(matcher, large_clusters, matcher.features(*range_args))


def _filter_rest(
    job: Job,
    large_clusters: ClusterLabels,
    representatives: Parts,
    matcher: Matcher,
    sizes: RangeSizes,
    *range_args: Any,
) -> tuple[Any, ...]:
    """Find which of one worker's rows duplicate one of `representatives`.

    `representatives` holds a few rows that are already known to be kept. Return a pair. Its first
    item says which representative each duplicate matches. Its second item lists the duplicates' row
    numbers, with statistics for the report.
    """
    # This shrinks the very large clusters. The "rest" of a cluster is all but its first rows.
    # The representatives were kept from each cluster's first rows. The first item of the result is
    # keyed by range. `range_args` holds this range's number and its blocks of rows.
    return filter.filter_rest(
        job, matcher, sizes, large_clusters, representatives, matcher.features(sizes, *range_args)
    )


def _find_clusters(
    job: Job,
    matcher: Matcher,
    sizes: RangeSizes,
    copies: list[Links],
    links: list[Links],
    *filter_summaries: Any,
) -> tuple[dict[int, ClusterLabels], Recall | None]:
    """Join pairs of equal rows (`copies`) and of similar rows (`links`) into clusters.

    Only rows of the same cluster are later compared to find duplicates. Return (a dict from each
    worker's number to the cluster labels of its rows, the estimated chance that a duplicate pair
    was found). The chance is None if no pair can have been missed.
    """
    # `filter_summaries` has a list or None for each earlier step that kept or dropped rows. Rows
    # that are already dropped get no cluster. Pairs can be missed only if hashing was used.
    found = _concatenated(filter_summaries)
    dropped, kept = [part.dropped for part in found], [part.kept for part in found]
    return clusters.find_clusters(matcher, sizes, copies + links, dropped, kept)


def _send_clusters(
    job: Job, labels: ClusterLabels, matcher: Matcher, *range_args: Any
) -> dict[int, Rows]:
    """Prepare a block of rows for a shuffle that brings possible duplicates to the same worker.

    `labels` gives each row's cluster of possible duplicates. Return a dict from shuffle key to
    rows, in which all rows of a cluster have the same key.
    """
    # `range_args` holds the sizes of all ranges, this range's number, and its blocks of rows.
    return filter.split_by_batch(labels, matcher.features(*range_args))


def _merge_findings(
    job: Job, matcher: Matcher, recall: Recall | None, *filter_summaries: Any
) -> tuple[DuplicateFindings, KeptRows]:
    """Merge all workers' lists of dropped duplicates into the outcome of the de-duplication.

    Return (the full outcome with the counts for the report, a bit mask of the kept rows). The mask
    is part of the outcome too, and is repeated for the steps that need nothing else.
    """
    found = DuplicateFindings.of(matcher, recall, _concatenated(filter_summaries))
    return found, found.kept


def _list_duplicates(
    job: Job, kept: KeptRows, matcher: Matcher, *range_args: Any
) -> tuple[Any, ...]:
    """Tell the later search which of one worker's rows are duplicates, and what the others cost.

    Return (the duplicates' ids, a histogram of the other rows' costs). The costs matter only if the
    user limits the total cost of the picks with --budget.
    """
    # `range_args` holds the sizes of all ranges, this range's number, and its blocks of rows.
    return outcome.barred_rows(kept, matcher.numbered(*range_args))


def _bar_duplicates(
    job: Job, layout: Partitioning, found: DuplicateFindings, parts: Any
) -> Partitioning:
    """Return a copy of `layout` in which the duplicate rows are marked as not to be picked.

    `layout` is the plan for splitting the input into clusters and picking from each. `parts` holds
    what each worker reported about its duplicates.
    """
    # Each item of `parts` is a pair: the ids of a range's duplicates, and a histogram of the costs
    # of its kept rows.
    return found.bar_duplicates(layout, parts)


def _plan_near_copies(job: Job, matcher: Matcher) -> VectorMatchRule | None:
    """Return the rule by which to look for near misses, or None to skip the steps that do so."""
    return near_copies.rule_for(matcher)


def _draw_kept_rows(
    job: Job, rule: VectorMatchRule, kept: KeptRows, matcher: Matcher, *range_args: Any
) -> Rows:
    """Return one worker's part of a random sample of the kept rows."""
    return near_copies.draw(kept, matcher.features(*range_args))


def _find_neighbours(
    job: Job,
    drawn: Parts,
    rule: VectorMatchRule,
    kept: KeptRows,
    matcher: Matcher,
    *range_args: Any,
) -> Neighbours:
    """Return the nearest of one worker's kept rows to each row of the sample in `drawn`."""
    return near_copies.compare(rule, matcher, kept, drawn, matcher.features(*range_args))


def _build_report(
    job: Job,
    summary: InputSummary,
    scales: Scales,
    matcher: Matcher,
    found: DuplicateFindings,
    neighbours: Neighbours | None = None,
) -> GroupResult:
    """Return the report of a de-duplication, such as the duplicate counts, as a `GroupResult`.

    If there are no input rows, `matcher` and `found` are None and the report is that of an empty
    input.
    """
    # The result holds no picks, because `_list_picks` emits the kept rows range by range.
    if not summary.rows:
        return empty_result(job, summary)
    if neighbours is not None:
        found = near_copies.with_near_misses(found, matcher, neighbours)
    return found.result(job, matcher, summary, scales)


def _list_picks(
    job: Job, kept: KeptRows, matcher: Matcher, *range_args: Any
) -> tuple[Array, Rows, Array, None]:
    """Return one worker's rows that survive de-duplication, as (ranks, rows, gains, weights).

    That is the form in which any picks are output. Here every gain is 1, and the weights are None.
    """
    # `range_args` holds the sizes of all ranges, this range's number, and its blocks of rows.
    ranks, rows = outcome.picks_of(kept, matcher.numbered(*range_args))
    return ranks, rows, np.ones(len(rows)), None


def _list_assignments(
    job: Job,
    kept: KeptRows,
    matcher: Matcher,
    sizes: RangeSizes,
    range_number: int,
    parts: Parts,
    *matches: Any,
) -> Rows:
    """Return one worker's part of the output table that says what became of each input row.

    Each row is marked as kept, or as a duplicate of a certain kept row. `parts` holds the worker's
    blocks of rows, and `matches` says which kept row each dropped row duplicates.
    """
    all_rows = matcher.numbered(sizes, range_number, parts)
    return outcome.assignments_of(matcher, kept, all_rows, _concatenated(matches))


def _concatenated(channels: Sequence[list[Any] | None]) -> list[Any]:
    """Join several lists into one, and skip any that is None."""
    return [value for values in channels for value in values or ()]

"""The steps that compare the actual rows within each cluster, and decide which rows to drop.

Each row in turn is kept unless it is alike to a row that was kept before it. Ordinary clusters are
sent to workers in batches, by `split_by_batch`, and filtered by `filter_batch`. A cluster that is
too large for one worker is first thinned by `split_prefixes`, `filter_prefix` and `filter_rest`.

Each filter returns two things. The *matches* say which kept row each dropped row duplicates, and go
back to the dropped row's range for `--assignments`. A `FilterSummary` goes to the one worker that
combines the decisions on all rows.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label, largest, stable_order
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import SOURCE_TEXT
from subsieve.plan.job import Job
from subsieve.report.assignments import MATCH, SOURCE, MatchSource
from subsieve.report.audit import ALIKE, KEEPER, SIMILARITY, DropAudit
from subsieve.report.duplicate_warnings import WordOverlap
from subsieve.routes.distinct.clusters import ClusterLabels
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import NUMBER, RangeSizes
from subsieve.routes.distinct.union_find import number_type

# Columns that travel with the rows: each row's cluster, whether the row must be kept, and how many
# representatives its large cluster may have.
_CLUSTER, _FIXED, _REPRESENTATIVE_COUNT = "cluster", "fixed", "leaders"
# The similarities of this many pairs are computed at a time, which bounds the memory. The value is
# a guess.
_PAIRED_ROWS = 4096

# Rows, keyed by the number of the range that they belong to.
ByRange = dict[int, Rows]


@dataclass(frozen=True)
class FilterSummary:
    """The rows that one batch of de-duplication dropped or kept, as sent to the final merge.

    Attributes:
        dropped: The numbers of the dropped rows.
        kept: The numbers of the kept rows, if the batch is the first rows of a large cluster. It is
            empty for other batches.
        audit: Counts and example pairs for the HTML page.
        overlap: How much the dropped texts share with their matches, for a warning.
    """

    dropped: Array
    kept: Array = field(default_factory=lambda: np.arange(0))
    audit: DropAudit = field(default_factory=DropAudit)
    overlap: WordOverlap = field(default_factory=WordOverlap)


def split_by_batch(labels: ClusterLabels, rows: Rows) -> dict[int, Rows]:
    """Return the rows of one range that belong to a cluster of possible duplicates, by batch.

    A batch is a few consecutive clusters, which one worker filters together.
    """
    indexes = rows[NUMBER] - labels.first
    return _by_batch(
        rows, labels.clusters[indexes], labels.goes_first[indexes], labels.clusters_per_batch
    )


def split_prefixes(matcher: Matcher, labels: ClusterLabels, rows: Rows) -> dict[int, Rows]:
    """Return the rows of one range that are in the prefix of a large cluster, keyed by cluster.

    A large cluster has too many rows for one worker. Its prefix is its first rows, which are
    filtered before the others.
    """
    indexes = rows[NUMBER] - labels.first
    large_clusters = np.where(labels.goes_first[indexes], labels.clusters[indexes], -1)
    rows = rows.adding(**{_REPRESENTATIVE_COUNT: np.full(len(rows), labels.representatives)})
    return _by_batch(rows, large_clusters, rows[NUMBER] < matcher.initial_count, 1)


def _by_batch(
    rows: Rows, clusters: Array, fixed: Array, clusters_per_batch: int
) -> dict[int, Rows]:
    """Split rows into batches of consecutive clusters, and return them keyed by batch number.

    `clusters` holds each row's cluster, or −1 to leave the row out. `fixed` marks the rows that
    must be kept. Both are added to the rows as columns.
    """
    sent = np.flatnonzero(clusters >= 0)
    rows = rows.adding(**{_CLUSTER: clusters.astype(np.int64), _FIXED: fixed})
    rows = rows.take(sent[stable_order(clusters[sent])])
    batches, starts = np.unique(rows[_CLUSTER] // clusters_per_batch, return_index=True)
    spans = itertools.pairwise([*starts.tolist(), len(rows)])
    return {n: rows.take(slice(*span)) for n, span in zip(batches.tolist(), spans, strict=True)}


def filter_batch(
    job: Job, matcher: Matcher, sizes: RangeSizes, parts: Iterable[Rows]
) -> tuple[ByRange, FilterSummary]:
    """Drop the duplicates within one batch of clusters, and return (matches, summary).

    The matches name the kept row that each dropped row duplicates, keyed by the dropped row's
    range. They are empty unless the job writes assignments.
    """
    return _summarize_matches(job, matcher, sizes, *_filter_clusters(matcher, parts))


def filter_prefix(
    job: Job, matcher: Matcher, sizes: RangeSizes, parts: Iterable[Rows]
) -> tuple[ByRange, FilterSummary, Rows]:
    """Drop the duplicates among the first rows of a cluster that is too large for one worker.

    Return (matches, summary, representatives). The matches name the kept row that each dropped row
    duplicates, keyed by range. The representatives are the kept rows that had the most duplicates.
    `filter_rest` compares the cluster's later rows with them.
    """
    rows, match_index, alike = _filter_clusters(matcher, parts)
    matches, filter_summary = _summarize_matches(job, matcher, sizes, rows, match_index, alike)
    keepers, counts = np.unique(match_index[alike], return_counts=True)
    representatives = rows.take(keepers[largest(counts, int(rows[_REPRESENTATIVE_COUNT][0]))])
    return matches, replace(filter_summary, kept=rows[NUMBER][~alike]), representatives


def filter_rest(
    job: Job,
    matcher: Matcher,
    sizes: RangeSizes,
    labels: ClusterLabels,
    representatives: Sequence[Rows],
    rows: Rows,
) -> tuple[ByRange, FilterSummary]:
    """Drop the rows of one range that duplicate a representative of their large cluster.

    `representatives` holds, for each large cluster, the kept rows that `filter_prefix` chose among
    the cluster's first rows. Only the later rows are compared with them. Return (matches, summary),
    where the matches name the kept row that each dropped row duplicates, keyed by range.
    """
    match_rule, indexes = matcher.match_rule, rows[NUMBER] - labels.first
    assert match_rule is not None
    large_clusters = np.where(labels.goes_first[indexes], -1, labels.clusters[indexes])
    match_index, start = np.full(len(rows), -1), len(rows)
    for cluster_rows in representatives:
        if len(later := np.flatnonzero(large_clusters == cluster_rows[_CLUSTER][0])):
            found = match_rule.finder(match_rule.features(cluster_rows))(
                match_rule.features(rows.take(later))
            )
            match_index[later[found.alike]] = start + found.place[found.alike]
        start += len(cluster_rows)
    return _summarize_matches(
        job, matcher, sizes, Rows.concat([rows, *representatives]), match_index, match_index >= 0
    )


def _filter_clusters(matcher: Matcher, parts: Iterable[Rows]) -> tuple[Rows, Array, Array]:
    """De-duplicate each cluster among the rows in `parts`, and return (rows, match_index, alike).

    `rows` is sorted by cluster and then by row number. `match_index` holds the index in `rows` of
    each row's most similar earlier kept row, or −1. `alike` says whether each row is dropped.
    """
    match_rule, rows = matcher.match_rule, Rows.concat(parts)
    assert match_rule is not None
    order = np.lexsort((rows[NUMBER], rows[_CLUSTER]))
    rows = rows if (np.diff(order) > 0).all() else rows.take(order)
    x, match_index, alike = (
        match_rule.features(rows),
        np.full(len(rows), -1),
        np.zeros(len(rows), bool),
    )
    bounds = [0, *(1 + np.flatnonzero(np.diff(rows[_CLUSTER]))).tolist(), len(rows)]
    for cluster in map(slice, bounds, bounds[1:]):
        nearest, alike[cluster] = match_rule.keep_in_order(x[cluster], rows[_FIXED][cluster])
        match_index[cluster] = np.where(nearest >= 0, cluster.start + nearest, -1)
    return rows, match_index, alike


def _summarize_matches(
    job: Job, matcher: Matcher, sizes: RangeSizes, rows: Rows, match_index: Array, alike: Array
) -> tuple[ByRange, FilterSummary]:
    """Turn a filter's decisions into (the dropped rows' matches by range, a `FilterSummary`).

    `match_index[i]` is the index in `rows` of row i's most similar kept row, or −1, and `alike[i]`
    says whether row i is dropped. `rows` may end with extra rows that serve only as matches. The
    matches are returned only if the job writes assignments.
    """
    match_rule, dropped = matcher.match_rule, np.flatnonzero(alike)
    assert match_rule is not None
    numbers = rows[NUMBER].astype(number_type(matcher.rows))
    overlap = WordOverlap()
    if SOURCE_TEXT in rows.columns and job.reading.match is None:
        overlap = WordOverlap.of(rows[SOURCE_TEXT], dropped, match_index[dropped])
    if not (job.deduplicates and (job.output.assignments or match_rule.near_misses)):
        return {}, FilterSummary(numbers[dropped], overlap=overlap)
    matched = np.flatnonzero(match_index >= 0) if match_rule.near_misses else dropped
    matches = _match_details(matcher, rows, matched, match_index[matched]).adding(
        **{ALIKE: alike[matched]}
    )
    audit = DropAudit.of(match_rule, matches) if match_rule.near_misses else DropAudit()
    filter_summary = FilterSummary(numbers[dropped], audit=audit, overlap=overlap)
    matches = matches.where(matches[ALIKE] & job.output.assignments).without(ALIKE)
    ranges = np.searchsorted(sizes.ends(matcher.initial_count), matches[NUMBER], side="right")
    parts = enumerate(indexes_by_label(ranges, 0))
    return {
        range_number: matches.take(index) for range_number, index in parts if len(index)
    }, filter_summary


def _match_details(matcher: Matcher, rows: Rows, matched: Array, match_index: Array) -> Rows:
    """Return a table that describes the match of row `matched[i]` with row `match_index[i]`.

    Both arrays are indexes into `rows`. The table has the first row's NUMBER and the pair's
    SIMILARITY. It identifies the second row by its position (MATCH), by whether it is in the input
    or among the initial rows (SOURCE), and by its row number (KEEPER).
    """
    match_rule = matcher.match_rule
    assert match_rule is not None
    similar, compared = np.empty(len(matched)), rows.only(match_rule.column)
    for start in range(0, len(matched), _PAIRED_ROWS):
        span = slice(start, start + _PAIRED_ROWS)
        pair = (match_rule.features(compared.take(side[span])) for side in (matched, match_index))
        similar[span] = match_rule.between(*pair)
    keepers, sources = rows[NUMBER][match_index], np.full(len(matched), MatchSource.INPUT, np.int8)
    if matcher.initial_count:
        sources[keepers < matcher.initial_count] = matcher.initial[SOURCE][
            keepers[keepers < matcher.initial_count]
        ]
    columns = {
        MATCH: rows.position[match_index],
        SOURCE: sources,
        KEEPER: keepers,
        SIMILARITY: similar,
    }
    return rows.only(NUMBER).take(matched).adding(**columns)

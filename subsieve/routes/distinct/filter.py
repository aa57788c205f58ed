"""Decide which rows are duplicates, by comparing the rows that hashing has clustered together.

Within a cluster, each row in turn is kept unless it is too similar to a row that was kept before.
`split_by_batch` sends a few clusters to each worker, and `filter_batch` compares their rows. A
cluster that is too large for one worker is first shrunk by `split_prefixes`, `filter_prefix` and
`filter_rest`.

Each `filter_` function returns a `FilterSummary`, which lists the dropped rows. It also returns the
*matches*, which say which kept row each dropped row duplicates. The matches are empty unless the
user asks for a table of what became of each row, with `--assignments`.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label, largest, stable_order
from subsieve.base.rows import Rows
from subsieve.base.union_find import number_type
from subsieve.columns.constraint_columns import SOURCE_TEXT
from subsieve.geometry.match_rules import NearestMatches
from subsieve.plan.job import Job
from subsieve.report.assignments import MATCH, SOURCE, MatchSource
from subsieve.report.audit import ALIKE, KEEPER, SIMILARITY, DropAudit
from subsieve.report.duplicate_warnings import WordOverlap
from subsieve.report.near_misses import NearMisses
from subsieve.routes.distinct.clusters import ClusterLabels
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import NUMBER, RangeSizes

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
    """Which rows one worker dropped as duplicates, with statistics for the report.

    Attributes:
        dropped: The row numbers of the dropped rows.
        audit: Counts and example pairs of duplicates, for the HTML report.
    """

    dropped: Array
    # The numbers of the rows that later steps must not drop. Only `filter_prefix` fills this. The
    # rows that it keeps may already have caused others to be dropped, so they must stay.
    kept: Array = field(default_factory=lambda: np.arange(0))
    audit: DropAudit = field(default_factory=DropAudit)
    # How many dropped texts share few words with the text that they supposedly duplicate. A high
    # count leads to a warning.
    overlap: WordOverlap = field(default_factory=WordOverlap)
    near_misses: NearMisses = field(default_factory=NearMisses)


def split_by_batch(labels: ClusterLabels, rows: Rows) -> dict[int, Rows]:
    """Divide `rows` into batches for de-duplication, and return them keyed by batch number.

    `labels` gives each row's cluster of possible duplicates. A batch is a few whole clusters, which
    one worker checks together. Rows that are in no cluster are left out.
    """
    indexes = rows[NUMBER] - labels.first
    return _by_batch(
        rows, labels.clusters[indexes], labels.goes_first[indexes], labels.clusters_per_batch
    )


def split_prefixes(matcher: Matcher, labels: ClusterLabels, rows: Rows) -> dict[int, Rows]:
    """Return the first rows of each oversized cluster of possible duplicates, keyed by cluster.

    Such a cluster is too large to compare all pairs of its rows. So its first rows are
    de-duplicated by themselves, and the later rows are then compared with a few of the survivors.

    `labels` says which cluster each of `rows` is in, and whether it is among the first rows there.
    """
    indexes = rows[NUMBER] - labels.first
    large_clusters = np.where(labels.goes_first[indexes], labels.clusters[indexes], -1)
    rows = rows.adding(**{_REPRESENTATIVE_COUNT: np.full(len(rows), labels.representatives)})
    return _by_batch(rows, large_clusters, rows[NUMBER] < matcher.initial_count, 1)


def _by_batch(
    rows: Rows, clusters: Array, fixed: Array, clusters_per_batch: int
) -> dict[int, Rows]:
    """Split rows into batches for workers to de-duplicate, and return them keyed by batch number.

    Args:
        clusters: Each row's cluster of possible duplicates, or −1 to leave the row out.
        fixed: Whether each row must be kept even if it is a duplicate.
        clusters_per_batch: How many clusters share a batch. With 10, batch 0 has clusters 0 to 9.
    """
    # `clusters` and `fixed` travel to the workers as columns of the rows.
    sent = np.flatnonzero(clusters >= 0)
    rows = rows.adding(**{_CLUSTER: clusters.astype(np.int64), _FIXED: fixed})
    rows = rows.take(sent[stable_order(clusters[sent])])
    batches, starts = np.unique(rows[_CLUSTER] // clusters_per_batch, return_index=True)
    spans = itertools.pairwise([*starts.tolist(), len(rows)])
    return {n: rows.take(slice(*span)) for n, span in zip(batches.tolist(), spans, strict=True)}


def filter_batch(
    job: Job, matcher: Matcher, sizes: RangeSizes, parts: Iterable[Rows]
) -> tuple[ByRange, FilterSummary]:
    """Find the rows to drop within a few clusters of possible duplicates, given in `parts`.

    Returns:
        (matches, summary). `matches` is a dict of tables that pair each dropped row with the kept
            row that it duplicates. `summary` lists just the dropped rows.
    """
    rows, match_index, alike = _filter_clusters(matcher, parts)
    matches, summary = _summarize_matches(job, matcher, sizes, rows, match_index, alike)
    # Hashing brings few pairs below the threshold together, so `near_copies` serves there.
    if job.deduplicates and matcher.match_rule and matcher.signer is None:
        found, images = NearestMatches(match_index, alike), job.reading.image is not None
        near_misses = NearMisses.of(matcher.match_rule, rows, found, images)
        summary = replace(summary, near_misses=near_misses)
    return matches, summary


def filter_prefix(
    job: Job, matcher: Matcher, sizes: RangeSizes, parts: Iterable[Rows]
) -> tuple[ByRange, FilterSummary, Rows]:
    """De-duplicate the first rows of a cluster that is too large to compare all pairs of its rows.

    `parts` holds those first rows.

    Returns:
        (matches, summary, representatives). `matches` is a dict of tables that pair each dropped
            row with the kept row that it duplicates. `summary` lists the dropped and the kept rows.
            `representatives` holds the kept rows that had the most duplicates. The cluster's later
            rows will be compared with them.
    """
    # `parts` holds the cluster's prefix: the rows that come first in `KeepOrder`.
    rows, match_index, alike = _filter_clusters(matcher, parts)
    matches, filter_summary = _summarize_matches(job, matcher, sizes, rows, match_index, alike)
    keepers, counts = np.unique(match_index[alike], return_counts=True)
    # `filter_rest` compares the rest of the cluster with these rows.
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
    """Shrink oversized clusters of possible duplicates, by comparing `rows` with a few kept rows.

    The first rows of each cluster have been de-duplicated already, and `representatives` holds a
    few that were kept. This function handles the rest: a row is dropped if it duplicates a
    representative of its cluster. `labels` gives the cluster of each of `rows`.

    Returns:
        (matches, summary). `matches` is a dict of tables that pair each dropped row with the
            representative that it duplicates. `summary` lists just the dropped rows.
    """
    match_rule, indexes = matcher.match_rule, rows[NUMBER] - labels.first
    assert match_rule is not None
    # Each cluster's prefix is skipped, because `filter_prefix` has de-duplicated it. The
    # representatives are the kept rows that had the most duplicates in the prefix.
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
    """Find the duplicates within each cluster of similar rows in `parts`.

    Returns:
        (rows, match_index, alike). `rows` is all the parts, sorted by cluster and then by row
            number. `match_index[i]` is the index in `rows` of the earlier kept row that is most
            similar to row i, or −1. `alike[i]` says whether row i is dropped as a duplicate.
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
    """Record which of `rows` are dropped as duplicates, and which kept row each one duplicates.

    Args:
        sizes: The lengths of the consecutive slices in which the whole input is stored.
        match_index: For each row, the index in `rows` of the most similar kept row, or −1.
        alike: Whether each row is so similar to that kept row that it is dropped.

    Returns:
        (matches, summary). `matches` maps a slice's index to a table that pairs the slice's dropped
            rows with their kept rows. It is empty unless the user passed `--assignments`. `summary`
            lists just the dropped rows.
    """
    # Both arrays may be shorter than `rows`, because `filter_rest` appends its representatives,
    # which are all kept.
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
    # The matches are empty without `--assignments`. Each goes to the range that holds its dropped
    # row.
    ranges = np.searchsorted(sizes.ends(matcher.initial_count), matches[NUMBER], side="right")
    parts = enumerate(indexes_by_label(ranges, 0))
    return {
        range_number: matches.take(index) for range_number, index in parts if len(index)
    }, filter_summary


def _match_details(matcher: Matcher, rows: Rows, matched: Array, match_index: Array) -> Rows:
    """Return a table of pairs of similar rows: each is a row and the kept row most similar to it.

    Pair i is the row `matched[i]` and the kept row `match_index[i]`, both as indexes into `rows`.
    The table holds the two row numbers, the similarity, and the kept row's place in its file.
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
    # MATCH: where the kept row is in its source, as a packed file number and row number.
    # SOURCE: whether that source is the input or the list given with `--initial`.
    # KEEPER: the kept row's number. The column NUMBER has the other row's number.
    columns = {
        MATCH: rows.position[match_index],
        SOURCE: sources,
        KEEPER: keepers,
        SIMILARITY: similar,
    }
    return rows.only(NUMBER).take(matched).adding(**columns)

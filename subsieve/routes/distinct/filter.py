"""Within a cluster, each row in turn is kept unless it is alike to a kept one."""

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

_CLUSTER, _FIXED, _LEADERS = "cluster", "fixed", "leaders"
_PAIRED_ROWS = 4096

ByRange = dict[int, Rows]


@dataclass(frozen=True)
class VerdictSummary:
    """What the steps that know all rows need of some verdicts.

    Attributes:
        dropped: The rows' numbers.
        kept: In a crowd's head, the other rows' numbers.
    """

    dropped: Array
    kept: Array = field(default_factory=lambda: np.arange(0))
    audit: DropAudit = field(default_factory=DropAudit)
    overlap: WordOverlap = field(default_factory=WordOverlap)


def send(labels: ClusterLabels, rows: Rows) -> dict[int, Rows]:
    """A range's rows that are not alone in their clusters, by batch."""
    places = rows[NUMBER] - labels.first
    return _by_batch(rows, labels.clusters[places], labels.early[places], labels.step)


def send_heads(matcher: Matcher, labels: ClusterLabels, rows: Rows) -> dict[int, Rows]:
    """A range's rows that are in the head of a crowd, by crowd."""
    places = rows[NUMBER] - labels.first
    crowds = np.where(labels.early[places], labels.clusters[places], -1)
    rows = rows.adding(**{_LEADERS: np.full(len(rows), labels.leaders)})
    return _by_batch(rows, crowds, rows[NUMBER] < matcher.given, 1)


def _by_batch(rows: Rows, clusters: Array, fixed: Array, step: int) -> dict[int, Rows]:
    sent = np.flatnonzero(clusters >= 0)
    rows = rows.adding(**{_CLUSTER: clusters.astype(np.int64), _FIXED: fixed})
    rows = rows.take(sent[stable_order(clusters[sent])])
    batches, starts = np.unique(rows[_CLUSTER] // step, return_index=True)
    spans = itertools.pairwise([*starts.tolist(), len(rows)])
    return {n: rows.take(slice(*span)) for n, span in zip(batches.tolist(), spans, strict=True)}


def filter_batch(
    job: Job, matcher: Matcher, sizes: RangeSizes, parts: Iterable[Rows]
) -> tuple[ByRange, VerdictSummary]:
    """The verdicts on one batch, for the ranges of their rows."""
    return _judged(job, matcher, sizes, *_filtered(matcher, parts))


def filter_head(
    job: Job, matcher: Matcher, sizes: RangeSizes, parts: Iterable[Rows]
) -> tuple[ByRange, VerdictSummary, Rows]:
    """The same for a crowd's head, and its *leaders*: the rows that the most were dropped for."""
    rows, place, alike = _filtered(matcher, parts)
    verdicts, tally = _judged(job, matcher, sizes, rows, place, alike)
    keepers, counts = np.unique(place[alike], return_counts=True)
    leaders = rows.take(keepers[largest(counts, int(rows[_LEADERS][0]))])
    return verdicts, replace(tally, kept=rows[NUMBER][~alike]), leaders


def filter_rest(
    job: Job,
    matcher: Matcher,
    sizes: RangeSizes,
    labels: ClusterLabels,
    leaders: Sequence[Rows],
    rows: Rows,
) -> tuple[ByRange, VerdictSummary]:
    """The verdicts on a range's later rows of crowds, where they are alike to a leader."""
    match_rule, places = matcher.match_rule, rows[NUMBER] - labels.first
    assert match_rule is not None
    crowds = np.where(labels.early[places], -1, labels.clusters[places])
    place, start = np.full(len(rows), -1), len(rows)
    for own in leaders:
        if len(later := np.flatnonzero(crowds == own[_CLUSTER][0])):
            found = match_rule.finder(match_rule.features(own))(
                match_rule.features(rows.take(later))
            )
            place[later[found.alike]] = start + found.place[found.alike]
        start += len(own)
    return _judged(job, matcher, sizes, Rows.concat([rows, *leaders]), place, place >= 0)


def _filtered(matcher: Matcher, parts: Iterable[Rows]) -> tuple[Rows, Array, Array]:
    """The rows cluster by cluster, each one's most similar kept row, and whether it is alike."""
    match_rule, rows = matcher.match_rule, Rows.concat(parts)
    assert match_rule is not None
    order = np.lexsort((rows[NUMBER], rows[_CLUSTER]))
    rows = rows if (np.diff(order) > 0).all() else rows.take(order)
    x, place, alike = match_rule.features(rows), np.full(len(rows), -1), np.zeros(len(rows), bool)
    bounds = [0, *(1 + np.flatnonzero(np.diff(rows[_CLUSTER]))).tolist(), len(rows)]
    for cluster in map(slice, bounds, bounds[1:]):
        own, alike[cluster] = match_rule.keep_in_order(x[cluster], rows[_FIXED][cluster])
        place[cluster] = np.where(own >= 0, cluster.start + own, -1)
    return rows, place, alike


def _judged(
    job: Job, matcher: Matcher, sizes: RangeSizes, rows: Rows, place: Array, alike: Array
) -> tuple[ByRange, VerdictSummary]:
    """The first of the `rows` have their matches at `place`."""
    match_rule, dropped = matcher.match_rule, np.flatnonzero(alike)
    assert match_rule is not None
    numbers = rows[NUMBER].astype(number_type(matcher.rows))
    overlap = WordOverlap()
    if SOURCE_TEXT in rows.columns and job.reading.match is None:
        overlap = WordOverlap.of(rows[SOURCE_TEXT], dropped, place[dropped])
    if not (job.deduplicates and (job.output.assignments or match_rule.near_misses)):
        return {}, VerdictSummary(numbers[dropped], overlap=overlap)
    own = np.flatnonzero(place >= 0) if match_rule.near_misses else dropped
    verdicts = _verdicts(matcher, rows, own, place[own]).adding(**{ALIKE: alike[own]})
    audit = DropAudit.of(match_rule, verdicts) if match_rule.near_misses else DropAudit()
    tally = VerdictSummary(numbers[dropped], audit=audit, overlap=overlap)
    verdicts = verdicts.where(verdicts[ALIKE] & job.output.assignments).without(ALIKE)
    ranges = np.searchsorted(sizes.ends(matcher.given), verdicts[NUMBER], side="right")
    parts = enumerate(indexes_by_label(ranges, 0))
    return {number: verdicts.take(index) for number, index in parts if len(index)}, tally


def _verdicts(matcher: Matcher, rows: Rows, own: Array, others: Array) -> Rows:
    match_rule = matcher.match_rule
    assert match_rule is not None
    similar, compared = np.empty(len(own)), rows.only(match_rule.column)
    for start in range(0, len(own), _PAIRED_ROWS):
        span = slice(start, start + _PAIRED_ROWS)
        pair = (match_rule.features(compared.take(each[span])) for each in (own, others))
        similar[span] = match_rule.between(*pair)
    keepers, sources = rows[NUMBER][others], np.full(len(own), MatchSource.INPUT, np.int8)
    if matcher.given:
        sources[keepers < matcher.given] = matcher.initial[SOURCE][keepers[keepers < matcher.given]]
    columns = {MATCH: rows.position[others], SOURCE: sources, KEEPER: keepers, SIMILARITY: similar}
    return rows.only(NUMBER).take(own).adding(**columns)

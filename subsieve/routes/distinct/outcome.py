"""The last steps of de-duplication, which turn the filters' decisions into results.

`DuplicateFindings` merges the decisions on one worker. Its `KeptRows` then goes to every range of
rows, which lists its own picks and assignments. In a job that goes on to pick k rows in partitions,
each range lists its duplicates instead, so that they are not picked.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import INITIAL_MARK, may_be_picked
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.geometry.match_rules import VectorMatchRule
from subsieve.geometry.text_match_rules import ExactMatchRule
from subsieve.plan.job import Job
from subsieve.report.assess import assess
from subsieve.report.assignments import MATCH, SOURCE, MatchSource, RowStatus, assigned
from subsieve.report.audit import KEEPER, SIMILARITY, DropAudit
from subsieve.report.builder import build_report
from subsieve.report.duplicate_warnings import WordOverlap
from subsieve.report.nearest_picks import AssignmentStats
from subsieve.report.result import GroupResult
from subsieve.routes.distinct.clusters import Recall
from subsieve.routes.distinct.filter import FilterSummary
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import NUMBER
from subsieve.routes.partitioned.partitioning import Partitioning
from subsieve.solve.constraints.cost_histogram import CostHistogram


@dataclass(frozen=True)
class KeptRows:
    """A compact record of which rows de-duplication kept, which also gives each kept row's rank.

    Attributes:
        words: A bit set in uint64 words, where bit n is set if the row with number n is kept. The
            bits of the initial rows, which the user has already chosen, are not set.
        before: How many bits are set before each word. A last, extra entry holds the total.
    """

    words: Array
    before: Array

    @staticmethod
    def of(matcher: Matcher, filter_summaries: Iterable[FilterSummary]) -> "KeptRows":
        """Mark as kept every input row that none of the summaries lists as dropped."""
        kept = np.zeros(-(-matcher.rows // 64) * 64, bool)
        kept[matcher.initial_count : matcher.rows] = True
        for filter_summary in filter_summaries:
            kept[filter_summary.dropped] = False
        words = np.packbits(kept, bitorder="little").view(np.uint64)
        return KeptRows(words, np.append(0, np.cumsum(np.bitwise_count(words), dtype=np.int64)))

    def ranks(self, numbers: Array) -> Array:
        """Return each numbered row's rank among the kept rows, from 1, or 0 if it is not kept."""
        word, bit = np.divmod(numbers, 64)
        upto = self.words[word] << (63 - bit).astype(np.uint64)
        return np.where(upto >> np.uint64(63), self.before[word] + np.bitwise_count(upto), 0)


@dataclass(frozen=True)
class DuplicateFindings:
    """What de-duplication found in one group, merged from all workers.

    Attributes:
        kept: Which rows are kept.
        report: The report's field `duplicates`, or None if the job has no rule for matching rows.
        overlap: How much the dropped texts share with their matches, for a warning.
        audit: Counts and example pairs for the HTML page, or None if they were not collected.
    """

    kept: KeptRows
    report: dict[str, Any] | None
    overlap: WordOverlap
    audit: DropAudit | None

    @staticmethod
    def of(
        matcher: Matcher, recall: Recall | None, filter_summaries: Sequence[FilterSummary]
    ) -> "DuplicateFindings":
        """Merge the summaries of all filtered batches into the findings for the whole group.

        `recall` says how thoroughly hashing searched, and is None if all pairs were compared.
        """
        kept, match_rule = KeptRows.of(matcher, filter_summaries), matcher.match_rule
        if match_rule is None:
            return DuplicateFindings(kept, None, WordOverlap(), None)
        if isinstance(match_rule, ExactMatchRule) and recall and not recall.split:
            recall = None  # Equal rows have equal signatures, so hashing missed no pair.
        among = matcher.rows - matcher.initial_count - len(matcher.found_marks)
        report = {
            "match": match_rule.match,
            "max_similarity": match_rule.limit,
            "dropped": among - int(kept.before[-1]),
            "among": among,
            "proved": recall is None,
            "chance": 1.0 if recall is None else math.floor(1000 * recall.chance) / 1000,
            "checked": _describe_search(recall),
        }
        overlap = functools.reduce(
            WordOverlap.merge,
            (filter_summary.overlap for filter_summary in filter_summaries),
            WordOverlap(),
        )
        audit = functools.reduce(
            DropAudit.merge,
            (filter_summary.audit for filter_summary in filter_summaries),
            DropAudit(),
        )
        return DuplicateFindings(
            kept, report, overlap, audit.settled() if match_rule.near_misses else None
        )

    def result(
        self, job: Job, matcher: Matcher, summary: InputSummary, scales: Scales
    ) -> GroupResult:
        """Return the group's result with its report and warnings, but without the kept rows.

        The kept rows may be too many for one worker, so `picks_of` lists them range by range.
        """
        size, match_rule = int(self.kept.before[-1]), matcher.match_rule
        kernel = match_rule.kernel if isinstance(match_rule, VectorMatchRule) else None
        report = build_report(
            job,
            summary,
            size=size,
            value=float(size + matcher.initial_count),
            random_value=float(size + matcher.initial_count),
            initial_rows=matcher.initial_count,
            initial_copies=matcher.copies,
            fields={"duplicates": self.report},
            parameters={"gamma": kernel.gamma} if kernel and kernel.radial else {},
        )
        result = GroupResult(Rows(), np.zeros(0), report, matcher.found_marks, audit=self.audit)
        result = assess(job, result, summary, scales, AssignmentStats(), None)
        return result.with_warnings(self.overlap.warnings())

    def bar_duplicates(
        self, partitioning: Partitioning, parts: Iterable[tuple[Array, CostHistogram]]
    ) -> Partitioning:
        """Return a copy of the partitioning in which the duplicates cannot be picked.

        `parts` holds the result of `barred_rows` for each range of rows.
        """
        uids, cost_histograms = zip(*parts, strict=True)
        supply = functools.reduce(CostHistogram.merge, cost_histograms)
        return dataclasses.replace(
            partitioning,
            supply=dataclasses.replace(supply, names=partitioning.supply.names),
            barred=np.sort(np.concatenate(uids)),
            duplicates=self.report,
        )


def already_chosen(all_rows: Rows) -> FilterSummary:
    """Return a summary that drops those rows of a range that the user has already chosen.

    These are the input's copies of the initial rows, which must not be picked again.
    """
    return FilterSummary(all_rows[NUMBER][~may_be_picked(all_rows)])


def barred_rows(kept: KeptRows, all_rows: Rows) -> tuple[Array, CostHistogram]:
    """Return (the uids of the duplicates, the cost histogram of the kept rows) for one range.

    A uid that also belongs to a kept row is left out, so that the kept row can still be picked.
    """
    keeps = kept.ranks(all_rows[NUMBER]) > 0
    dropped = np.setdiff1d(all_rows.uid[~keeps & may_be_picked(all_rows)], all_rows.uid[keeps])
    return dropped, CostHistogram.of(all_rows.where(keeps))


def picks_of(kept: KeptRows, all_rows: Rows) -> tuple[Array, Rows]:
    """Return (ranks, rows) for the rows of one range that de-duplication kept. Ranks start at 1."""
    ranks = kept.ranks(all_rows[NUMBER])
    return ranks[ranks > 0], all_rows.only(PAYLOAD).where(ranks > 0)


def assignments_of(
    matcher: Matcher, kept: KeptRows, all_rows: Rows, matches: Iterable[Rows]
) -> Rows:
    """Return the `--assignments` rows for one range: whether each row is kept, and its match.

    `matches` names the kept row that each dropped row duplicates. An input row that the user has
    already chosen as an initial row is reported as a duplicate of itself.
    """
    ranks = kept.ranks(all_rows[NUMBER])
    status = np.where(ranks > 0, RowStatus.PICKED, RowStatus.DUPLICATE)
    sources, match_positions = np.full(len(all_rows), MatchSource.INPUT), all_rows.position.copy()
    distances = np.zeros(len(all_rows))
    for part in matches:
        at = part[NUMBER] - all_rows[NUMBER][0]
        sources[at], match_positions[at], distances[at] = (
            part[SOURCE],
            part[MATCH],
            1 - part[SIMILARITY],
        )
        ranks[at] = kept.ranks(part[KEEPER])
    if len(at := np.flatnonzero(~may_be_picked(all_rows))) and matcher.initial_count:
        initial = matcher.initial.where(matcher.initial[SOURCE] == MatchSource.INITIAL)
        marks, first = np.unique(initial[INITIAL_MARK], return_index=True)
        at = at[np.isin(all_rows[INITIAL_MARK][at], marks)]
        sources[at] = MatchSource.INITIAL
        match_positions[at] = initial.position[
            first[np.searchsorted(marks, all_rows[INITIAL_MARK][at])]
        ]
    return assigned(all_rows, status, sources, match_positions, ranks, distances)


def _describe_search(recall: Recall | None) -> str:
    """Return the report's sentences on how thoroughly the duplicates were searched for."""
    if recall is None:
        return "Every pair of rows was compared."
    text = (
        f"Rows were compared where {recall.tables:,} hash tables linked them. That finds a pair at "
        f"the limit with a chance of about {math.floor(1000 * recall.chance) / 10}%, and a closer "
        "one more surely."
    )
    if recall.split:
        text += (
            f" {recall.split:,} rows were linked in clumps too large for one worker, and were "
            "compared only within parts of those. More --effort makes the parts larger."
        )
    return text

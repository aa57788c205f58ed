"""The rows that are kept, what became of the others, and what the report says of them."""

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
from subsieve.routes.distinct.filter import VerdictSummary
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import NUMBER
from subsieve.routes.partitioned.partitioning import Partitioning
from subsieve.solve.constraints.cost_histogram import CostHistogram


@dataclass(frozen=True)
class KeptRows:
    """A bit for each row's number, and how many are set `before` each word of them."""

    words: Array
    before: Array

    @staticmethod
    def of(matcher: Matcher, tallies: Iterable[VerdictSummary]) -> "KeptRows":
        kept = np.zeros(-(-matcher.rows // 64) * 64, bool)
        kept[matcher.given : matcher.rows] = True
        for tally in tallies:
            kept[tally.dropped] = False
        words = np.packbits(kept, bitorder="little").view(np.uint64)
        return KeptRows(words, np.append(0, np.cumsum(np.bitwise_count(words), dtype=np.int64)))

    def ranks(self, numbers: Array) -> Array:
        """From 1, or 0 for a row that is not picked."""
        word, bit = np.divmod(numbers, 64)
        upto = self.words[word] << (63 - bit).astype(np.uint64)
        return np.where(upto >> np.uint64(63), self.before[word] + np.bitwise_count(upto), 0)


@dataclass(frozen=True)
class DuplicateFindings:
    """`report` is the field `duplicates`."""

    kept: KeptRows
    report: dict[str, Any] | None
    overlap: WordOverlap
    audit: DropAudit | None

    @staticmethod
    def of(
        matcher: Matcher, recall: Recall | None, tallies: Sequence[VerdictSummary]
    ) -> "DuplicateFindings":
        kept, match_rule = KeptRows.of(matcher, tallies), matcher.match_rule
        if match_rule is None:
            return DuplicateFindings(kept, None, WordOverlap(), None)
        if isinstance(match_rule, ExactMatchRule) and recall and not recall.split:
            recall = None  # equal rows have equal signatures
        among = matcher.rows - matcher.given - len(matcher.found)
        report = {
            "match": match_rule.match,
            "max_similarity": match_rule.limit,
            "dropped": among - int(kept.before[-1]),
            "among": among,
            "proved": recall is None,
            "chance": 1.0 if recall is None else math.floor(1000 * recall.chance) / 1000,
            "checked": _checked(recall),
        }
        overlap = functools.reduce(
            WordOverlap.merge, (each.overlap for each in tallies), WordOverlap()
        )
        audit = functools.reduce(DropAudit.merge, (each.audit for each in tallies), DropAudit())
        return DuplicateFindings(
            kept, report, overlap, audit.settled() if match_rule.near_misses else None
        )

    def result(
        self, job: Job, matcher: Matcher, summary: InputSummary, scales: Scales
    ) -> GroupResult:
        """The result of de-duplication, without its picks."""
        size, match_rule = int(self.kept.before[-1]), matcher.match_rule
        kernel = match_rule.kernel if isinstance(match_rule, VectorMatchRule) else None
        report = build_report(
            job,
            summary,
            size=size,
            value=float(size + matcher.given),
            random_value=float(size + matcher.given),
            initial_rows=matcher.given,
            initial_copies=matcher.copies,
            fields={"duplicates": self.report},
            parameters={"gamma": kernel.gamma} if kernel and kernel.radial else {},
        )
        result = GroupResult(Rows(), np.zeros(0), report, matcher.found, audit=self.audit)
        result = assess(job, result, summary, scales, AssignmentStats(), None)
        return result.with_warnings(self.overlap.warnings())

    def bar(
        self, partitioning: Partitioning, parts: Iterable[tuple[Array, CostHistogram]]
    ) -> Partitioning:
        """The partitioning that knows its duplicates, from what `barred` gave for each range."""
        uids, cost_histograms = zip(*parts, strict=True)
        supply = functools.reduce(CostHistogram.merge, cost_histograms)
        return dataclasses.replace(
            partitioning,
            supply=dataclasses.replace(supply, names=partitioning.supply.names),
            barred=np.sort(np.concatenate(uids)),
            duplicates=self.report,
        )


def marked(all_rows: Rows) -> VerdictSummary:
    """A range's initial rows, which are not picked again."""
    return VerdictSummary(all_rows[NUMBER][~may_be_picked(all_rows)])


def barred(kept: KeptRows, all_rows: Rows) -> tuple[Array, CostHistogram]:
    """The uids of a range's duplicates, and the ledger of its other rows."""
    keeps = kept.ranks(all_rows[NUMBER]) > 0
    dropped = np.setdiff1d(all_rows.uid[~keeps & may_be_picked(all_rows)], all_rows.uid[keeps])
    return dropped, CostHistogram.of(all_rows.where(keeps))


def picks_of(kept: KeptRows, all_rows: Rows) -> tuple[Array, Rows]:
    """A range's kept rows, and their ranks."""
    ranks = kept.ranks(all_rows[NUMBER])
    return ranks[ranks > 0], all_rows.only(PAYLOAD).where(ranks > 0)


def assignments_of(
    matcher: Matcher, kept: KeptRows, all_rows: Rows, verdicts: Iterable[Rows]
) -> Rows:
    """An initial row in the input is a duplicate of itself."""
    ranks = kept.ranks(all_rows[NUMBER])
    status = np.where(ranks > 0, RowStatus.PICKED, RowStatus.DUPLICATE)
    sources, matches = np.full(len(all_rows), MatchSource.INPUT), all_rows.position.copy()
    distances = np.zeros(len(all_rows))
    for part in verdicts:
        at = part[NUMBER] - all_rows[NUMBER][0]
        sources[at], matches[at], distances[at] = part[SOURCE], part[MATCH], 1 - part[SIMILARITY]
        ranks[at] = kept.ranks(part[KEEPER])
    if len(at := np.flatnonzero(~may_be_picked(all_rows))) and matcher.given:
        initial = matcher.initial.where(matcher.initial[SOURCE] == MatchSource.INITIAL)
        marks, first = np.unique(initial[INITIAL_MARK], return_index=True)
        at = at[np.isin(all_rows[INITIAL_MARK][at], marks)]
        sources[at] = MatchSource.INITIAL
        matches[at] = initial.position[first[np.searchsorted(marks, all_rows[INITIAL_MARK][at])]]
    return assigned(all_rows, status, sources, matches, ranks, distances)


def _checked(recall: Recall | None) -> str:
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

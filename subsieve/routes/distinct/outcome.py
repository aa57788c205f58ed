"""The last steps of de-duplication, which turn the lists of dropped rows into output and a report.

One worker merges all the lists into `DuplicateFindings`. Every worker then learns which rows are
kept, and handles its own slice of the input:

- `picks_of` returns the kept rows.
- `assignments_of` says for each dropped row which kept row it duplicates.
- `barred_rows` lists the duplicates, for a job that goes on to pick k of the remaining rows.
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
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.text_match_rules import ExactMatchRule
from subsieve.plan.job import Job
from subsieve.report.assess import assess
from subsieve.report.assignments import MATCH, SOURCE, MatchSource, RowStatus, assigned
from subsieve.report.audit import KEEPER, SIMILARITY, DropAudit
from subsieve.report.builder import build_report
from subsieve.report.duplicate_warnings import WordOverlap
from subsieve.report.near_misses import NearMisses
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
    """A bit set that says which rows de-duplication kept.

    It can also quickly count the kept rows that come before a given row.

    Attributes:
        words: The bits, packed into uint64 words. Bit n is set if row number n is kept.
        before: How many bits are set before each word. A last, extra entry holds the total.
    """

    # The bits of rows that were chosen before this run are not set.
    words: Array
    before: Array

    @staticmethod
    def of(matcher: Matcher, filter_summaries: Iterable[FilterSummary]) -> "KeptRows":
        """Return the set of input rows that survive de-duplication.

        Each of `filter_summaries` lists the rows that one worker dropped. All other rows are kept.
        """
        kept = np.zeros(-(-matcher.rows // 64) * 64, bool)
        kept[matcher.initial_count : matcher.rows] = True
        for filter_summary in filter_summaries:
            kept[filter_summary.dropped] = False
        words = np.packbits(kept, bitorder="little").view(np.uint64)
        return KeptRows(words, np.append(0, np.cumsum(np.bitwise_count(words), dtype=np.int64)))

    def ranks(self, numbers: Array) -> Array:
        """Return each row's place among the rows that de-duplication kept, or 0 if it was dropped.

        `numbers` holds the row numbers to look up. The kept row with the lowest number has place 1.
        """
        word, bit = np.divmod(numbers, 64)
        upto = self.words[word] << (63 - bit).astype(np.uint64)
        return np.where(upto >> np.uint64(63), self.before[word] + np.bitwise_count(upto), 0)


@dataclass(frozen=True)
class DuplicateFindings:
    """What de-duplication found in a data set, merged from all workers.

    Attributes:
        kept: Which rows are kept.
        report: Figures for the report, such as how many rows were dropped. It is None if the job
            did not compare rows at all.
        overlap: A check of how many words each dropped text shares with the kept text that it
            duplicates. If many share few words, the user is warned.
        audit: Counts and example pairs for the HTML report, or None if they were not collected.
        near_misses: A sample of the kept rows that were almost duplicates, for a warning.
    """

    kept: KeptRows
    report: dict[str, Any] | None
    overlap: WordOverlap
    audit: DropAudit | None
    near_misses: NearMisses

    @staticmethod
    def of(
        matcher: Matcher, recall: Recall | None, filter_summaries: Sequence[FilterSummary]
    ) -> "DuplicateFindings":
        """Return which rows survive de-duplication, together with statistics for the report.

        Each of `filter_summaries` lists the rows that one worker dropped. `recall` says how likely
        hashing was to find a pair of duplicates, and is None if all pairs were compared.
        """
        kept, match_rule = KeptRows.of(matcher, filter_summaries), matcher.match_rule
        if match_rule is None:
            return DuplicateFindings(kept, None, WordOverlap(), None, NearMisses())
        among = matcher.rows - matcher.initial_count - len(matcher.found_marks)
        report = {
            "match": match_rule.match,
            "max_similarity": match_rule.limit,
            "dropped": among - int(kept.before[-1]),
            "among": among,
            **search_fields(match_rule, recall),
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
        near_misses = functools.reduce(
            NearMisses.merge, (summary.near_misses for summary in filter_summaries), NearMisses()
        )
        return DuplicateFindings(
            kept, report, overlap, audit.settled() if match_rule.near_misses else None, near_misses
        )

    def result(
        self, job: Job, matcher: Matcher, summary: InputSummary, scales: Scales
    ) -> GroupResult:
        """Return a result that holds the report and the warnings of de-duplication, but no rows.

        The kept rows may be too many for one worker, so `picks_of` outputs them separately.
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
        return result.with_warnings(
            self.overlap.warnings() + self.near_misses.warnings(leaks=False)
        )

    def bar_duplicates(
        self, partitioning: Partitioning, parts: Iterable[tuple[Array, CostHistogram]]
    ) -> Partitioning:
        """Return a copy of `partitioning`, the plan for picking rows, that rules out duplicates.

        `parts` has one pair from each worker: the ids of the duplicates that it dropped, and a
        histogram that counts the rows that it kept.
        """
        uids, cost_histograms = zip(*parts, strict=True)
        # The histogram counts the kept rows by cost and by quota group. It tells the selection how
        # many rows the budget can buy, and which quotas can be met.
        supply = functools.reduce(CostHistogram.merge, cost_histograms)
        return dataclasses.replace(
            partitioning,
            supply=dataclasses.replace(supply, names=partitioning.supply.names),
            barred=np.sort(np.concatenate(uids)),
            duplicates=self.report,
        )


def already_chosen(all_rows: Rows) -> FilterSummary:
    """Return a summary that marks as dropped the rows that the user chose before this run.

    That keeps them from being output again. `all_rows` is one worker's slice of the input.
    """
    return FilterSummary(all_rows[NUMBER][~may_be_picked(all_rows)])


def barred_rows(kept: KeptRows, all_rows: Rows) -> tuple[Array, CostHistogram]:
    """Return the ids of the duplicates in `all_rows`, and a histogram of the kept rows' costs.

    Both are for the next step of the job, which picks the best of the kept rows. A row's cost is a
    price that the user gave it, which counts against the user's budget.
    """
    # That step uses the ids to skip the duplicates. It uses the histogram to tell how many rows the
    # budget can buy.
    keeps = kept.ranks(all_rows[NUMBER]) > 0
    # Identical rows of a PCollection share a uid. A uid that also belongs to a kept row is left
    # out, so that the kept row can still be picked.
    dropped = np.setdiff1d(all_rows.uid[~keeps & may_be_picked(all_rows)], all_rows.uid[keeps])
    return dropped, CostHistogram.of(all_rows.where(keeps))


def picks_of(kept: KeptRows, all_rows: Rows) -> tuple[Array, Rows]:
    """Return (ranks, rows) for those of `all_rows` that were not dropped as duplicates.

    A rank is the row's place in the whole output, counted from 1.
    """
    ranks = kept.ranks(all_rows[NUMBER])
    return ranks[ranks > 0], all_rows.only(PAYLOAD).where(ranks > 0)


def assignments_of(
    matcher: Matcher, kept: KeptRows, all_rows: Rows, matches: Iterable[Rows]
) -> Rows:
    """Return a table that says whether each of `all_rows` was kept, or which row it duplicates.

    This is the table that `--assignments` writes. `matches` names the kept row for each dropped
    row.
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
    # An input row that was chosen before this run is not output again, so it is listed as a
    # duplicate. It points to its entry in the list given with `--initial` if it was recognized by
    # its content, and otherwise to itself.
    if len(at := np.flatnonzero(~may_be_picked(all_rows))) and matcher.initial_count:
        initial = matcher.initial.where(matcher.initial[SOURCE] == MatchSource.INITIAL)
        marks, first = np.unique(initial[INITIAL_MARK], return_index=True)
        at = at[np.isin(all_rows[INITIAL_MARK][at], marks)]
        sources[at] = MatchSource.INITIAL
        match_positions[at] = initial.position[
            first[np.searchsorted(marks, all_rows[INITIAL_MARK][at])]
        ]
    return assigned(all_rows, status, sources, match_positions, ranks, distances)


def search_fields(match_rule: MatchRule, recall: Recall | None) -> dict[str, Any]:
    """Return the report's fields that say how likely the search was to find each alike pair."""
    if isinstance(match_rule, ExactMatchRule) and recall and not recall.split:
        recall = None  # Equal rows have equal signatures, so hashing missed no pair.
    return {
        "proved": recall is None,
        "chance": 1.0 if recall is None else math.floor(1000 * recall.chance) / 1000,
        "checked": _describe_search(recall),
    }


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

"""What the steps of de-duplication share, and the first two: dealing the rows, and signing them."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import CONSTRAINT_COLUMNS, SOURCE_TEXT
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.errors import InputError, option
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary, encode
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.plan.job import Job
from subsieve.plan.parts import SideRows
from subsieve.report.assignments import SOURCE, MatchSource
from subsieve.routes.distinct.buckets import Buckets, SignedRows
from subsieve.routes.distinct.links import Links, find_links
from subsieve.routes.distinct.ranges import NUMBER, ORDERING, KeepOrder, RangeSizes
from subsieve.routes.distinct.signatures import Signer, signer_for
from subsieve.routes.distinct.union_find import number_type
from subsieve.routes.problem import initial_rows
from subsieve.routes.sample import DrawnRows, splitting_sample

# What comparing all pairs may take at an effort of 1: multiplications, or shingles in memory.
_PRODUCTS, _SHINGLES = 1 << 38, 1 << 23
_LEAST_TEXTS, _MOST_TEXTS = 256, 16384
_RANGE_BYTES, _RANGE_ROWS = 24 << 20, 1 << 16


@dataclass(frozen=True)
class Matcher:
    """How one group's rows are compared. Every worker gets it.

    Attributes:
        match_rule: None if no row is a duplicate of another.
        signer, buckets: None if all pairs are compared.
        rows: How many numbers there are.
        max_rows: The most rows of a cluster.
        batch_rows: About so many rows of small clusters go to one worker.
        initial: The initial rows, with their SOURCE and MARK.
        found, copies: As for a `Problem`.
    """

    match_rule: MatchRule | None
    order: KeepOrder
    signer: Signer | None
    buckets: Buckets | None
    rows: int
    max_rows: int
    batch_rows: int
    initial: Rows
    found: Array
    copies: int

    @staticmethod
    def of(
        job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
    ) -> "Matcher":
        found, match_rule = Rows.concat(part.initial for part in drawn), summary.match_rule(job)
        initial, _, marks = initial_rows(job, group, summary, found, scales)
        evaluation_sample, count = (
            encode(job, summary.evaluation_sample.rows, scales),
            summary.rows + len(initial),
        )
        size, all_pairs, signer = evaluation_sample.nbytes, count, None
        if match_rule is not None:
            audited = job.output.draws_page and job.deduplicates and not job.search.grouped
            match_rule = dataclasses.replace(match_rule, near_misses=audited)
            example = match_rule.features(evaluation_sample)
            size += example.nbytes if isinstance(example, Ragged) else 0
            all_pairs = _all_pairs(match_rule, example, job.search.effort)
            if summary.rows > all_pairs and not job.has_matrix:
                signer = signer_for(match_rule, example, job.search.seed) or _refuse(all_pairs)
        a_range = min(max(_RANGE_BYTES * len(evaluation_sample) // size, 1), _RANGE_ROWS)
        sample = splitting_sample(Rows.concat(part.spread for part in drawn), summary.rows)
        return Matcher(
            match_rule,
            KeepOrder.of(job.reading.id_column is not None, sample, -(-summary.rows // a_range)),
            signer,
            None if signer is None else Buckets.of(signer.code, count, job.search.seed),
            count,
            2 * all_pairs,
            max(a_range // 4, 1),
            _with_sources(job.sides, group, initial, len(marks)),
            marks,
            job.sides.initial().copies(group, marks) if job.sides.initial else 0,
        )

    @property
    def given(self) -> int:
        return len(self.initial)

    @property
    def _compared(self) -> tuple[str, ...]:
        return (self.match_rule.column, SOURCE_TEXT) if self.match_rule else ()

    def deal(self, block: Rows) -> tuple[dict[int, Rows], dict[int, Rows], RangeSizes]:
        """A block's rows by range: with their features, and for the *roll* with all else."""
        places = self.order.deal(block)
        both = (
            block.only(*self._compared, INITIAL_MARK, *ORDERING),
            block.only(PAYLOAD, INITIAL_MARK, "score", *CONSTRAINT_COLUMNS),
        )
        features, all_rows = ({n: rows.take(own) for n, own in places.items()} for rows in both)
        counts = np.zeros(max(places) + 1, np.int64)
        counts[list(all_rows)] = [*map(len, all_rows.values())]
        return features, all_rows, RangeSizes(counts)

    def numbered(self, sizes: RangeSizes, number: int, parts: Iterable[Rows]) -> Rows:
        """A range's rows or its roll, in order."""
        return self.order.numbered(parts, sizes.first(self.given, number))

    def features(self, sizes: RangeSizes, number: int, parts: Iterable[Rows]) -> Rows:
        """A range's rows that are compared. The first range has the initial ones."""
        rows = candidates(self.numbered(sizes, number, parts)).only(NUMBER, *self._compared)
        if number or not self.given:
            return rows
        given = self.initial.only(*self._compared).adding(**{NUMBER: np.arange(self.given)})
        return Rows.concat([given, rows])

    def sign(
        self, sizes: RangeSizes, number: int, parts: Iterable[Rows]
    ) -> tuple[dict[int, SignedRows], Links | None]:
        """A range's signatures by bucket. Exact copies would crowd those, so they are linked."""
        if self.match_rule is None or self.signer is None or self.buckets is None:
            return {}, None
        if not (rows := self.features(sizes, number, parts)):
            return {}, None
        x, numbers = self.match_rule.features(rows), rows[NUMBER].astype(number_type(self.rows))
        _, first, content = np.unique(self.match_rule.content(x), True, True)
        is_copy = first[content] != np.arange(len(rows))
        pairs = np.stack([numbers[first[content]][is_copy], numbers[is_copy]], axis=1)
        signed = SignedRows(numbers[~is_copy], self.signer.sign(x)[~is_copy])
        return self.buckets.deal(signed), Links(-1 - number, pairs, np.zeros(len(pairs), np.int16))

    def link(self, job: Job, bucket: int, parts: list[SignedRows]) -> Links:
        assert self.buckets is not None
        return find_links(
            self.buckets, bucket, SignedRows.join(parts), job.search.effort, job.search.seed
        )


def _all_pairs(match_rule: MatchRule, example: Any, effort: float) -> int:
    """Up to so many rows, each is compared with all that were kept."""
    if isinstance(match_rule, VectorMatchRule):
        width = 512 if sp.issparse(example) else max(example.shape[1], 32)
        return math.isqrt(round(effort * _PRODUCTS / width))
    lengths = (
        example.lengths.mean()
        if isinstance(example, Ragged)
        else example.array.nbytes / example.shape[0] / 8
    )
    return round(math.sqrt(effort) * min(max(_SHINGLES / (lengths + 1), _LEAST_TEXTS), _MOST_TEXTS))


def _refuse(all_pairs: int) -> Signer:
    raise InputError(
        f"duplicates by {option('similarity', 'dot')} can be found among {all_pairs:,} rows at "
        f"most: use cosine, or raise {option('effort')}"
    )


def _with_sources(sides: SideRows, group: str, initial: Rows, found: int) -> Rows:
    """Rows that are recognized by their features keep their places among the initial rows.

    Of the others, those that were `found` in the input come first, and only those are in it.
    """
    if sides.initial is None or not initial:
        return initial
    given, marks = sides.initial(), np.zeros(len(initial), np.uint64)
    if given.by == "content":
        marks, found = given.marks(given.rows[group]), 0
    sources = np.where(np.arange(len(initial)) < found, MatchSource.INPUT, MatchSource.INITIAL)
    return initial.adding(**{SOURCE: sources, INITIAL_MARK: marks})

"""`Matcher`, the plan for finding duplicate rows, which is made once and sent to every worker.

Its methods are the first three steps of de-duplication:

- `split_by_range` divides the input into *ranges*, which are slices that each fit on one worker.
- `sign` gives each row a locality-sensitive hash.
- `link` finds the pairs of rows whose hashes are similar, and which may therefore be duplicates.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.union_find import number_type
from subsieve.columns.constraint_columns import CONSTRAINT_COLUMNS, SOURCE_TEXT
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.errors import InputError, option
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary, encode
from subsieve.geometry.column_sets import ColumnSets
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.text_match_rules import TextMatchRule, WordMatchRule
from subsieve.plan.job import Job
from subsieve.plan.parts import SideRows
from subsieve.report.assignments import SOURCE, MatchSource
from subsieve.routes.distinct.buckets import Buckets, SignedRows
from subsieve.routes.distinct.links import Links, find_links
from subsieve.routes.distinct.ranges import NUMBER, ORDERING, KeepOrder, RangeSizes
from subsieve.routes.distinct.signatures import Signer, signer_for
from subsieve.routes.distinct.templates import max_templated_rows
from subsieve.routes.problem import initial_rows
from subsieve.routes.sample import DrawnRows, splitting_sample

# What comparing all pairs on one worker may cost at an effort of 1: multiplications for vectors,
# and shingles in memory for texts. Larger inputs are hashed. Both values are guesses.
_PRODUCTS, _SHINGLES = 1 << 38, 1 << 23
# Whatever the length of the texts, the number compared in all pairs at an effort of 1 stays between
# these bounds. Both values are guesses.
_LEAST_TEXTS, _MOST_TEXTS = 256, 16384
# A range of rows holds at most about this many bytes and rows, so that a worker can handle several
# at once. Both values are guesses.
_RANGE_BYTES, _RANGE_ROWS = 24 << 20, 1 << 16
# A split that matches no rows has ranges this many times as large. It needs little working memory,
# and its time goes to shuffling: each block of the input sends a piece to every range.
_UNMATCHED_SPLIT_FACTOR = 4


@dataclass(frozen=True)
class Matcher:
    """The plan for finding the duplicates in a data set, which every worker gets.

    Attributes:
        match_rule: The rule that decides which rows are duplicates, or None if no rows are
            compared.
        order: How the rows are sorted. Of two duplicates, the one that sorts first is kept.
        signer: The locality-sensitive hash function, or None if all pairs are compared.
        buckets: How the hashed rows are spread over the workers, or None if all pairs are compared.
        rows: The number of input rows plus the number of `initial` rows.
        max_rows: The most rows among which one worker may compare every pair.
        initial: The rows that were chosen before this run. They are never dropped.
    """

    match_rule: MatchRule | None
    order: KeepOrder
    signer: Signer | None
    buckets: Buckets | None
    rows: int
    max_rows: int
    # Small clusters of possible duplicates go to a worker in batches of about this many rows.
    batch_rows: int
    initial: Rows
    # Some input rows may be recognized as `initial` rows. This has one entry for each such input
    # row: a hash that identifies the `initial` row.
    found_marks: Array
    # How many other input rows are excluded because their features equal those of an `initial` row.
    copies: int

    @staticmethod
    def of(
        job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
    ) -> "Matcher":
        """Plan the de-duplication of a data set, from its statistics and random samples.

        All pairs of rows are compared if there are few enough. Otherwise the plan uses
        locality-sensitive hashing. `group` is the rows' value in the `--group-by` column, if any.
        """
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
            example = match_rule.vectors(match_rule.features(evaluation_sample))
            size += example.nbytes if isinstance(example, ColumnSets) else 0
            all_pairs = _max_rows_for_all_pairs(match_rule, example, job.search.effort)
            if (
                summary.rows > all_pairs
                and not job.has_matrix
                and not _index_beats_hashing(match_rule, example, summary.rows, job.search.effort)
            ):
                signer = signer_for(match_rule, example, job.search.seed) or _refuse(all_pairs)
        range_rows = min(max(_RANGE_BYTES * len(evaluation_sample) // size, 1), _RANGE_ROWS)
        range_rows *= _UNMATCHED_SPLIT_FACTOR if job.splits and match_rule is None else 1
        sample = splitting_sample(Rows.concat(part.splitting_rows for part in drawn), summary.rows)
        by_key = job.reading.id_column is not None or job.splits
        return Matcher(
            match_rule,
            KeepOrder.of(by_key, sample, -(-summary.rows // range_rows)),
            signer,
            None if signer is None else Buckets.of(signer.signature_format, count, job.search.seed),
            count,
            2 * all_pairs,
            max(range_rows // 4, 1),
            _with_sources(job.sides, group, initial, len(marks)),
            marks,
            job.sides.initial().copies(group, marks) if job.sides.initial else 0,
        )

    @property
    def initial_count(self) -> int:
        """Return the number of initial rows, which the user has already chosen."""
        return len(self.initial)

    @property
    def _compared(self) -> tuple[str, ...]:
        """Return the names of the columns that are needed to check rows for duplicates."""
        # One column holds what is compared, such as the feature vectors. `SOURCE_TEXT` holds the
        # text that the features were computed from. It is needed to warn the user if supposed
        # duplicates share few words.
        return (self.match_rule.column, SOURCE_TEXT) if self.match_rule else ()

    def split_by_range(self, block: Rows) -> tuple[dict[int, Rows], dict[int, Rows], RangeSizes]:
        """Split a block of rows among the workers, in order to sort all rows for de-duplication.

        The rows are sorted so that, of two duplicates, the one to keep comes first. Each worker
        gets one slice of that order, called a range.

        Returns:
            (features, all_rows, sizes). `features` and `all_rows` both map a range's index to its
                rows. `features` has the columns needed to find duplicates, and `all_rows` those
                needed for the output. `sizes` counts the block's rows in each range.
        """
        indexes = self.order.indexes_by_range(block)
        both = (
            block.only(*self._compared, INITIAL_MARK, *ORDERING),
            block.only(PAYLOAD, INITIAL_MARK, "score", *CONSTRAINT_COLUMNS),
        )
        features, all_rows = (
            {n: rows.take(members) for n, members in indexes.items()} for rows in both
        )
        counts = np.zeros(max(indexes) + 1, np.int64)
        counts[list(all_rows)] = [*map(len, all_rows.values())]
        return features, all_rows, RangeSizes(counts)

    def numbered(self, sizes: RangeSizes, range_number: int, parts: Iterable[Rows]) -> Rows:
        """Sort one worker's rows, and add a column with the row numbers that de-duplication uses.

        All rows are numbered so that, of two duplicates, the one to keep has the lower number. Each
        worker has one slice of that order, and `sizes` holds the slices' lengths. `parts` holds the
        rows of slice `range_number`.
        """
        return self.order.numbered(parts, sizes.first(self.initial_count, range_number))

    def features(self, sizes: RangeSizes, range_number: int, parts: Iterable[Rows]) -> Rows:
        """Return one worker's rows with just the columns needed to check them for duplicates.

        The data is divided into slices, whose lengths are in `sizes`. `parts` holds the rows of
        slice `range_number`. The result also has a column of row numbers, by which it is sorted. Of
        two duplicates, the one with the lower number will be kept.
        """
        rows = candidates(self.numbered(sizes, range_number, parts)).only(NUMBER, *self._compared)
        if range_number or not self.initial_count:
            return rows
        # Rows that were chosen before this run are moved to the start of range 0, so that they are
        # kept in preference to any input row.
        initial = self.initial.only(*self._compared).adding(
            **{NUMBER: np.arange(self.initial_count)}
        )
        return Rows.concat([initial, rows])

    def sign(
        self, sizes: RangeSizes, range_number: int, parts: Iterable[Rows]
    ) -> tuple[dict[int, SignedRows], Links | None]:
        """Compute the locality-sensitive hashes of the rows in `parts`, to search for duplicates.

        Returns:
            (hashes, copies). `hashes` holds the hashed rows, keyed by the hash bucket in which they
                will be searched. `copies` lists the pairs of rows that are exactly equal. The
                result is ({}, None) if there is nothing to hash.
        """
        if self.match_rule is None or self.signer is None or self.buckets is None:
            return {}, None
        if not (rows := self.features(sizes, range_number, parts)):
            return {}, None
        x, numbers = self.match_rule.features(rows), rows[NUMBER].astype(number_type(self.rows))
        if isinstance(self.match_rule, TextMatchRule):
            # Rows that can match nothing get no links, and so are in no cluster.
            matchable = np.flatnonzero(~self.match_rule.unmatchable(x))
            if not len(matchable):
                return {}, None
            if len(matchable) < len(rows):
                x, numbers = x[matchable], numbers[matchable]
        _, first, content = np.unique(self.match_rule.content(x), True, True)
        # Exact copies would overfill a bucket, so they are linked directly to the first of them.
        # Only that first row goes to the buckets.
        is_copy = first[content] != np.arange(len(numbers))
        pairs = np.stack([numbers[first[content]][is_copy], numbers[is_copy]], axis=1)
        signatures = self.signer.sign(self.match_rule.vectors(x))
        signed = SignedRows(numbers[~is_copy], signatures[~is_copy])
        return self.buckets.split_by_bucket(signed), Links(
            -1 - range_number, pairs, np.zeros(len(pairs), np.int16)
        )

    def link(self, job: Job, bucket: int, parts: list[SignedRows]) -> Links:
        """Return the pairs of rows in `parts` whose locality-sensitive hashes suggest duplicates.

        `parts` holds all hashed rows of `bucket`, which is one worker's share of the search.
        """
        assert self.buckets is not None
        return find_links(
            self.buckets, bucket, SignedRows.join(parts), job.search.effort, job.search.seed
        )


def _max_rows_for_all_pairs(match_rule: MatchRule, example: Any, effort: float) -> int:
    """Return the largest number of rows that is de-duplicated exactly, without hashing.

    The number depends on the size of a row, which is judged from the sample features in `example`.
    """
    if isinstance(match_rule, VectorMatchRule):
        width = 512 if sp.issparse(example) else max(example.shape[1], 32)
        return math.isqrt(round(effort * _PRODUCTS / width))
    lengths = (
        example.mean_length
        if isinstance(example, ColumnSets)
        else example.array.nbytes / example.shape[0] / 8
    )
    return round(math.sqrt(effort) * min(max(_SHINGLES / (lengths + 1), _LEAST_TEXTS), _MOST_TEXTS))


def _index_beats_hashing(match_rule: MatchRule, example: Any, rows: int, effort: float) -> bool:
    """Return whether the rows are templated texts that are quickest to compare in all pairs.

    `example` holds the features of a random sample of the `rows` rows.
    """
    if not isinstance(match_rule, WordMatchRule):
        return False
    return rows <= max_templated_rows(match_rule, example, effort)


def _refuse(all_pairs: int) -> Signer:
    """Raise an InputError that says there are too many rows to de-duplicate by dot product.

    The dot product has no locality-sensitive hash, so every pair of rows would have to be compared.
    `all_pairs` is the most rows for which that is affordable.
    """
    raise InputError(
        f"duplicates by {option('similarity', 'dot')} can be found among {all_pairs:,} rows at "
        f"most: use cosine, or raise {option('effort')}"
    )


def _with_sources(sides: SideRows, group: str, initial: Rows, found: int) -> Rows:
    """Return `initial`, the rows chosen before this run, with columns that say where each is from.

    The first `found` of these rows come from the input. The others come from a separate list that
    the user gave with `--initial`.
    """
    if sides.initial is None or not initial:
        return initial
    # INITIAL_MARK is a code that a row shares with the input rows equal to it. It is 0 unless the
    # user's list is matched to the input by comparing the rows' values.
    listed, marks = sides.initial(), np.zeros(len(initial), np.uint64)
    # Rows that are recognized by their content always refer to the user's list.
    if listed.by == "content":
        marks, found = listed.marks(listed.rows[group]), 0
    # When a dropped row duplicates an initial row, `--assignments` names that row. SOURCE says
    # whether it is named by its place in the input or in the list given with `--initial`.
    sources = np.where(np.arange(len(initial)) < found, MatchSource.INPUT, MatchSource.INITIAL)
    return initial.adding(**{SOURCE: sources, INITIAL_MARK: marks})

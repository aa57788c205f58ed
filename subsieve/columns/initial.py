"""Finds the rows that the user chose before this run (the initial rows) in the input.

With `--initial`, a run picks the rows that best add to an existing selection. The user names the
initial rows by id, graph node or row number, or gives the rows themselves.

An initial row in the input gets a nonzero hash in the column `INITIAL_MARK`, so that it is not
picked again.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_blank
from subsieve.base.hashing import mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import CONSTRAINT_COLUMNS, MATCH_VALUES, SOURCE_TEXT
from subsieve.columns.content import about_same, content_codes, matches
from subsieve.columns.remarks import CONTENT, REMARK
from subsieve.errors import InputError, option
from subsieve.limits import ROW_BITS

# The name of the column that marks initial rows. It holds 0 for an ordinary row, and for an initial
# row a nonzero code, its mark, that says which initial row it is.
INITIAL_MARK = "initial"
# The value in that column for a fixed pick, which the search must not pick again either. No initial
# row has this mark, because their marks are odd.
FIXED_MARK = np.uint64(2)


@dataclass(frozen=True)
class InitialRows:
    """The rows that the user has already chosen (`--initial`), and the rule for recognizing them.

    Attributes:
        by: What an input row must share with an initial row to be that row: its "key" (the hash of
            an id or a graph node), its "position" in the input, or its "content".
        codes: The key, the position or the hash of the content of each initial row.
        labels: The id, node or row number of each initial row, for error messages.
        rows: The features of the initial rows, for each group of `--group-by`. It is empty if the
            user only named the rows.
    """

    by: Literal["key", "position", "content"]
    codes: Array
    labels: Sequence[Any] = ()
    rows: Mapping[str, Rows] = field(default_factory=dict)

    @staticmethod
    def of_rows(rows: Mapping[str, Rows], by_id: bool) -> "InitialRows":
        """Return a matcher for the rows that the user chose before this run (`--initial`).

        The matcher finds those rows in the input, so that they are not picked again. It compares
        ids if `by_id` is true, and otherwise feature values. `rows` holds the chosen rows' features
        for each group of `--group-by`.
        """
        raw = Rows.concat(rows.values())
        if by_id:
            return InitialRows("key", raw.key, rows=rows)
        return InitialRows(
            "content", content_codes(_identifying_columns(raw), np.float32), rows=rows
        )

    @cached_property
    def _known(self) -> Rows:
        """The rows chosen before this run, with only the columns that identify a row.

        Input rows are compared with these, so that no row is picked a second time.
        """
        return _identifying_columns(Rows.concat(self.rows.values()))

    def marks(self, raw: Rows, keep_empty: bool = False) -> Array:
        """Flag the input rows that the user chose before this run, with one uint64 per row.

        An ordinary row gets 0. An already chosen row gets a nonzero hash that says which of the
        chosen rows it is. With `keep_empty`, empty cells alone do not identify a row.
        """
        if self.by == "content":
            first = matches(raw.only(*self._known.columns), self._known, self.codes)
            if keep_empty and isinstance(cells := self._known.columns.get(MATCH_VALUES), pa.Table):
                first = np.where(is_blank(cells[0])[first], -1, first)
            return np.where(first >= 0, _mark(first), np.uint64(0))
        row_codes = raw.key if self.by == "key" else raw.position
        is_initial = np.isin(row_codes, self.codes)
        if self.rows and is_initial.any():
            self._require_same_features(raw.only(*self._known.columns).where(is_initial))
        return np.where(is_initial, _mark(row_codes), np.uint64(0))

    def _require_same_features(self, named: Rows) -> None:
        """Raise InputError if an input row has an already chosen row's id but other features.

        `named` holds the input rows whose ids occur in `--initial`. The check catches two files
        that each number their rows from 0, and so share ids without sharing rows.
        """
        scores = list(filter(is_score, named.columns))  # scores may change between runs
        named, known = named.without(*scores), self._known.without(*scores)
        order = np.argsort(self.codes, kind="stable")
        listed = known.take(order[np.searchsorted(self.codes[order], named.key)])
        differs = ~about_same(named, listed)
        if differs.any():  # an id may be listed twice
            codes = content_codes(known, np.float32)
            differs[differs] = matches(named.where(differs), known, codes) < 0
        if differs.any():
            raise InputError(
                f"initial row {int(listed.position[differs][0]) % 2**ROW_BITS:,} has the id of a "
                "row of the input, but other features. If the two number their rows apart, leave "
                "the id "
                f"out of {option('initial')}; to name rows by id, give only the ids. "
                f"{option('against')} drops the rows that match, whatever their ids"
            )

    def assemble(self, listed: Rows, found: Rows, grouped: bool) -> tuple[Rows, bool]:
        """Return (the rows chosen before this run, whether all of them occur in the input).

        The user gives such rows either in full or only by id or row number. `listed` holds those
        given in full, and `found` holds those that were found in the input. The result merges the
        two.

        An id or row number that was not found raises InputError, unless the input is `grouped` by
        `--group-by`.
        """
        # In a grouped input, a missing row may be in another group. Where a row is in both `listed`
        # and `found`, the input's values are used.
        seen = found[INITIAL_MARK] if len(found) else np.zeros(0, np.uint64)
        if not self.rows and not grouped:
            self.require(seen)
        if not len(listed):
            return found.without(INITIAL_MARK, PAYLOAD), True
        if self.by == "content":
            lacking = Counter(listed[INITIAL_MARK].tolist()) - Counter(seen.tolist())
            # Prefer the input's copy of a row: it has exactly the values in the objective's sums.
            both = Rows.concat([found.without(PAYLOAD), listed])
            marks, first = np.unique(both[INITIAL_MARK], return_index=True)
            preferred = both.take(first[np.searchsorted(marks, listed[INITIAL_MARK])])
            return Rows(
                listed.key, listed.position, preferred.without(INITIAL_MARK).columns
            ), not lacking
        outside = listed.where(~np.isin(listed[INITIAL_MARK], seen)).without(PAYLOAD)
        return Rows.concat([found.without(PAYLOAD), outside]).without(INITIAL_MARK), not len(
            outside
        )

    def copies(self, group: str, seen: Array) -> int:
        """Return how many input rows are extra duplicates of rows chosen before this run.

        For example, if the user chose a row once and the input holds it three times, there are two
        extra duplicates.

        Only the rows with the value `group` in the `--group-by` column are counted. `seen` holds
        the hashes of the input rows that equal a chosen row.
        """
        # Rows that are matched by id or row number, and not by their values, have no duplicates.
        if self.by != "content" or not len(seen):
            return 0
        listed = self.marks(self.rows[group]).tolist() if group in self.rows else []
        return (Counter(seen[seen != FIXED_MARK].tolist()) - Counter(listed)).total()

    def require(self, seen: Array) -> None:
        """Raise InputError if an id, node or row number in `--initial` is not in the input.

        `seen` holds the hashes of those that were found.
        """
        missing = np.flatnonzero(~np.isin(_mark(self.codes), seen))
        if len(missing) and not self.rows:
            raise InputError(
                f"{len(missing):,} of the {len(self.codes):,} rows that were named are not in "
                f"the input, such as {self.labels[missing[0]]!r}. Rows that were dropped as "
                "leaks or as bad rows do not count as part of the input"
            )


def is_score(field: str) -> bool:
    """Return whether the name of a column of `Rows` says that the column holds scores.

    The name is "score", or has a prefix, as in "0.score", when several objectives are added
    together.
    """
    return field.rpartition(".")[2] == "score"


def _identifying_columns(raw: Rows) -> Rows:
    """Return the rows with only the columns that are compared to decide if two rows are the same.

    Costs, weights and other bookkeeping are dropped. If the rows carry a hash of the text or image
    that was embedded, that hash is kept and the vectors are dropped.
    """
    rows = raw.without(PAYLOAD, SOURCE_TEXT, REMARK, *CONSTRAINT_COLUMNS)
    if CONTENT in rows.columns:  # this hash is compared in place of the vectors
        matrices = (n for n, c in rows.columns.items() if getattr(c, "ndim", 0) == 2)
        return rows.without(MATCH_VALUES, *matrices)
    # The cells joined into one string for --match are compared only if the rows have no features.
    has_features = any(name != MATCH_VALUES and not is_score(name) for name in rows.columns)
    return (
        rows.without(MATCH_VALUES)
        if has_features and isinstance(rows.columns.get(MATCH_VALUES), pa.Table)
        else rows
    )


def may_be_picked(block: Rows) -> Array:
    """Return a mask of the rows that may be picked: all but those the user has already chosen."""
    return (
        np.asarray(block[INITIAL_MARK] == 0)
        if INITIAL_MARK in block.columns
        else np.ones(len(block), bool)
    )


def candidates(block: Rows) -> Rows:
    """Return the rows of a block that may be picked: all but those the user has already chosen."""
    return (
        block.where(may_be_picked(block)).without(INITIAL_MARK)
        if INITIAL_MARK in block.columns
        else block
    )


def _mark(codes: Array) -> Array:
    """Return a uint64 hash of each integer in `codes`. The hash is odd, so it is never 0."""
    # The hash flags an initial row in the input, and 0 stands for any other row.
    return mix(codes) | np.uint64(1)

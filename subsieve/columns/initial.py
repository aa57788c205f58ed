"""Rows that are already chosen, and how they are recognized in the data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.hashing import mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.content import about_same, content_codes, matches
from subsieve.columns.limiting import LIMITING, NEAR, WORDING
from subsieve.columns.remarks import CONTENT, REMARK
from subsieve.errors import InputError, option
from subsieve.limits import ROW_BITS

MARK = "initial"  # the column that is a row's code if it is an initial row, and else 0


@dataclass(frozen=True)
class InitialRows:
    """The initial rows.

    Attributes:
        by: What a row of the data must share with one: its "key" (which an id or a node makes),
            its "position", or its "content".
        codes: That key, position or hash of the content, for each initial row.
        labels: What to call each in an error.
        rows: The rows themselves as extracted, by group, if the user gave their features.
    """

    by: Literal["key", "position", "content"]
    codes: Array
    labels: Sequence[Any] = ()
    rows: Mapping[str, Rows] = field(default_factory=dict)

    @staticmethod
    def of_rows(rows: Mapping[str, Rows], by_id: bool) -> "InitialRows":
        raw = Rows.concat(rows.values())
        if by_id:
            return InitialRows("key", raw.key, rows=rows)
        return InitialRows("content", content_codes(_identity(raw), np.float32), rows=rows)

    @cached_property
    def _known(self) -> Rows:
        return _identity(Rows.concat(self.rows.values()))

    def marks(self, raw: Rows) -> Array:
        """The column MARK for extracted rows: a code for each initial row, and 0 for others."""
        if self.by == "content":
            first = matches(raw.only(*self._known.columns), self._known, self.codes)
            return np.where(first >= 0, _mark(first), np.uint64(0))
        own = raw.key if self.by == "key" else raw.position
        named = np.isin(own, self.codes)
        if self.rows and named.any():
            self._require_same(raw.only(*self._known.columns).where(named))
        return np.where(named, _mark(own), np.uint64(0))

    def _require_same(self, named: Rows) -> None:
        """Two files that each count their rows from 0 share ids, and not rows."""
        scores = list(filter(is_score, named.columns))  # they may change from run to run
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
        """The initial rows of a group, and whether all are rows of the data.

        `listed` are those that the user gave whole, and `found` those recognized in the data.
        """
        seen = found[MARK] if len(found) else np.zeros(0, np.uint64)
        if not self.rows and not grouped:
            self.require(seen)
        if not len(listed):
            return found.without(MARK, PAYLOAD), True
        if self.by == "content":
            lacking = Counter(listed[MARK].tolist()) - Counter(seen.tolist())
            # A row of the data has the very digits that the objective's sums hold.
            both = Rows.concat([found.without(PAYLOAD), listed])
            marks, first = np.unique(both[MARK], return_index=True)
            own = both.take(first[np.searchsorted(marks, listed[MARK])])
            return Rows(listed.key, listed.position, own.without(MARK).columns), not lacking
        outside = listed.where(~np.isin(listed[MARK], seen)).without(PAYLOAD)
        return Rows.concat([found.without(PAYLOAD), outside]).without(MARK), not len(outside)

    def copies(self, group: str, seen: Array) -> int:
        """How many further copies of initial rows the data has. `seen` are its marks."""
        if self.by != "content" or not len(seen):
            return 0
        listed = self.marks(self.rows[group]).tolist() if group in self.rows else []
        return (Counter(seen.tolist()) - Counter(listed)).total()

    def require(self, seen: Array) -> None:
        """Refuse ids, nodes or row numbers that the data, whose marks are `seen`, lacks."""
        missing = np.flatnonzero(~np.isin(_mark(self.codes), seen))
        if len(missing) and not self.rows:
            raise InputError(
                f"{len(missing):,} of the {len(self.codes):,} rows that were named are not in "
                f"the input, such as {self.labels[missing[0]]!r}"
            )


def is_score(field: str) -> bool:
    """Whether a field of this name holds scores, in a term of a sum or not."""
    return field.rpartition(".")[2] == "score"


def _identity(raw: Rows) -> Rows:
    """The columns that make a row what it is. Its cells as text do only if it has no features."""
    own = raw.without(PAYLOAD, WORDING, REMARK, *LIMITING)
    if CONTENT in own.columns:  # which stands for the vectors
        return own.without(*(n for n, c in own.columns.items() if getattr(c, "ndim", 0) == 2))
    featured = any(name != NEAR and not is_score(name) for name in own.columns)
    return own.without(NEAR) if featured and isinstance(own.columns.get(NEAR), pa.Table) else own


def may_be_picked(block: Rows) -> Array:
    return np.asarray(block[MARK] == 0) if MARK in block.columns else np.ones(len(block), bool)


def candidates(block: Rows) -> Rows:
    """The rows of a block that may be picked."""
    return block.where(may_be_picked(block)).without(MARK) if MARK in block.columns else block


def _mark(codes: Array) -> Array:
    return mix(codes) | np.uint64(1)

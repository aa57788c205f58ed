"""Finds the most similar pairs of rows that ended up in different parts, for a reviewer to read.

These pairs are below the threshold for being alike. If they still look like copies, the threshold
was too high.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, largest
from subsieve.base.joined_text import COLUMN_BREAK
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import MATCH_VALUES, SOURCE_TEXT
from subsieve.geometry.match_rules import MatchRule
from subsieve.report.split.findings import LISTED_PAIRS, CrossingPair, NamedRow
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import NUMBER
from subsieve.routes.split.alike import clusters_in
from subsieve.routes.split.layout import RangeLayout

_EXCERPT_CHARACTERS = 200  # the report shows this much of each row's text


def crossing_pairs(
    matcher: Matcher, row_parts: Array, blocks: Sequence[Rows]
) -> list[CrossingPair]:
    """Return the most similar pairs that cross parts, within the clusters of one batch."""
    assert matcher.match_rule is not None
    match_rule, found = replace(matcher.match_rule, near_misses=True), set()
    for rows in clusters_in(blocks):
        parts = row_parts[rows[NUMBER]]
        for similarity, *ends in _closest_across(match_rule, rows, parts):
            first, second = sorted(_named(rows, parts, end) for end in ends)
            found.add(CrossingPair(similarity, first, second))
    return CrossingPair.most_similar(found)


def _closest_across(
    match_rule: MatchRule, rows: Rows, parts: Array
) -> Iterator[tuple[float, int, int]]:
    """Yield (similarity, index, index) for the most similar pairs of `rows` in different `parts`.

    Two different part numbers differ in some bit. So it takes only one search for each bit, between
    the rows that have the bit and the rows that lack it.
    """
    x = match_rule.features(rows)
    for bit in range(int(parts.max()).bit_length()):
        has_bit = parts >> bit & 1 == 1
        queries, others = np.flatnonzero(has_bit), np.flatnonzero(~has_bit)
        if not (len(queries) and len(others)):
            continue
        nearest = match_rule.finder(x[others])(x[queries]).place
        queries, matches = queries[nearest >= 0], others[nearest[nearest >= 0]]
        if len(queries):
            similar = match_rule.between(x[queries], x[matches])
            for i in largest(similar, LISTED_PAIRS).tolist():
                yield round(float(similar[i]), 6), queries[i], matches[i]


def listed_texts(layout: RangeLayout, rows: Rows) -> dict[int, str | None]:
    """Return the start of the text of the rows that name the largest units, by row number."""
    return {int(rows[NUMBER][at]): _excerpt(rows, at) for at in layout.listed.tolist()}


def _named(rows: Rows, parts: Array, index: int) -> NamedRow:
    """Return the part, the place and the start of the text of one row."""
    number, position = int(rows[NUMBER][index]), int(rows.position[index])
    return NamedRow(int(parts[index]), number, position, _excerpt(rows, index))


def _excerpt(rows: Rows, index: int) -> str | None:
    """Return the start of the text by which one row was compared, or None if it was not text."""
    texts = rows.columns.get(SOURCE_TEXT, rows[MATCH_VALUES])
    if not (isinstance(texts, pa.Table) and isinstance(text := texts[0][index].as_py(), str)):
        return None
    return " ".join(text.replace(COLUMN_BREAK, " · ").split())[:_EXCERPT_CHARACTERS]

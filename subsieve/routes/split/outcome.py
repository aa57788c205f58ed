"""The last steps of a split, which label the rows with their parts and measure the parts."""

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.cell_values import UNIT_VALUES
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.split.copies import CopyCounts
from subsieve.report.split.findings import (
    CrossingPair,
    LargeUnit,
    NamedRow,
    RangeMeasurements,
    SplitFindings,
    StratifiedColumn,
)
from subsieve.report.split.totals import PartTotals
from subsieve.routes.distinct.clusters import Recall
from subsieve.routes.distinct.outcome import search_fields
from subsieve.routes.distinct.ranges import NUMBER
from subsieve.routes.split.layout import Layout, RangeLayout
from subsieve.routes.split.splitter import Splitter

PART = "part"  # the column of `Rows` that holds the index of each row's part
_STEP_ROWS = 16384  # this many rows are measured at a time, which bounds the memory


def label_and_measure(
    job: Job, splitter: Splitter, layout: RangeLayout, row_parts: Array, rows: Rows
) -> tuple[Rows, RangeMeasurements]:
    """Return the rows of one range with the column PART, and what the report needs of them.

    `row_parts` holds the part of every row of the input, by row number.
    """
    parts, count = row_parts[rows[NUMBER]], len(job.splitting.names)
    both_splits, totals = np.stack([parts, layout.random_parts]), []
    for span in spans(len(rows), _STEP_ROWS):
        block = rows.take(span)
        classes = splitter.classes.indicators(block)
        totals.append(PartTotals.of(block, splitter.scales, classes, both_splits[:, span], count))
    listed = tuple(
        (NamedRow(int(parts[at]), int(rows[NUMBER][at]), int(rows.position[at])), _values(rows, at))
        for at in layout.listed.tolist()
    )
    copies = None if job.search.matching else CopyCounts.of(rows, parts, splitter.rows)
    measured = RangeMeasurements(functools.reduce(PartTotals.merge, totals), copies, listed)
    return rows.only(PAYLOAD).adding(**{PART: parts}), measured


def _values(rows: Rows, index: int) -> dict[str, str]:
    """Return one row's value in each column of --keep-together that is not empty there."""
    if UNIT_VALUES not in rows.columns:
        return {}
    (cells,) = rows[UNIT_VALUES].slice(index, 1).to_pylist()
    return {name: values[0] for name, values in cells.items() if values}


def gather_findings(
    job: Job,
    summary: InputSummary,
    splitter: Splitter,
    layout: Layout,
    row_parts: Array,
    measured: RangeMeasurements,
    recall: Recall | None = None,
    pairs: Iterable[Sequence[CrossingPair]] = (),
    texts: Iterable[Mapping[int, str | None]] = (),
) -> SplitFindings:
    """Return all that the report needs. The last three arguments are for a split that matches rows.

    `pairs` holds the most similar pairs of each batch, and `texts` the start of the text of each of
    the largest units, by the number of its first row.
    """
    assert measured.totals is not None
    text_by_row = {number: text for of_range in texts for number, text in of_range.items()}
    largest = [
        LargeUnit(
            int(layout.sizes[layout.row_units[row.number]]),
            row._replace(text=text_by_row.get(row.number)),
            values,
        )
        for row, values in measured.listed
    ]
    unit_parts, shares = np.empty(len(layout.sizes), row_parts.dtype), layout.targets.shares
    unit_parts[layout.row_units] = row_parts
    sizes, units = np.unique(layout.sizes[layout.sizes > 1], return_counts=True)
    search = None
    if rule := splitter.matcher.match_rule:
        search = {"match": rule.match, "max_similarity": rule.limit, **search_fields(rule, recall)}
    return SplitFindings(
        summary,
        splitter.scales,
        measured.totals,
        [StratifiedColumn(c.column, c.names, c.cuts is not None) for c in splitter.classes.columns],
        np.bincount(unit_parts, minlength=len(shares)),
        sorted(largest, key=lambda unit: (-unit.rows, unit.first.number)),
        float(units @ (1 - (shares ** sizes[:, None]).sum(axis=1))),
        measured.copies.crossing_rows(splitter.rows) if measured.copies else None,
        search,
        CrossingPair.most_similar(pair for of_batch in pairs for pair in of_batch),
    )

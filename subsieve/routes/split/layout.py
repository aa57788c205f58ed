"""Joins pairs of rows into units, and decides which worker assigns each unit to a part.

This runs on one worker, which sees only row numbers. Units are assigned in three steps:

1. One worker assigns the *leading* units, which are so large that the others must fit around them.
2. Many workers each assign one *batch* of small units.
3. One worker assigns the *closing* units, which make up for the errors that the batches leave.

An input with few units has no batches. The leading and closing units may have more rows than one
worker can hold, so their totals are first added up in *chunks* of a limited number of rows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, largest, narrowest, stable_order
from subsieve.base.hashing import seeded
from subsieve.base.rows import Rows
from subsieve.base.union_find import UnionFind
from subsieve.base.wording import count
from subsieve.errors import InputError
from subsieve.plan.job import Job
from subsieve.routes.distinct.ranges import NUMBER, RangeSizes
from subsieve.routes.split.splitter import Splitter
from subsieve.solve.parts.targets import PartTargets
from subsieve.solve.parts.windows import MAX_WINDOW

# A unit is leading if it has more than this share of all rows. So they all fit in one window.
_LEADING_SHARE = 1 / 512
# An input with up to _FEW_UNITS units needs no batches. In a larger input, a unit with more than
# 1/_FEW_UNITS of the rows is too large for a batch. Unless it is leading, it is a closing unit.
_FEW_UNITS = 16384
# A batch has about this many units, or fewer if their features would exceed _BATCH_BYTES. If its
# units have several rows, it may have up to _ROWS_PER_UNIT times as many rows.
_BATCH_UNITS, _BATCH_BYTES, _ROWS_PER_UNIT = 1 << 15, 128 << 20, 4
LISTED_UNITS = 10  # how many of the largest units the report names


class RangeClasses(NamedTuple):
    """The classes and the regions of one range's rows.

    Attributes:
        first: The number of the range's first row.
        sort_keys: A number for each row that sorts the rows by class and then by region, to form
            batches. A row that is in several classes goes by the one with the highest number.
        totals: The number of rows in each class.
    """

    first: int
    sort_keys: Array
    totals: Array

    @staticmethod
    def of(job: Job, splitter: Splitter, rows: Rows) -> "RangeClasses":
        classes = splitter.classes.indicators(rows)
        highest = np.maximum.reduceat(classes.indices, classes.indptr[:-1])
        sort_keys = highest * splitter.regions.leaves + splitter.regions_of(job, rows)
        return RangeClasses(int(rows[NUMBER][0]), narrowest(sort_keys), classes.sum(axis=0))


class RangeLayout(NamedTuple):
    """What the worker of one range needs to know about its rows.

    Attributes:
        units: Each row's unit.
        destinations: Each row's batch b, or −1 − c if the row goes to chunk c.
        random_parts: Each row's part in a random split of the units, as the report's baseline.
        listed: The indexes of the rows by which the report names the largest units.
    """

    units: Array
    destinations: Array
    random_parts: Array
    listed: Array


@dataclass(frozen=True)
class Layout:
    """The units of the whole input.

    Attributes:
        row_units: The unit of each row. Units are numbered in the order of their first rows.
        sizes: The number of rows in each unit.
        targets: What each part should get.
    """

    row_units: Array
    sizes: Array
    targets: PartTargets


def is_leading(sizes: Array, units: int, rows: int) -> Array:
    """Return a mask of the leading units, given their sizes and the input's units and rows."""
    return (sizes > _LEADING_SHARE * rows) | (units <= MAX_WINDOW)


def lay_out(
    job: Job,
    splitter: Splitter,
    range_sizes: RangeSizes,
    pairs: Iterable[Array],
    classes: Sequence[RangeClasses],
) -> tuple[Layout, dict[int, RangeLayout]]:
    """Join the `pairs` of row numbers into units, and return their layout with each range's piece.

    Raise InputError if there are fewer units than parts.
    """
    row_units, first_rows = _join(splitter.rows, pairs)
    sizes = np.bincount(row_units).astype(row_units.dtype)
    _require_enough(job, sizes)
    shares, classes = np.array(job.splitting.shares), sorted(classes, key=lambda c: c.first)
    targets = PartTargets.of(shares, splitter.rows, np.sum([c.totals for c in classes], axis=0))

    batch_rows = min(max(_BATCH_BYTES // splitter.centre.nbytes, 1), _BATCH_UNITS)
    batch_rows *= min(splitter.rows // len(sizes), splitter.expansion, _ROWS_PER_UNIT)
    unit_sort_keys = np.zeros(len(sizes), np.int32)
    np.maximum.at(
        unit_sort_keys, row_units, np.concatenate([c.sort_keys for c in classes], dtype="i4")
    )
    batches = _batches(sizes, unit_sort_keys, splitter.regions.leaves, batch_rows)
    destinations = batches[row_units]
    chunked = np.flatnonzero(destinations < 0)
    chunked = chunked[stable_order(row_units[chunked])]
    destinations[chunked] = -1 - np.arange(len(chunked)) // batch_rows

    random_parts = _random_parts(sizes, shares, job.search.seed)[row_units]
    listed, ends = first_rows[largest(sizes, LISTED_UNITS)], range_sizes.ends(0).tolist()
    by_range = {
        n: RangeLayout(
            row_units[start:end],
            destinations[start:end],
            random_parts[start:end],
            listed[(start <= listed) & (listed < end)] - start,
        )
        for n, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
        if start < end
    }
    return Layout(row_units, sizes, targets), by_range


def _join(rows: int, pairs: Iterable[Array]) -> tuple[Array, Array]:
    """Return each row's unit and each unit's first row, whatever the order of `pairs`."""
    forest = UnionFind(rows)
    for block in pairs:
        forest.join(block)
    roots = forest.roots()
    numbers, first = np.arange(rows, dtype=roots.dtype), np.full(rows, rows, roots.dtype)
    np.minimum.at(first, roots, numbers)
    first = first[roots]
    return (np.cumsum(first == numbers, dtype=roots.dtype) - 1)[first], numbers[first == numbers]


def _require_enough(job: Job, sizes: Array) -> None:
    """Raise InputError if some part would have to stay empty."""
    parts, rows = len(job.splitting.names), int(sizes.sum())
    if len(sizes) >= parts:
        return
    if rows < parts:
        raise InputError(f"cannot make {parts:,} parts from only {count(rows, 'row')}")
    columns = " or ".join(map(repr, job.splitting.keep_together))
    causes = [f"they share a value of {columns}"] * bool(columns)
    causes += ["they are alike"] * (job.search.matching is not None)
    advice = " A higher --max-similarity joins fewer rows." * (job.search.matching is not None)
    raise InputError(
        f"cannot make {parts:,} parts, because the {rows:,} rows form only "
        f"{count(len(sizes), 'unit')}. A unit is a set of rows that must stay together because "
        f"{' or '.join(causes)}. Ask for fewer parts, or keep fewer rows together.{advice}"
    )


def _batches(sizes: Array, sort_keys: Array, regions: int, batch_rows: int) -> Array:
    """Return each unit's batch, or −1 for a leading or closing unit.

    The units are sorted by class and then by region, and a class that fits in one batch is never
    divided. So a rare class is spread over the parts by a single worker.
    """
    batches = np.full(len(sizes), -1, np.int32)
    small = np.flatnonzero(sizes <= sizes.sum() / _FEW_UNITS)
    if len(sizes) <= _FEW_UNITS or not len(small):
        return batches
    small, classes = small[stable_order(sort_keys[small])], sort_keys // regions
    class_rows = np.bincount(classes[small], sizes[small]).astype(np.int64)
    starts = np.cumsum(sizes[small], dtype=np.int64) - sizes[small]
    fits = (class_rows <= batch_rows)[classes[small]]
    starts[fits] = (np.cumsum(class_rows) - class_rows)[classes[small[fits]]]
    rows = int(class_rows.sum())
    batches[small] = starts * -(-rows // batch_rows) // rows
    return batches


def _random_parts(sizes: Array, shares: Array, seed: int) -> Array:
    """Return each unit's part if the units are shuffled, and then cut at the parts' sizes."""
    order = np.argsort(seeded(np.arange(len(sizes)), seed))
    middles = np.cumsum(sizes[order], dtype=np.int64) - sizes[order] / 2
    parts = np.empty(len(sizes), np.min_scalar_type(len(shares)))
    parts[order] = (np.cumsum(shares[:-1]) * sizes.sum()).searchsorted(middles)
    return parts

"""Sends each row to the worker that handles its unit, and adds up the totals of each unit there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, group_sums, indexes_by_label, spans
from subsieve.base.rows import Rows
from subsieve.columns.cell_values import CLASS_VALUES
from subsieve.plan.job import Job
from subsieve.routes.distinct.ranges import NUMBER
from subsieve.routes.split.layout import RangeLayout
from subsieve.routes.split.splitter import Splitter
from subsieve.solve.parts.units import Units

_UNIT = "unit"  # the column that holds each row's unit
# The features of this many rows are expanded at a time, to stay in the CPU's cache.
_STEP_ROWS = 1024


def group_by_destination(
    layout: RangeLayout, rows: Rows
) -> tuple[dict[int, Rows], dict[int, Rows]]:
    """Return the rows of one range for each chunk, and the rows for each batch."""
    rows = rows.only(NUMBER, "x", CLASS_VALUES).adding(**{_UNIT: layout.units})
    destinations, inverse = np.unique(layout.destinations, return_inverse=True)
    by_destination = indexes_by_label(inverse, 0)
    sent = dict(zip(destinations.tolist(), map(rows.take, by_destination), strict=True))
    return {-1 - n: sent[n] for n in sent if n < 0}, {n: sent[n] for n in sent if n >= 0}


def add_up(job: Job, splitter: Splitter, blocks: Sequence[Rows]) -> Units:
    """Return the totals of the units in one chunk or batch, in the order of their numbers."""
    rows = Rows.concat(blocks)
    rows = rows.take(np.lexsort((rows[NUMBER], rows[_UNIT])))
    ids, units, sizes = np.unique(rows[_UNIT], return_inverse=True, return_counts=True)
    width = (
        splitter.vectors(job, rows.take(slice(0, 1))).shape[1]
        if splitter.separates_neighbours
        else 0
    )
    features = np.zeros((len(ids), len(splitter.centre)), np.float32)
    points = np.zeros((len(ids), width), np.float32)
    for span in spans(len(rows), _STEP_ROWS):
        vectors, expanded = splitter.features(job, rows.take(span))
        first, last = units[span][[0, -1]]
        features[first : last + 1] += group_sums(expanded, units[span] - first, last + 1 - first)
        points[units[span]] = vectors[:, :width]
    class_counts = _sparse_sums(splitter.classes.indicators(rows), units)
    return Units(ids, sizes, class_counts, features, points)


def join_chunks(chunks: Sequence[Units]) -> Units:
    """Join the totals from all chunks. A unit whose rows were in several chunks is added up."""
    units = Units.concat(sorted(chunks, key=_chunk_order))
    _, first, inverse = np.unique(units.ids, return_index=True, return_inverse=True)
    return replace(
        units.take(first),
        sizes=np.bincount(inverse, units.sizes).astype(np.int64),
        class_counts=_sparse_sums(units.class_counts, inverse),
        features=group_sums(units.features, inverse, len(first)),
    )


def _chunk_order(chunk: Units) -> tuple[int, int, bytes]:
    """Return a key that sorts chunks in a fixed order, on which the rounding of sums depends."""
    return chunk.ids[0], chunk.ids[-1], chunk.features[0].tobytes()


def _sparse_sums(matrix: Matrix, labels: Array) -> Matrix:
    """Sum the rows of a sparse matrix by their labels, which run from 0 up without gaps."""
    members = np.ones(len(labels)), (labels, np.arange(len(labels)))
    return sp.csr_array(sp.csr_array(members) @ matrix)

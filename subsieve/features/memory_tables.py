"""Converts Python data to an Arrow table, in the cases in which the job's options matter.

For example, a list of pairs such as [(0, 1), (1, 2)] is a list of edges if the objective needs a
graph, and is otherwise a matrix with two columns. `columns.in_memory` does the conversions that are
the same for every job.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.columns import in_memory
from subsieve.columns.group_names import rows_by_group
from subsieve.columns.paths import with_paths
from subsieve.columns.schema import Schema
from subsieve.errors import InputError
from subsieve.plan.job import Job


def table_of(job: Job, data: Any) -> pa.Table:
    """Convert data in memory to an Arrow table. A flat list of texts or images gives one column."""
    listed = isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)
    if listed and (job.task.space() or job.search.matching):
        first = next((item for item in data if item is not None), None)
        if isinstance(first, str) or (job.reading.image and isinstance(first, bytes)):
            return in_memory.as_table({job.reading.image or job.reading.text or "text": list(data)})
    return in_memory.as_table(data)


def edge_table(data: Any) -> pa.Table:
    """Convert a graph to an Arrow table with one row for each edge.

    The graph is a sparse adjacency matrix, rows of (source, target) or (source, target, weight), or
    a table of such rows.
    """
    if sp.issparse(data):
        if data.shape[0] != data.shape[1]:
            raise InputError(f"an adjacency matrix must be square, not {data.shape}")
        # Each node gets an edge of weight 0 to itself, so that nodes without edges are kept.
        edges, nodes = sp.coo_array(data), np.arange(data.shape[0])
        ends = [np.concatenate([end, nodes]) for end in (edges.row, edges.col)]
        weights = np.concatenate([edges.data, np.zeros(len(nodes))])
        return pa.table([*ends, weights], names=["source", "target", "weight"])
    if not in_memory.is_matrix(data):
        return in_memory.as_table(data)
    if isinstance(data, np.ndarray):
        columns = list(data.T) if data.ndim == 2 else []
    else:
        columns = [list(column) for column in zip(*data, strict=True)] or [[], []]
    if len(columns) not in (2, 3):
        raise InputError(
            "an edge list needs rows of (source, target) or (source, target, weight); "
            "give an adjacency matrix as a scipy sparse matrix"
        )
    return in_memory.as_table(dict(zip(("source", "target", "weight"), columns, strict=False)))


def with_array(table: pa.Table, name: str, values: Any) -> pa.Table:
    """Return `table` with a further column of `values`, which must hold one value for each row."""
    column = in_memory.as_table({name: values})[name]
    if len(column) != len(table):
        raise InputError(
            f"the array for {name} has {len(column):,} values, for {len(table):,} rows"
        )
    return table.append_column(name, column)


def group_members(table: pa.Table, group_by: str, origin: str) -> Mapping[str, Array]:
    """Map each distinct value of the column `group_by`, as JSON text, to its rows' numbers.

    `origin` is what an error message calls the table.
    """
    name = Schema(in_memory.describe(table), origin=origin).find(group_by).name
    return rows_by_group(with_paths(table, [name])[name])

"""Selecting from data in memory."""

from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import single_blas
from subsieve.columns import graph, in_memory
from subsieve.features.loading import (
    Loaded,
    with_extras,
)
from subsieve.plan.job import Job
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.report.assignments import IN_MEMORY, assignment_table
from subsieve.routes.batch import run_screened
from subsieve.routes.one_pass import OnePass, find_initial
from subsieve.selection import Selection


def select(
    data: Any,
    k: KLike = None,
    objective: ObjectiveLike = None,
    *,
    initial: Any = None,
    reference: Any = None,
    like: Any = None,
    against: Any = None,
    **options: Unpack[Options],
) -> Selection:
    """Pick up to k rows. The same rows in one file give the same picks from the command line.

    Args:
        data: An (n, d) array or sparse matrix, an Arrow table, a data frame, a dict of columns or
            a list of dicts. For `MaxCut` and `Revenue`: edges, or a sparse adjacency matrix.
        k: How many rows to pick at most, or a share of them: 0.1 or "10%". It may be left out
            with a `budget`, and to drop only duplicates or leaks: see `goal="distinct"`.
        objective: An `Objective` or a function of rows. By default the goal's, or `GraphCut()`.
        initial: Rows that are already chosen: their row numbers, the rows, or nodes.
        reference: Rows that stand in for all rows in the objective's sums.
        like: Rows that the picks should resemble, by the objective `Targeted`.
        against: Rows, such as a test set's. A row that matches one of them is dropped.
        options: The flags of `subsieve select`, with underscores: `goal="diverse"`, `seed=1`.

    Raises:
        InputError: An option or a row is bad.

    Example:
        >>> from subsieve import FeatureBased, select
        >>> select([[9, 0], [8, 0], [0, 4]], k=2, objective=FeatureBased()).indices
        array([0, 2])
    """
    job = Job.of(k, objective, options, like is not None, against is not None)
    with single_blas():
        loaded = Loaded(job, data)
        job = with_extras(job, initial, reference, loaded, like, against)
        job.check(sum(map(len, loaded.blocks)), job.reference and len(job.reference()))
        if job.one_pass:
            sieves = OnePass(job, initial=find_initial(job, loaded.blocks))
            for block in loaded.blocks:
                sieves.feed(job, block, loaded.usage)
            result = sieves.result(job)
        else:
            result = run_screened(job, loaded.blocks, loaded.usage)
    if job.network:
        names = result.picks.columns.get(PAYLOAD, pa.table({"node": pa.array([], pa.string())}))
        nodes = graph.node_table(names, loaded.numeric_nodes)
        return Selection(np.asarray(nodes["node"]), result.gains, nodes, result.report)
    indices = result.picks.tie.astype(np.int64)
    weights = result.weights if len(indices) or not job.weights else indices
    rows, assigned = _take(data, loaded.table, indices), Rows.concat(result.assigned)
    assigned = assigned.take(np.argsort(assigned.tie))
    assignments = assignment_table(assigned, IN_MEMORY) if job.assignments else None
    return Selection(indices, result.gains, rows, result.report, weights, assignments)


def _take(data: Any, table: pa.Table, indices: Array) -> Any:
    if sp.issparse(data):
        return data.tocsr()[indices]
    if isinstance(data, np.ndarray) or in_memory.is_polars(data):
        return data[indices]
    if isinstance(data, list | tuple):
        return [data[i] for i in indices]
    return data.iloc[indices] if hasattr(data, "iloc") else table.take(indices)

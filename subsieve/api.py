"""Selecting from data in memory: all at once, or batch by batch."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import single_blas
from subsieve.columns import graph, in_memory
from subsieve.errors import InputError
from subsieve.features.extractor import Extractor
from subsieve.features.loading import (
    Loaded,
    batch_extractor,
    extract,
    table_of,
    with_extras,
    with_words,
)
from subsieve.plan.job import Job
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.report.assignments import IN_MEMORY, assignment_table
from subsieve.routes.batch import run_screened
from subsieve.routes.one_pass import OnePass, find_initial


@dataclass(frozen=True)
class Selection:
    """The picks, best first.

    Attributes:
        indices: Their row numbers, from 0. For an edge list, the nodes themselves.
        gains: What each adds to those before it.
        rows: The picked rows: in the form of the input from `select`, and as an Arrow table from
            `Stream` or for an edge list.
        report: The same fields as the JSON report.
        weights: How many rows are nearest to each, with `weights=True` or a goal that gives them.
        assignments: With `assignments=True`, what became of each row: an Arrow table in the
            input's order, of `_status`, `_match_file`, `_match_row`, `_match_rank` and `_distance`.
    """

    indices: Array
    gains: Array
    rows: Any = dataclasses.field(repr=False)
    report: dict[str, Any] = dataclasses.field(repr=False)
    weights: Array | None = dataclasses.field(default=None, repr=False)
    assignments: pa.Table | None = dataclasses.field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def value(self) -> float:
        """The objective of the picks: exact, unless the report has `value_is_estimate`."""
        return float(self.report["value"])

    @property
    def upper_bound(self) -> float | None:
        """A number that no k rows can exceed."""
        bound: float | None = self.report["upper_bound"]
        return bound

    @property
    def guarantee(self) -> float | None:
        """The share of the optimum that is proved in expectation, if the proof covers this run."""
        share: float | None = self.report["guarantee"]
        return share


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


class Stream:
    """The one-pass algorithm, fed batch by batch. It holds its sieves' rows, and a small sample.

    It takes the arguments of `select`, without the data. An objective that depends on all rows
    needs a `reference`. Edge lists are not streams of rows: pass them to `select`.

    Example:
        >>> from subsieve import FeatureBased, Stream
        >>> stream = Stream(k=2, objective=FeatureBased())
        >>> stream.add([[9, 0], [8, 0]]).add([[0, 4]]).result().indices
        array([0, 2])
    """

    def __init__(
        self,
        k: KLike,
        objective: ObjectiveLike = None,
        *,
        initial: Any = None,
        reference: Any = None,
        like: Any = None,
        **options: Unpack[Options],
    ) -> None:
        job = Job.of(k, objective, {**options, "one_pass": True}, like is not None)
        if job.network:
            raise InputError("an edge list must be grouped first: use select(one_pass=True)")
        self._job = with_extras(job, initial, reference, like=like)
        self._job.check(None, self._job.reference and len(self._job.reference()))
        self._state = OnePass(self._job)
        self._extractor: Extractor | None = None
        self._no_rows = pa.table({})

    def add(self, data: Any) -> "Stream":
        """Take the next rows. If one is bad, none of them is taken."""
        table = table_of(self._job, data)
        if not len(table):
            return self
        extractor = batch_extractor(self._job, data, table, self._extractor)
        first = self._state.summary.rows
        with single_blas():
            for block in extract(extractor, with_words(extractor, data, table), first_row=first):
                own = table.slice(int(block.tie[0]) - first, len(block))
                self._state.feed(self._job, block.adding(payload=own), extractor.usage())
        self._extractor, self._no_rows = extractor, table.schema.empty_table()
        return self

    def result(self) -> Selection:
        """The picks among the rows so far, numbered in order of arrival. More may follow."""
        with single_blas():
            result = self._state.result(self._job)
        picks = result.picks
        rows = picks.columns.get(PAYLOAD, self._no_rows)
        return Selection(picks.tie.astype(np.int64), result.gains, rows, result.report)


def _take(data: Any, table: pa.Table, indices: Array) -> Any:
    if sp.issparse(data):
        return data.tocsr()[indices]
    if isinstance(data, np.ndarray) or in_memory.is_polars(data):
        return data[indices]
    if isinstance(data, list | tuple):
        return [data[i] for i in indices]
    return data.iloc[indices] if hasattr(data, "iloc") else table.take(indices)

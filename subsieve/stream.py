"""Selecting from data that arrives batch by batch."""

from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from subsieve.base.rows import PAYLOAD
from subsieve.base.threads import single_blas
from subsieve.errors import InputError
from subsieve.features.extractor import Extractor
from subsieve.features.loading import (
    batch_extractor,
    extract,
    table_of,
    with_extras,
    with_words,
)
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.plan.planning import check_job, given_sides, plan_job
from subsieve.routes.one_pass import OnePass
from subsieve.selection import Selection


class Stream:
    """The one-pass algorithm, fed batch by batch. It holds its sieves' rows, and a sample.

    It takes the arguments of `select`, without the data. An objective that depends on all rows
    needs a `goal` or a `reference`. Edge lists are not streams of rows: pass them to `select`.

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
        job = plan_job(
            k, objective, {**options, "one_pass": True}, given_sides(reference=reference, like=like)
        )
        if job.edge_list_objective:
            raise InputError("an edge list must be grouped first: use select(one_pass=True)")
        self._job = with_extras(job, initial, reference, like=like)
        check_job(self._job, None, self._job.sides.reference and len(self._job.sides.reference()))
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
                own = table.slice(int(block.position[0]) - first, len(block))
                self._state.feed(self._job, block.adding(payload=own), extractor.usage())
        self._extractor, self._no_rows = extractor, table.schema.empty_table()
        return self

    def result(self) -> Selection:
        """The picks among the rows so far, numbered in order of arrival. More may follow."""
        with single_blas():
            result = self._state.result(self._job)
        picks = result.picks
        rows = picks.columns.get(PAYLOAD, self._no_rows)
        indices = picks.position.astype(np.int64)
        weights = result.weights if len(indices) or not self._job.output.weights else indices
        return Selection(indices, result.gains, rows, dict(result.report), weights)

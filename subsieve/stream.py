"""`Stream`, which picks rows from data that arrives batch by batch, without Apache Beam."""

from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from subsieve.base.rows import PAYLOAD
from subsieve.base.threads import single_blas
from subsieve.columns import in_memory
from subsieve.columns.paths import with_paths
from subsieve.errors import InputError
from subsieve.features.extractor import Extractor
from subsieve.features.loading import extract, with_words
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.features.memory_tables import table_of
from subsieve.plan.job import Job
from subsieve.plan.options import KLike, ObjectiveLike, Options
from subsieve.plan.planning import check_job, given_sides, plan_job
from subsieve.routes.one_pass import OnePass
from subsieve.selection import Selection


class Stream:
    """Picks up to k rows from data that arrives batch by batch, and sees each row only once.

    Call `add` with each batch, and `result` whenever you want the picks so far. The stream keeps
    only the rows that may still be picked, and a random sample.

    Some objectives, such as the default `GraphCut()`, compare the picks with all rows, which a
    stream does not keep. For those, either pass a sample of the data as `reference`, or set the
    option `goal`, and the stream uses a sample of its own.

    Args:
        k: The most rows to pick. It must be a count, and not a share such as "10%".
        objective: What to maximize, as for `select`. For a graph's edge list, use `select` instead.
        initial: Rows that are already chosen, given as rows and not as row numbers.
        reference: A sample of rows that stands for the whole stream when the picks are scored.
        like: Rows that the picks should resemble.
        options: The options of `select` that work in one pass, such as `vector="embedding"` or
            `seed=1`. The option `goal` says what the picks are for, as in `goal="representative"`.
            See `help(select)`.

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
        self._job = with_sides_in_memory(job, initial=initial, reference=reference, like=like)
        check_job(self._job, None, self._job.sides.reference and len(self._job.sides.reference()))
        self._state = OnePass(self._job)
        self._extractor: Extractor | None = None
        self._no_rows = pa.table({})

    def add(self, data: Any) -> "Stream":
        """Feed the next batch of rows to the stream, and return the stream.

        `data` may be an array, an Arrow table, a data frame, a dict of columns, or a list of dicts
        or texts. If a row is bad, InputError is raised and no row of the batch is taken.
        """
        table = table_of(self._job, data)
        if not len(table):
            return self
        extractor = _batch_extractor(self._job, data, table, self._extractor)
        first = self._state.summary.rows
        with single_blas():
            for block in extract(extractor, with_words(extractor, data, table), first_row=first):
                cells = table.slice(int(block.position[0]) - first, len(block))
                self._state.feed(self._job, block.adding(payload=cells), extractor.usage())
        self._extractor, self._no_rows = extractor, table.schema.empty_table()
        return self

    def result(self) -> Selection:
        """Return the picks among the rows so far. More rows may be added afterwards.

        The `indices` number the rows from 0 in order of arrival, and `rows` is an Arrow table.
        """
        with single_blas():
            result = self._state.result(self._job)
        picks = result.picks
        rows = picks.columns.get(PAYLOAD, self._no_rows)
        indices = picks.position.astype(np.int64)
        weights = result.weights if len(indices) or not self._job.output.weights else indices
        return Selection(indices, result.gains, rows, dict(result.report), weights)


def _batch_extractor(job: Job, data: Any, table: pa.Table, last: Extractor | None) -> Extractor:
    """Return the `Extractor` that turns the columns of a stream's next batch into features.

    `table` is the batch `data` as an Arrow table, and `last` is the previous batch's extractor.
    Raise InputError if the batch does not fit the earlier ones, for example if it lacks their
    column of vectors.
    """
    # The columns of a raw table are encoded as features only later. They may differ between
    # batches, so each batch of a raw table gets a new extractor.
    if last is None or last.takes_cells:
        columns, bare = in_memory.describe(table), in_memory.is_matrix(data)
        current = Extractor.of(job, columns, bare=bare, partial=True)
        if last is not None and current.shape() != last.shape():
            raise InputError(
                f"this batch has {current.shape()}, but the others have {last.shape()}"
            )
        return current
    for column in last.wanted().keys() - with_paths(table, last.wanted()).column_names:
        raise InputError(f"this batch has no column {column!r}")
    return last

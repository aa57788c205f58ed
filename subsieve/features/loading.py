"""From data in memory to extracted blocks: the input, the reference and the initial rows."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, spans
from subsieve.base.hashing import label_codes, seeded
from subsieve.base.rows import BLOCK_BYTES, Rows
from subsieve.base.threads import parallel_map
from subsieve.columns import graph, in_memory, text
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.columns.group_names import rows_by_group
from subsieve.columns.initial import InitialRows
from subsieve.columns.paths import with_paths
from subsieve.columns.plain import PlainColumns
from subsieve.columns.schema import Schema
from subsieve.errors import BadRow, InputError
from subsieve.features.extractor import Extractor
from subsieve.features.matrices import precomputed
from subsieve.features.usage import ColumnUsage
from subsieve.objectives.against import AgainstRows
from subsieve.plan.deduplication import DeduplicationByMatch
from subsieve.plan.job import Job


def extract(
    extractor: Extractor, table: pa.Table, origin: str | None = None, first_row: int = 0
) -> list[Rows]:
    """A table as blocks, whose `position` is the row number. The first bad row is an error."""
    table = with_paths(table, extractor.wanted())
    table = table.select(list(extractor.wanted()) or table.column_names[:1])

    def block(span: slice) -> Rows:
        start = first_row + span.start
        rows, faults = extractor.rows(table[span], np.arange(start, first_row + span.stop))
        for index, (column, reason) in faults.items():
            raise InputError(str(BadRow(reason, column, origin, start + index)))
        return rows

    step = BLOCK_BYTES * len(table) // max(table.nbytes, 1)
    step = min(step, text.BLOCK_ROWS) if extractor.embeds else step
    return list(parallel_map(block, spans(len(table), step), step < len(table)))


def table_of(job: Job, data: Any) -> pa.Table:
    """Data in memory as a table. A plain list of strings becomes a column to embed."""
    listed = isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)
    if listed and (job.task.space() or job.search.matching):
        first = next((each for each in data if each is not None), None)
        if isinstance(first, str) or (job.reading.image and isinstance(first, bytes)):
            return in_memory.as_table({job.reading.image or job.reading.text or "text": list(data)})
    return in_memory.as_table(data)


def with_words(extractor: Extractor, data: Any, table: pa.Table) -> pa.Table:
    """The table of `data`, with the words restored that `as_table` made NaN among numbers."""
    plain = (field for _, field in extractor.fields if isinstance(field, PlainColumns))
    for name in {name for field in plain for name, _ in field.roles} & {*table.column_names}:
        if table[name].type != pa.float64() or not pc.any(pc.is_nan(table[name])).as_py():
            continue
        if isinstance(data, list | tuple):
            values = [in_memory.as_record(row).get(name) for row in data]
        else:
            python = isinstance(data, Mapping) or hasattr(data, "iloc")
            values = list(data[name]) if python and name in data else []
        if any(isinstance(value, str) for value in values):
            words = pa.array([None if value is None else str(value) for value in values])
            table = table.set_column(table.column_names.index(name), name, words)
    return table


def batch_extractor(job: Job, data: Any, table: pa.Table, last: Extractor | None) -> Extractor:
    """The extractor for a stream's next batch. Only plain columns may come and go."""
    if last is None or last.takes_cells:
        columns, bare = in_memory.describe(table), in_memory.is_matrix(data)
        own = Extractor.of(job, columns, bare=bare, partial=True)
        if last is not None and own.shape() != last.shape():
            raise InputError(f"this batch has {own.shape()}, but the others have {last.shape()}")
        return own
    for column in last.wanted().keys() - with_paths(table, last.wanted()).column_names:
        raise InputError(f"this batch has no column {column!r}")
    return last


class LoadedInput:
    """The input of a job, as blocks, with the extractor that made them.

    A table beside the input has an `origin`. `arrays` are further columns, by their names.

    Attributes:
        groups: The numbers of the rows of each value of `group_by`.
    """

    def __init__(
        self,
        job: Job,
        data: Any,
        origin: str | None = None,
        partial: bool = False,
        arrays: Mapping[str, Any] | None = None,
        group_by: str | None = None,
    ) -> None:
        self.bare = in_memory.is_matrix(data) and not job.edge_list_objective
        self.table = _edge_table(data) if job.edge_list_objective else table_of(job, data)
        for name, values in (arrays or {}).items():
            self.table = _with_array(self.table, name, values)
        self.groups: Mapping[str, Array] = {}
        self.blocks: list[Rows] = []
        self.extractor: Extractor | None = None
        self.numeric_nodes = True
        if not len(self.table):
            return
        columns = in_memory.describe(self.table)
        self.numeric_nodes = all(column.kind == "number" for column in columns)
        reserved = [*filter(None, [group_by]), *(arrays or ())]
        self.extractor = Extractor.of(
            job, columns, origin or "the input", reserved, self.bare, partial, origin
        )
        if group_by is not None:
            self.groups = _groups(self.table, group_by, "the input")
        self.blocks = extract(self.extractor, with_words(self.extractor, data, self.table), origin)
        if job.edge_list_objective:
            self.blocks = list(
                graph.nodes_of(self.blocks, job.edge_list_objective.directed, job.search.seed)
            )

    @property
    def embeds(self) -> bool:
        return self.extractor is not None and self.extractor.embeds

    @property
    def usage(self) -> ColumnUsage:
        return self.extractor.usage() if self.extractor else ColumnUsage()


def _with_array(table: pa.Table, name: str, values: Any) -> pa.Table:
    column = in_memory.as_table({name: values})[name]
    if len(column) != len(table):
        raise InputError(
            f"the array for {name} has {len(column):,} values, for {len(table):,} rows"
        )
    return table.append_column(name, column)


def _groups(table: pa.Table, group_by: str, origin: str) -> Mapping[str, Array]:
    name = Schema(in_memory.describe(table), origin=origin).find(group_by).name
    return rows_by_group(with_paths(table, [name])[name])


def with_initial_in_groups(job: Job, given: Any, group_by: str) -> Job:
    """Initial rows that were `given` whole each go to their own group."""
    if job.sides.initial is None or not (whole := job.sides.initial().rows):
        return job
    groups = _groups(table_of(job, given), group_by, "initial")
    initial = InitialRows.of_rows(
        {n: whole[""].take(own) for n, own in groups.items()}, bool(job.reading.id_column)
    )
    return job.with_sides(initial=functools.partial(_same, initial))


def with_extras(
    job: Job,
    initial: Any,
    reference: Any,
    main: LoadedInput | None = None,
    like: Any = None,
    against: Any = None,
) -> Job:
    """The job with the rows beside its input. Row numbers refer to `main`."""
    if against is not None:
        job = job.with_sides(against=functools.partial(_same, _against(job, against, main)))
    for name, given in (("reference", reference), ("like", like)):
        if given is not None:
            rows = _side_rows(job.with_reading(id_column=None), given, name, main)
            if not len(rows):
                raise InputError(f"{'the reference' if given is reference else name} has no rows")
            job = job.with_sides(**{name: functools.partial(_same, rows)})
    if job.has_matrix:
        if main is None:
            raise InputError("a precomputed matrix needs its rows in order: use select or a file")
        if main.extractor is not None:
            whole = Rows.concat(main.blocks), main.extractor, main.table.column_names
            job = job.with_sides(precomputed=functools.partial(_same, precomputed(job, *whole)))
    if initial is not None and _length(initial):
        job = job.with_sides(initial=functools.partial(_same, _initial(job, initial, main)))
    return job


def with_initial_by_group(job: Job, initial: Mapping[str, Any]) -> Job:
    if not initial:
        return job
    parts = {group: _initial(job, given, None) for group, given in initial.items()}
    if job.edge_list_objective:
        raise InputError("initial nodes cannot be given for each key")
    whole = InitialRows.of_rows(
        {g: part.rows[""] for g, part in parts.items()}, bool(job.reading.id_column)
    )
    return job.with_sides(initial=functools.partial(_same, whole))


def _initial(job: Job, given: Any, main: LoadedInput | None) -> InitialRows:
    flat = isinstance(given, np.ndarray | list | tuple | range) and np.isscalar(given[0])
    if job.edge_list_objective:
        nodes = pa.array(given) if flat else in_memory.as_table(given)["node"]
        return InitialRows("key", seeded(label_codes(nodes), job.search.seed), nodes.to_pylist())
    if not flat or (
        isinstance(given[0], str | bytes)
        and (job.reading.text or job.reading.image or job.search.matching or (main and main.embeds))
    ):
        rows = _side_rows(job, given, "initial", main)
        return InitialRows.of_rows({"": rows}, by_id=job.reading.id_column is not None)
    numbers = np.asarray(given)
    if main is None or numbers.dtype.kind not in "iu":
        raise InputError("initial must hold whole rows or, in select, row numbers")
    return InitialRows("position", numbers.astype(np.uint64), numbers.tolist())


def _against(job: Job, data: Any, main: LoadedInput | None) -> AgainstRows:
    """These rows need only the columns that are compared."""
    if not len(table := table_of(job, data)):
        raise InputError("against has no rows")
    if main is None or main.extractor is None:
        scored = DeduplicationByMatch(score_column=getattr(job.task, "score_column", None))
        if job.reading.id_column and job.reading.id_column in table.column_names:
            data = table.drop_columns(job.reading.id_column)
        job = dataclasses.replace(job, task=scored).with_reading(id_column=None)
        return AgainstRows(Rows.concat(LoadedInput(job, data, "against").blocks).only(MATCH_VALUES))
    extractor = main.extractor.for_side(None).only(MATCH_VALUES)
    if table.num_columns == len(extractor.wanted()) == 1:
        table = table.rename_columns(list(extractor.wanted()))
    return AgainstRows(_extracted(extractor, table, "against"))


def _side_rows(job: Job, data: Any, name: str, main: LoadedInput | None) -> Rows:
    if main is None or main.extractor is None:
        return Rows.concat(LoadedInput(job, data, name, partial=name == "initial").blocks)
    table = table_of(job, data)
    if name == "like" and not len(table):
        return Rows()
    if main.extractor.takes_cells and isinstance(data, list | tuple) and name == "initial":
        for column in main.extractor.features():  # dicts may leave their gaps out
            if column not in table.column_names:
                table = table.append_column(column, pa.nulls(len(table)))
    extractor = main.extractor.for_side(job.reading.id_column and main.extractor.id_column)
    if name == "initial":
        extractor = extractor.without_lacking_scores(table.column_names.__contains__)
    return _extracted(extractor, with_words(extractor, data, table), name)


def _extracted(extractor: Extractor, table: pa.Table, name: str) -> Rows:
    table = with_paths(table, extractor.wanted())
    for column in sorted(extractor.wanted().keys() - table.column_names):
        raise InputError(f"{name} has no column {column!r}")
    return Rows.concat(extract(extractor, table, name))


def _edge_table(data: Any) -> pa.Table:
    """A sparse adjacency matrix, rows of (source, target[, weight]), or a table of them."""
    if sp.issparse(data):
        if data.shape[0] != data.shape[1]:
            raise InputError(f"an adjacency matrix must be square, not {data.shape}")
        edges, nodes = sp.coo_array(data), np.arange(data.shape[0])  # a loop adds a lone node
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


def _length(data: Any) -> int:
    return int(data.shape[0] if sp.issparse(data) else len(data))


def _same(value: Any) -> Any:
    return value

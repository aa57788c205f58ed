"""Extracts the features of data in memory, as the blocks of rows that a job works on.

`LoadedInput` does so for the whole input of `select`. `extract` does so for one table, such as a
batch of a `Stream` or a test set.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, spans
from subsieve.base.rows import BLOCK_BYTES, Rows
from subsieve.base.threads import parallel_map
from subsieve.columns import graph, in_memory, text
from subsieve.columns.paths import with_paths
from subsieve.columns.plain import PlainColumns
from subsieve.columns.row_text import RowText
from subsieve.errors import BadRow, InputError
from subsieve.features.extractor import Extractor
from subsieve.features.memory_tables import edge_table, group_members, table_of, with_array
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job


class LoadedInput:
    """A job's input in memory, both as an Arrow table and as blocks of extracted features.

    Args:
        job: The job, which says what to extract.
        data: The input, in any form that `select` accepts in memory.
        arrays: Further columns by their names, such as an array of scores. They are not features.
        group_by: The column whose values each get a selection of their own.

    Attributes:
        table: The input with the columns of `arrays`.
        blocks: The extracted rows, or the nodes of an edge list.
        extractor: How the columns became features, or None if the input is empty.
        groups: The row numbers of each value of `group_by`.
        numeric_nodes: For an edge list, whether its nodes are numbers.
    """

    def __init__(
        self,
        job: Job,
        data: Any,
        arrays: Mapping[str, Any] | None = None,
        group_by: str | None = None,
    ) -> None:
        self.table = edge_table(data) if job.edge_list_objective else table_of(job, data)
        for name, values in (arrays or {}).items():
            self.table = with_array(self.table, name, values)
        self.group_by = group_by
        self.groups: Mapping[str, Array] = {}
        self.blocks: list[Rows] = []
        self.extractor: Extractor | None = None
        self.numeric_nodes = True
        if not len(self.table):
            return
        columns = in_memory.describe(self.table)
        self.numeric_nodes = all(column.kind == "number" for column in columns)
        reserved = [*filter(None, [group_by]), *(arrays or ())]
        bare = in_memory.is_matrix(data) and not job.edge_list_objective
        self.extractor = Extractor.of(job, columns, reserved=reserved, bare=bare)
        if group_by is not None:
            self.groups = group_members(self.table, group_by, "the input")
        self.blocks = extract(self.extractor, with_words(self.extractor, data, self.table))
        if job.edge_list_objective:
            self.blocks = list(
                graph.nodes_of(self.blocks, job.edge_list_objective.directed, job.search.seed)
            )

    @property
    def usage(self) -> ColumnUsage:
        """Which columns of the input became features, and which were left out."""
        return self.extractor.usage() if self.extractor else ColumnUsage()


def extract(
    extractor: Extractor, table: pa.Table, origin: str | None = None, first_row: int = 0
) -> list[Rows]:
    """Return the features of a table's rows as blocks, or raise InputError for the first bad row.

    The rows' positions count up from `first_row`. `origin` is what the error calls the table.
    """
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


def with_words(extractor: Extractor, data: Any, table: pa.Table) -> pa.Table:
    """Return `table` with the text cells, such as "5 kg", put back that its conversion lost.

    `table` is the Python `data` converted to Arrow, which turns text in a mostly numeric column
    into NaN. Only columns that `extractor` reads as features or compares are repaired.
    """
    # Only these two kinds of field can use such text, so the columns of others are left alone.
    names: set[str] = set()
    for _, field in extractor.fields:
        if isinstance(field, PlainColumns):
            names.update(name for name, _ in field.roles)
        elif isinstance(field, RowText):
            names.update(field.wanted())
    for name in names & {*table.column_names}:
        if table[name].type != pa.float64() or not pc.any(pc.is_nan(table[name])).as_py():
            continue
        if isinstance(data, list | tuple):
            values = [in_memory.as_record(row).get(name) for row in data]
        else:
            is_python = isinstance(data, Mapping) or hasattr(data, "iloc")
            values = list(data[name]) if is_python and name in data else []
        if any(isinstance(value, str) for value in values):
            words = pa.array([None if value is None else str(value) for value in values])
            table = table.set_column(table.column_names.index(name), name, words)
    return table

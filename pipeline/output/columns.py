"""The columns that the rows get on their way out."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pyarrow as pa

from subsieve.base.arrow import is_text
from subsieve.columns.number_syntax import read_numbers, trim_cells
from subsieve.columns.schema import ADDED_COLUMNS


def with_added(
    table: pa.Table, index: pa.Table, files: pa.Array, rows: pa.Array, weighted: bool
) -> pa.Table:
    """The rows with their rank, gain, file, row number and perhaps weight."""
    added = dict(zip(ADDED_COLUMNS, (index["rank"], index["gain"], files, rows), strict=True))
    added |= {"_weight": index["weight"]} if weighted else {}
    return appended(table, added)


def as_given(table: pa.Table) -> pa.Table:
    """Rows that `with_added` gave, without what it added."""
    return table.select(range(table.schema.get_all_field_indices(ADDED_COLUMNS[0])[-1]))


def appended(table: pa.Table, added: Mapping[str, Any]) -> pa.Table:
    table = table.replace_schema_metadata().rename_columns(_free_names(table.column_names, added))
    for name, column in added.items():
        table = table.append_column(name, column) if table.num_columns else pa.table({name: column})
    return table.combine_chunks()


def as_numbers(table: pa.Table, names: Collection[str], decimal: str | None = None) -> pa.Table:
    """These text columns as numbers, but for any that would lose something, such as a unit."""
    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if name in names and is_text(column.type):
            cells = trim_cells(column.cast(pa.large_string()).combine_chunks(), strict=True)
            numbers = read_numbers(cells, decimal, lossless=True)
            if numbers.null_count == cells.null_count:
                table = table.set_column(i, name, numbers)
    return table


def as_integers(table: pa.Table) -> pa.Table:
    """Columns of floats as integers, but for any that holds a fraction or a huge number."""
    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if column.type == pa.float64():
            with contextlib.suppress(pa.ArrowInvalid):
                table = table.set_column(i, name, column.cast(pa.int64()))
    return table


def _free_names(names: Sequence[str], ours: Collection[str]) -> list[str]:
    """An input column named like one of ours gets "_input" at its end."""
    taken, free = {*names, *ours}, []
    for name in names:
        if name in ours:
            while name in taken:
                name += "_input"
            taken.add(name)
        free.append(name)
    return free

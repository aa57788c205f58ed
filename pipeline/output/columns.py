"""Adds the result columns, such as `_rank` and `_gain`, to the rows that are written out.

The command and `subsieve.select` both use this module on the picked rows. It also converts text
columns that served as numeric features to numeric types, where that loses nothing.
"""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pyarrow as pa

from subsieve.base.arrow import is_text
from subsieve.columns.number_syntax import read_numbers, trim_cells
from subsieve.columns.schema import ADDED_COLUMNS


def with_result_columns(
    table: pa.Table, index: pa.Table, files: pa.Array, rows: pa.Array, weighted: bool
) -> pa.Table:
    """Return the picked rows with the columns `_rank`, `_gain`, `_file` and `_row` appended.

    Args:
        table: The picked rows, with the input's columns.
        index: The columns "rank", "gain" and perhaps "weight", with one row for each row of
            `table`.
        files: The path of the file that each row came from.
        rows: Each row's number in its file.
        weighted: Whether to append `_weight` too.
    """
    added = dict(zip(ADDED_COLUMNS, (index["rank"], index["gain"], files, rows), strict=True))
    added |= {"_weight": index["weight"]} if weighted else {}
    return append_columns(table, added)


def without_result_columns(table: pa.Table) -> pa.Table:
    """Return picked rows without the added `_rank`, `_gain`, `_file`, `_row` and `_weight`."""
    return table.select(range(table.schema.get_all_field_indices(ADDED_COLUMNS[0])[-1]))


def append_columns(table: pa.Table, added: Mapping[str, Any]) -> pa.Table:
    """Return `table` with the columns of `added` at its end, and without its schema's metadata.

    An existing column with the name of an added column gets the suffix "_input".
    """
    table = table.replace_schema_metadata().rename_columns(_free_names(table.column_names, added))
    for name, column in added.items():
        table = table.append_column(name, column) if table.num_columns else pa.table({name: column})
    return table.combine_chunks()


def as_numbers(table: pa.Table, names: Collection[str], decimal: str | None = None) -> pa.Table:
    """Return `table` with the text columns `names` converted to float64, where nothing is lost.

    A column stays text if any cell has a unit, a leading zero or anything else that a float would
    drop. `decimal` is the decimal mark of the file that the rows came from, if known.
    """
    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if name in names and is_text(column.type):
            cells = trim_cells(column.cast(pa.large_string()).combine_chunks(), strict=True)
            numbers = read_numbers(cells, decimal, lossless=True)
            if numbers.null_count == cells.null_count:
                table = table.set_column(i, name, numbers)
    return table


def as_integers(table: pa.Table) -> pa.Table:
    """Return `table` with each float64 column converted to int64, if all its values fit exactly."""
    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if column.type == pa.float64():
            with contextlib.suppress(pa.ArrowInvalid):
                table = table.set_column(i, name, column.cast(pa.int64()))
    return table


def _free_names(names: Sequence[str], reserved: Collection[str]) -> list[str]:
    """Return the column names, with "_input" appended to each name that is in `reserved`.

    The suffix is repeated until the name is unique.
    """
    taken, free = {*names, *reserved}, []
    for name in names:
        if name in reserved:
            while name in taken:
                name += "_input"
            taken.add(name)
        free.append(name)
    return free

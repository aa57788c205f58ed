"""The columns that the picks get."""

from collections.abc import Sequence

import pyarrow as pa

from subsieve.fields.layout import ADDED_COLUMNS


def with_added(table: pa.Table, *added: pa.Array | pa.ChunkedArray) -> pa.Table:
    """The rows with their rank, gain, file and row number."""
    table = table.replace_schema_metadata().rename_columns(_free_names(table.column_names))
    for name, column in zip(ADDED_COLUMNS, added, strict=True):
        table = table.append_column(name, column) if table.num_columns else pa.table({name: column})
    return table.combine_chunks()


def _free_names(names: Sequence[str]) -> list[str]:
    """An input column named like one of ours gets "_input" at its end."""
    taken, free = {*names, *ADDED_COLUMNS}, []
    for name in names:
        if name in ADDED_COLUMNS:
            while name in taken:
                name += "_input"
            taken.add(name)
        free.append(name)
    return free

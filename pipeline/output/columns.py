"""The columns that the picks get."""

from collections.abc import Collection, Sequence

import pyarrow as pa

from subsieve.fields.layout import ADDED_COLUMNS


def with_added(
    table: pa.Table, index: pa.Table, files: pa.Array, rows: pa.Array, weighted: bool
) -> pa.Table:
    """The rows with their rank, gain, file, row number and perhaps weight."""
    added = dict(zip(ADDED_COLUMNS, (index["rank"], index["gain"], files, rows), strict=True))
    added |= {"_weight": index["weight"]} if weighted else {}
    table = table.replace_schema_metadata().rename_columns(_free_names(table.column_names, added))
    for name, column in added.items():
        table = table.append_column(name, column) if table.num_columns else pa.table({name: column})
    return table.combine_chunks()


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

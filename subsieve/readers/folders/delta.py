"""The live files of a Delta Lake table, as the `deltalake` library reads them from its log."""

import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from subsieve.errors import InputError
from subsieve.readers.core.files import File, blaming
from subsieve.readers.core.model import FolderValues
from subsieve.readers.core.stores import is_local


def live_files(folder: str, log: Sequence[str]) -> tuple[int, dict[str, FolderValues]]:
    """Return the table's version, and its files with their partition values.

    Each also has a null for every other column, as a column may be younger than a file.
    """
    shown = folder or os.curdir
    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{shown}: is a Delta Lake table, whose files may hold deleted rows; "
            "reading it needs `pip install 'subsieve[delta]'`"
        ) from None
    with tempfile.TemporaryDirectory(prefix="subsieve-") as copy:
        if not is_local(folder):  # so that the library needs no access to the store of its own
            _copy_log(folder, log, copy)
        try:
            table = deltalake.DeltaTable(os.path.realpath(shown) if is_local(folder) else copy)
            _check_features(shown, table)
            added = pa.table(table.get_add_actions(flatten=True))
        except InputError:
            raise
        except Exception as error:  # the library's errors have no common class
            detail = re.sub(r"\x1b\[\d+m", "", " ".join(str(error).split()))[:300]
            raise InputError(f"{shown}: its Delta Lake log cannot be read: {detail}") from error
        keys, version = table.metadata().partition_columns, table.version()
        schema = pa.schema(table.schema().to_arrow())
    nulls = {field.name: pa.scalar(None, field.type) for field in schema if field.name not in keys}
    partitions: dict[tuple[str | None, ...], FolderValues] = {}  # shared, as tables may be wide
    values = {key: added[f"partition.{key}"].cast(pa.string()).to_pylist() for key in keys}
    files: dict[str, FolderValues] = {}
    for n, path in enumerate(map(unquote, added["path"].to_pylist())):
        if re.match(r"\w+:/|/", path):
            raise InputError(f"{shown}: is a shallow clone; read the Delta Lake table of {path}")
        own = tuple(values[key][n] for key in keys)
        if own not in partitions:
            partitions[own] = nulls | dict(zip(keys, own, strict=True))
        files[folder + path] = partitions[own]
    return version, files


def _check_features(folder: str, table: Any) -> None:
    """Refuse a table whose files, read as they are, are not its rows."""
    settings = table.metadata().configuration
    used = None
    if settings.get("delta.columnMapping.mode", "none") != "none":
        used = "column mapping"
    elif "deletionVectors" in (table.protocol().reader_features or ()):
        used = "deletion vectors" if table.deletion_vectors().read_all().num_rows else None
    if used:
        raise InputError(f"{folder}: this Delta Lake table uses {used}; export it to Parquet")


def _copy_log(folder: str, log: Sequence[str], copy: str) -> None:
    """Copy the log, starting at the last checkpoint that is a single file."""
    names = [path[len(folder + "_delta_log/") :] for path in log]
    start = max(
        (n[:20] for n in names if re.fullmatch(r"\d{20}\.checkpoint\.parquet", n)), default=""
    )
    for name in names:
        if re.fullmatch(r"(\d{20}|_sidecars/\w)[\w.-]*", name) and name >= start:
            path, target = f"{folder}_delta_log/{name}", os.path.join(copy, "_delta_log", name)
            os.makedirs(os.path.dirname(target), exist_ok=True)
            with blaming(path), File.at(path).open() as stored, open(target, "wb") as file:
                shutil.copyfileobj(stored, file, 8 << 20)

"""Lists the files that make up the current version of a Delta Lake table.

A table's folder also keeps the files of older versions, so only the table's log can tell which
files are live. `lakes.py` calls `live_files`, which reads the log with the optional `deltalake`
library. The data files themselves are then read as ordinary Parquet.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from subsieve.errors import InputError
from subsieve.readers.core.files import File, reporting_read_errors
from subsieve.readers.core.model import FolderValues
from subsieve.readers.core.stores import is_local


def live_files(folder: str, log: Sequence[str]) -> tuple[int, dict[str, FolderValues]]:
    """Return a Delta Lake table's current version number, and the data files of that version.

    `log` holds the paths of the files in the table's `_delta_log` folder. In the result, each data
    file maps to its values of the table's partition columns. Each file also gets a null of the
    right Arrow type for every other column. That null fills the column if the column was added
    after the file was written.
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
        # The library reads a local copy of a remote log, so it needs no credentials for the store.
        if not is_local(folder):
            _copy_log(folder, log, copy)
        try:
            table = deltalake.DeltaTable(os.path.realpath(shown) if is_local(folder) else copy)
            _check_features(shown, table)
            added = pa.table(table.get_add_actions(flatten=True))
        except InputError:
            raise
        except Exception as error:  # The library's errors have no common base class.
            detail = re.sub(r"\x1b\[\d+m", "", " ".join(str(error).split()))[:300]
            raise InputError(f"{shown}: its Delta Lake log cannot be read: {detail}") from error
        keys, version = table.metadata().partition_columns, table.version()
        schema = pa.schema(table.schema().to_arrow())
    nulls = {field.name: pa.scalar(None, field.type) for field in schema if field.name not in keys}
    # Files with equal partition values share one dict, because a table may have many columns.
    partitions: dict[tuple[str | None, ...], FolderValues] = {}
    values = {key: added[f"partition.{key}"].cast(pa.string()).to_pylist() for key in keys}
    files: dict[str, FolderValues] = {}
    for n, path in enumerate(map(unquote, added["path"].to_pylist())):
        if re.match(r"\w+:/|/", path):
            raise InputError(f"{shown}: is a shallow clone; read the Delta Lake table of {path}")
        partition_values = tuple(values[key][n] for key in keys)
        if partition_values not in partitions:
            partitions[partition_values] = nulls | dict(zip(keys, partition_values, strict=True))
        files[folder + path] = partitions[partition_values]
    return version, files


def _check_features(folder: str, table: Any) -> None:
    """Raise an `InputError` if a Delta Lake table cannot be read correctly as plain Parquet files.

    That is the case with column mapping, which renames columns, and with deletion vectors, which
    mark rows as deleted without rewriting the files.
    """
    settings = table.metadata().configuration
    used = None
    if settings.get("delta.columnMapping.mode", "none") != "none":
        used = "column mapping"
    elif "deletionVectors" in (table.protocol().reader_features or ()):
        used = "deletion vectors" if table.deletion_vectors().read_all().num_rows else None
    if used:
        raise InputError(f"{folder}: this Delta Lake table uses {used}; export it to Parquet")


def _copy_log(folder: str, log: Sequence[str], copy: str) -> None:
    """Download a remote Delta Lake table's log files, `log`, into the local folder `copy`.

    Entries from before the last single-file checkpoint are not needed, and are skipped.
    """
    names = [path[len(folder + "_delta_log/") :] for path in log]
    start = max(
        (n[:20] for n in names if re.fullmatch(r"\d{20}\.checkpoint\.parquet", n)), default=""
    )
    for name in names:
        if re.fullmatch(r"(\d{20}|_sidecars/\w)[\w.-]*", name) and name >= start:
            path, target = f"{folder}_delta_log/{name}", os.path.join(copy, "_delta_log", name)
            os.makedirs(os.path.dirname(target), exist_ok=True)
            with (
                reporting_read_errors(path),
                File.at(path).open() as stored,
                open(target, "wb") as file,
            ):
                shutil.copyfileobj(stored, file, 8 << 20)

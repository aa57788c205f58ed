"""Runs `subsieve.split` on files, as the same Beam job that the command `subsieve split` runs."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from subsieve.base.arrays import Array
from subsieve.command.commands.from_python import read_options
from subsieve.command.launch.splitting import run_split
from subsieve.command.options.beam_flags import set_up_file_systems
from subsieve.command.options.file_job import plan_file_job
from subsieve.command.options.request import FileRequest
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.present.html.split_page import ShownRows
from subsieve.readers import ReadOptions


class StoredParts:
    """A temporary Parquet file with all rows and their parts, which lasts as long as this object.

    It lets the caller load one part at a time.
    """

    def __init__(self) -> None:
        folder = tempfile.mkdtemp(prefix="subsieve-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = os.path.join(folder, "parts.parquet")

    def part_indexes(self, names: Sequence[str]) -> Array:
        """Return the index in `names` of each row's part."""
        parts = pq.read_table(self.path, columns=["_part"])["_part"]
        return np.asarray(pc.index_in(parts, pa.array(names)))

    def rows_of(self, name: str) -> pa.Table:
        """Return the rows of one part."""
        with pq.ParquetFile(self.path) as file:
            batches = [rows.filter(pc.equal(rows["_part"], name)) for rows in file.iter_batches()]
            return pa.Table.from_batches(batches)


def split_files(
    paths: Sequence[str], keywords: Mapping[str, Any], reports: Sequence[str]
) -> tuple[StoredParts, dict[str, Any], ShownRows]:
    """Split the rows of some files, and return (the rows, the report, the rows that it points to).

    `keywords` are those of `subsieve.split`. The paths in `reports` are only checked here.
    """
    bad_rows = os.fspath(keywords["bad_rows"]) if "bad_rows" in keywords else None
    of_files = {"bad_rows", *vars(ReadOptions())}
    request = FileRequest(
        list(paths),
        options={name: value for name, value in keywords.items() if name not in of_files},
        reading=read_options(keywords),
        bad_rows=bad_rows,
        quiet=True,
        splits=True,
    )
    set_up_file_systems([*paths, *reports], [])
    file_job = plan_file_job(request)
    check_outputs([*reports, *filter(None, [bad_rows])], file_job.paths)
    for note in file_job.notes:
        warnings.warn(note, stacklevel=4)
    stored = StoredParts()
    with Outputs() as outputs:
        return stored, *run_split(file_job, [], stored.path, outputs)

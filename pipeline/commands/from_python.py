"""Runs `subsieve.select` on files, as the same Beam job that the command `subsieve select` runs.

That job reads only files. So any extra rows that the caller passes in memory, such as a test set or
`initial=[3, 17]`, are first written to temporary Parquet files.
"""

import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from subsieve.columns import foreign, in_memory
from subsieve.command.launch.destination import destination_of
from subsieve.command.launch.outcome import RunOutcome
from subsieve.command.launch.running import run_job
from subsieve.command.options.beam_flags import set_up_file_systems
from subsieve.command.options.file_job import plan_file_job
from subsieve.command.options.request import FileRequest
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.features.side_rows import SIDE_NAMES
from subsieve.plan.options import KEYWORDS, KLike, ObjectiveLike
from subsieve.readers import ReadOptions
from subsieve.report.assignments import ASSIGNMENT_COLUMNS, with_files_renamed


def run(
    paths: Sequence[str],
    k: KLike,
    objective: ObjectiveLike,
    keywords: Mapping[str, Any],
    reports: Sequence[str],
    draws_page: bool,
) -> tuple[RunOutcome, pa.Table | None]:
    """Pick up to k rows of some files.

    Args:
        paths: The input's files, globs or folders.
        k, objective: As for `subsieve.select`.
        keywords: The other keywords of `subsieve.select`, including `initial` and `group_by`.
        reports: The paths that the caller will write reports to. They are only checked here.
        draws_page: Whether to also gather the map, charts and example rows of the HTML page.

    Returns:
        The picks with their report, and the table of assignments if `keywords` ask for one.
    """
    with tempfile.TemporaryDirectory(prefix="subsieve-") as folder:
        request = _request(paths, k, objective, keywords, draws_page, folder)
        side_paths = [path for files in request.sides.values() for path in files]
        set_up_file_systems([*paths, *side_paths, *reports], [])
        file_job = plan_file_job(request)
        check_outputs([*reports, *filter(None, [request.bad_rows])], file_job.paths)
        for note in file_job.notes:
            warnings.warn(note, stacklevel=3)
        with Outputs() as outputs:
            # The picks are not written. The name only asks for their types as Parquet has them.
            destination = destination_of(file_job, "picks.parquet", outputs, all_gains=True)
            outcome = run_job(file_job, [], destination, outputs, None)
        if not request.assignments:
            return outcome, None
        assigned = _read_assignments(request.assignments, len(file_job.source.paths))
        return outcome, with_files_renamed(assigned, request.shown_names)


def _request(
    paths: Sequence[str],
    k: KLike,
    objective: ObjectiveLike,
    keywords: Mapping[str, Any],
    draws_page: bool,
    folder: str,
) -> FileRequest:
    """Convert the arguments of `subsieve.select` into the settings for a run on files.

    `folder` is a temporary folder. Rows that the caller passed in memory, such as a test set, are
    written there. With `assignments=True`, the run also writes its table of what became of each
    input row there.
    """
    values = {name: value for name, value in keywords.items() if value is not None}
    for name in ("bad_rows", "shares", "item_weights"):
        if isinstance(values.get(name), os.PathLike):
            values[name] = os.fspath(values[name])
    wants_assignments = values.pop("assignments", False)
    sides = {name: _as_files(name, values, folder) for name in SIDE_NAMES if name in values}
    return FileRequest(
        list(paths),
        k,
        objective,
        options={name: values[name] for name in KEYWORDS if name in values},
        reading=read_options(values),
        sides={name: files for name, files in sides.items() if files},
        shown_names={_side_path(folder, name): name for name in SIDE_NAMES},
        group_by=values.get("group_by"),
        assignments=os.path.join(folder, "all.parquet") if wants_assignments else None,
        bad_rows=values.get("bad_rows"),
        draws_page=draws_page,
        quiet=True,
    )


def read_options(values: Mapping[str, Any]) -> ReadOptions:
    """Return how to parse the input files, from the keywords that the caller gave."""
    return ReadOptions(
        format=values.get("format"),
        encoding=values.get("encoding"),
        delimiter=values.get("delimiter"),
        decimal=values.get("decimal"),
        header=bool(values["header"]) if "header" in values else None,
        skip_rows=values.get("skip_rows"),
        sheet=values.get("sheet"),
        quoting=bool(values["quoting"]) if "quoting" in values else None,
    )


def _as_files(name: str, keywords: Mapping[str, Any], folder: str) -> list[str]:
    """Return the file paths for the argument `name` of `select`, such as a test set in `against`.

    If the caller gave paths, they are returned. If the caller gave rows in memory, they are written
    to a Parquet file in `folder`, and its path is returned. An empty `initial` (no rows were chosen
    before this run) gives no paths.
    """
    data = keywords[name]
    if paths := foreign.paths_of(data, "image" in keywords):
        return paths
    data = list(data) if isinstance(data, range) else foreign.to_plain_data(data)
    # A flat list holds texts, images or row numbers.
    if isinstance(data, np.ndarray | list | tuple) and len(data) and np.isscalar(data[0]):
        content_column = keywords.get("image") or keywords.get("text") or "text"
        data = {content_column if isinstance(data[0], str | bytes) else "_row": data}
    elif in_memory.is_matrix(data) and keywords.get("vector"):
        data = {keywords["vector"]: data}
    table = in_memory.as_table(data)
    if not len(table) and name == "initial":
        return []
    pq.write_table(table, _side_path(folder, name))
    return [_side_path(folder, name)]


def _side_path(folder: str, name: str) -> str:
    return os.path.join(folder, f"{name}.parquet")


def _read_assignments(path: str, input_files: int) -> pa.Table:
    """Read the Parquet file that says what became of each input row, such as picked or dropped.

    The table has `_status` and the other columns that subsieve added, and none of the user's
    columns. It has `_file` and `_row` only if there are several input files.
    """
    names = pq.read_schema(path).names
    first = names.index("_file" if input_files > 1 else ASSIGNMENT_COLUMNS[0])
    return pq.read_table(path, columns=names[first:])

"""The command's job for `subsieve.select`, which was given files."""

import argparse
import dataclasses
import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from subsieve.columns import foreign, in_memory
from subsieve.command.commands.select import destination_of
from subsieve.command.launch.outcome import RunOutcome
from subsieve.command.launch.running import run_job
from subsieve.command.options import flags
from subsieve.command.options.beam_flags import set_up_file_systems
from subsieve.command.options.request import build_request
from subsieve.command.output.publishing import Outputs, check_outputs
from subsieve.plan.options import KLike, ObjectiveLike
from subsieve.report.assignments import ASSIGNMENT_COLUMNS, with_files_renamed

SIDES = ("initial", "reference", "like", "against")


def run(
    paths: Sequence[str],
    k: KLike,
    objective: ObjectiveLike,
    options: Mapping[str, Any],
    reports: Sequence[str],
    draws_page: bool,
) -> tuple[RunOutcome, pa.Table | None]:
    """Also the assignments, if they are asked for. The caller is to write the `reports`.

    `options` are keywords for any of the flags.
    """
    with tempfile.TemporaryDirectory(prefix="subsieve-") as folder:
        args = _arguments(paths, objective, options, folder)
        sides = (path for name in SIDES for path in getattr(args, name) or ())
        set_up_file_systems([*paths, *sides, *reports], [])
        request = build_request(args, k, args.initial)
        check_outputs([*reports, *filter(None, [args.bad_rows])], request.paths)
        job = request.job.with_output(draws_page=draws_page)
        request = dataclasses.replace(request, job=job)
        for note in request.notes:
            warnings.warn(note, stacklevel=3)
        with Outputs() as outputs:
            destination = destination_of(request, "picks.parquet", args.assignments, True, outputs)
            outcome = run_job(request, args, [], destination, outputs, None)
        if not args.assignments:
            return outcome, None
        assigned = _assignments(args.assignments, len(request.source.paths))
        names = {os.path.join(folder, f"{name}.parquet"): name for name in SIDES}
        return outcome, with_files_renamed(assigned, names)


def _arguments(
    paths: Sequence[str], objective: ObjectiveLike, options: Mapping[str, Any], folder: str
) -> argparse.Namespace:
    args = flags.COMMANDS["select"][1]().parse_args([])
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & {"header", "quoting"}:
        given[name] = "yes" if given[name] else "no"
    for name in ("bad_rows", "shares", "item_weights"):
        if isinstance(given.get(name), os.PathLike):
            given[name] = os.fspath(given[name])
    for name in given.keys() & SIDES:
        given[name] = _as_files(given[name], os.path.join(folder, name), given)
    given["assignments"] = os.path.join(folder, "all.parquet") if given.get("assignments") else None
    vars(args).update(given, inputs=list(paths), objective=objective, quiet=True)
    return args


def _as_files(data: Any, stem: str, options: Mapping[str, Any]) -> list[str] | None:
    """Rows beside the input, which may be in memory. Whole numbers are row numbers."""
    if paths := foreign.paths_of(data, "image" in options):
        return paths
    data = list(data) if isinstance(data, range) else foreign.to_plain_data(data)
    if isinstance(data, np.ndarray | list | tuple) and len(data) and np.isscalar(data[0]):
        texts = isinstance(data[0], str | bytes)
        data = {options.get("image") or options.get("text") or "text" if texts else "_row": data}
    elif in_memory.is_matrix(data) and options.get("vector"):
        data = {options["vector"]: data}
    table = in_memory.as_table(data)
    if not len(table) and stem.endswith("initial"):
        return None
    pq.write_table(table, f"{stem}.parquet")
    return [f"{stem}.parquet"]


def _assignments(path: str, files: int) -> pa.Table:
    """The added columns alone. Where the rows are of several files, they say of which."""
    names = pq.read_schema(path).names
    first = names.index("_file" if files > 1 else ASSIGNMENT_COLUMNS[0])
    return pq.read_table(path, columns=names[first:])

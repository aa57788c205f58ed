"""`select`: from whatever it is given to a run in memory, or to the command's job on files."""

import contextlib
import dataclasses
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypedDict, Unpack, cast

import numpy as np
import pyarrow as pa

from subsieve.base.logs import preserve_root_logger
from subsieve.columns import foreign
from subsieve.errors import InputError, option
from subsieve.in_memory import select_in_memory
from subsieve.plan.options import KLike, ObjectiveLike, Options, checked
from subsieve.report.assignments import with_files_renamed
from subsieve.selection import PageData, Selection

Path = str | os.PathLike[str]

_IN_MEMORY_BYTES = 256 << 20  # lazy data up to this size is not worth starting a pipeline for


class _OfFiles(TypedDict, total=False):
    """The flags of the command that only files have a use for."""

    format: str
    sheet: str
    encoding: str
    delimiter: str
    decimal: str
    header: bool
    quoting: bool
    skip_rows: int
    bad_rows: Path


class SelectOptions(Options, _OfFiles):
    pass


def select(
    data: Any,
    k: KLike = None,
    objective: ObjectiveLike = None,
    *,
    initial: Any = None,
    reference: Any = None,
    like: Any = None,
    against: Any = None,
    group_by: Any = None,
    report: Path | Sequence[Path] | None = None,
    progress: bool = False,
    **options: Unpack[SelectOptions],
) -> Selection:
    """Pick up to k rows. The same rows in one file give the same picks from the command line.

    Args:
        data: An (n, d) array, tensor or sparse matrix, an Arrow table, a data frame, a Hugging Face
            `Dataset`, a dict of columns, or a list of dicts or of texts. For `MaxCut` and
            `Revenue`: edges, or a sparse adjacency matrix. A path, a glob, a list of paths, a
            Polars `LazyFrame` or a pyarrow dataset need not fit in memory.
        k: How many rows to pick at most, or a share of them: 0.1 or "10%". It may be left out
            with a `budget`, and to drop only duplicates or leaks: see `goal="distinct"`.
        objective: An `Objective` or a function of rows. By default the goal's, or `GraphCut()`.
        initial: Rows that are already chosen: their row numbers, the rows, or nodes.
        reference: Rows that stand in for all rows in the objective's sums.
        like: Rows that the picks should resemble, by the objective `Targeted`.
        against: Rows, such as a test set's. A row that matches one of them is dropped.
        group_by: A column, each of whose values gets a selection of its own.
        report: Files to write the report to: the page if one ends in .html, and else JSON.
        progress: Whether to show a progress bar.
        options: The flags of `subsieve select`, with underscores: `goal="diverse"`, `seed=1`.
            Beside data in memory, an array may stand for the column of `group_by`,
            `score_column`, `label`, `cost_column`, `weight_column`, `balance` or `id_column`.

    Raises:
        InputError: An option or a row is bad.

    Example:
        >>> from subsieve import FeatureBased, select
        >>> select([[9, 0], [8, 0], [0, 4]], k=2, objective=FeatureBased()).indices
        array([0, 2])
    """
    several = isinstance(report, list | tuple)
    reports = [os.fspath(each) for each in cast(Any, report if several else [report]) if each]
    page = _in_a_notebook() or any(each.lower().endswith((".html", ".htm")) for each in reports)
    sides = {"initial": initial, "reference": reference, "like": like, "against": against}
    given: dict[str, Any] = {**options, "group_by": group_by}
    if foreign.holds_images(data) and not given.get("image"):
        given["image"] = "image"
    with _progress_bar(progress), _opened(data, given) as (rows, paths):
        if paths is None:
            _check_in_memory(given, sides, reports)
            picked = select_in_memory(rows, k, objective, given, sides, page)
        else:
            picked = _select_from_files(paths, k, objective, given | sides, reports, page)
    if foreign.is_lazy(data):
        picked = _as_of_lazy_data(picked, data, paths[0] if paths else None)
    for path in reports:
        picked.save_report(path)
    return picked


def _in_a_notebook() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return bool(shell) and type(shell).__name__ != "TerminalInteractiveShell"


def _progress_bar(wanted: bool) -> contextlib.AbstractContextManager[None]:
    if not wanted:
        return contextlib.nullcontext()
    from subsieve.present.progress import bar

    return bar(lambda: None)


@contextlib.contextmanager
def _opened(data: Any, options: Mapping[str, Any]) -> Iterator[tuple[Any, list[str] | None]]:
    """The data in memory, or else its paths. Lazy data goes through a temporary file."""
    if not foreign.is_lazy(data):
        yield data, foreign.paths_of(data, options.get("image") is not None)
        return
    import pyarrow.parquet as pq

    with tempfile.TemporaryDirectory(prefix="subsieve-") as folder:
        path = os.path.join(folder, "input.parquet")
        if hasattr(data, "sink_parquet"):
            data.sink_parquet(path)
        else:
            with pq.ParquetWriter(path, data.schema) as writer:
                for batch in data.to_batches():
                    writer.write_batch(batch)
        parts, size = [], 0
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(8192):
                parts.append(batch)
                if (size := size + batch.nbytes) > _IN_MEMORY_BYTES:
                    parts.clear()
                    break
            table = pa.Table.from_batches(parts, file.schema_arrow)
        yield (table, None) if size <= _IN_MEMORY_BYTES else (None, [path])


def _as_of_lazy_data(picked: Selection, data: Any, path: str | None) -> Selection:
    """Without traces of the file at `path`, if it ran on one. A LazyFrame gets a data frame."""
    rows, assigned = picked.rows, picked.assignments
    if path is not None:
        from subsieve.command.output.columns import without_result_columns

        rows = without_result_columns(rows)
        assigned = assigned and with_files_renamed(assigned, {path: None})
    if hasattr(data, "sink_parquet"):
        rows = sys.modules["polars"].from_arrow(rows)
    return dataclasses.replace(picked, rows=rows, assignments=assigned)


def _check_in_memory(
    options: Mapping[str, Any], sides: Mapping[str, Any], reports: Sequence[str]
) -> None:
    for name in sorted(options.keys() & _OfFiles.__annotations__.keys()):
        raise InputError(f"{name}= is for files, and this data is in memory")
    for name in (name for name, own in sides.items() if isinstance(own, str | os.PathLike)):
        raise InputError(f"{option(name)} can be a path only if the data is: give its rows")
    if reports:
        with preserve_root_logger():
            from subsieve.command.output.publishing import check_outputs

        check_outputs(list(reports), [])


@preserve_root_logger()
def _select_from_files(
    paths: Sequence[str],
    k: KLike,
    objective: ObjectiveLike,
    options: Mapping[str, Any],
    reports: Sequence[str],
    page: bool,
) -> Selection:
    from subsieve.command.commands import from_python
    from subsieve.present.html.tables import added_column

    for name in (n for n in foreign.COLUMN_OPTIONS if not isinstance(options.get(n), str | None)):
        raise InputError(f"with files, {name}= must be the name of a column")
    own = {*_OfFiles.__annotations__, "group_by", "shares", "item_weights", *from_python.SIDES}
    checked({name: value for name, value in options.items() if name not in own})
    outcome, assigned = from_python.run(paths, k, objective, options, reports, page)
    picks, report = outcome.picks, outcome.report
    if "groups" in report:
        report = report | {"groups": list(report["groups"])}
    numbers = added_column(picks, "_row")
    indices = np.asarray(picks["node"] if numbers.null_count else numbers)
    weights = (
        np.asarray(added_column(picks, "_weight")) if report["parameters"]["weights"] else None
    )
    shown = PageData(
        picks, outcome.listed.tolist(), list(outcome.planes), outcome.gallery, outcome.pairs
    )
    return Selection(indices, outcome.gains, picks, report, weights, assigned, shown)

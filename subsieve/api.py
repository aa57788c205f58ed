"""`select`, the Python function that picks rows.

It looks at the form of the data. Data in memory goes to `subsieve.in_memory`, which needs no Apache
Beam. Paths go to the same Beam job that the command runs.
"""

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
from subsieve.columns.several_columns import lists_names
from subsieve.errors import InputError, option
from subsieve.in_memory import select_in_memory
from subsieve.plan.options import KLike, ObjectiveLike, Options, checked
from subsieve.report.assignments import with_files_renamed
from subsieve.selection import Selection

Path = str | os.PathLike[str]

# A Polars LazyFrame or a pyarrow dataset of up to this size is loaded into memory, because it is
# not worth starting a pipeline for. The value is a guess.
_IN_MEMORY_BYTES = 256 << 20


class FileOptions(TypedDict, total=False):
    """The keyword options of `select` that apply only to files. Each is also a flag."""

    format: str
    sheet: str
    encoding: str
    delimiter: str
    decimal: str
    header: bool
    quoting: bool
    skip_rows: int
    bad_rows: Path


class SelectOptions(Options, FileOptions):
    """The names and types of the keyword options of `select`, including those only for files."""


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
    """Pick the best k rows of a data set, and report how good the picks are.

    Say what the picks are for with `goal=`. The goal chooses the objective, and turns the columns
    of a raw table into features:

        "representative"  Every row should be near a pick. With `score_column`, the picks should
                          also have high scores, and `score_weight` says how much that counts.
        "diverse"         No row should be far from a pick, and no pick a copy of another.
        "best"            The highest values of `score_column`, without near-duplicates.
        "sample"          The picks should have the table's means, shares and quantiles.
        "training"        The rows that best teach a classifier to predict the column `label`.
        "distinct"        Drop the duplicates and keep all other rows. It takes no k.

    The same rows in one file give the same picks from the command line.

    Args:
        data: An (n, d) array, tensor or sparse matrix, an Arrow table, a data frame, a Hugging Face
            `Dataset`, a dict of columns, or a list of dicts, texts or PIL images. For `MaxCut` and
            `Revenue`, a list of edges or a sparse adjacency matrix. The data need not fit in memory
            if it is a path, a glob, a list of paths, a Polars `LazyFrame` or a pyarrow dataset.
        k: The most rows to pick, or a share of all rows such as 0.1 or "10%". Leave it out to pick
            within a `budget` alone, or to drop only duplicates or the matches of `against`.
        objective: What to maximize: an `Objective` such as `FacilityLocation()`, its name, or your
            own function of a set of rows. The default is the goal's objective, or `GraphCut()`.
        initial: Rows that are already chosen, which the picks should add to. Give their row
            numbers, the rows themselves, or for a graph the nodes.
        reference: Rows for the objective to sum over, in place of all rows of the data.
        like: Rows that the picks should resemble. The objective is then `Targeted`.
        against: Rows that must not leak into the picks, such as a test set. Every row of the data
            that matches one of them is dropped. Add `against_match="contained"` to also find test
            items inside longer texts, and `against_text` to name the column that holds them.
        group_by: A column. Each of its values gets a selection of its own, of up to k rows.
        report: A path, or several, to write the report to: as a web page if the name ends in .html,
            and otherwise as JSON.
        progress: Whether to show a progress bar.
        options: Any flag of `subsieve select --help`, spelled with underscores. The most used are:

            goal: One of the goals above.
            columns, vector, text, image: Which columns to compare rows by. They name numeric
                columns, one column of vectors, columns of free text, or a column of images.
            score_column, label: The columns that the goals "best" and "training" need. The goal
                "representative" may have a score too.
            budget, cost_column: The most that the picks may cost together, and each row's cost.
            balance: A column, each of whose values gets a quota of the picks. With several columns,
                as in "sex,site" or ["sex", "site"], each combination of values gets a quota.
            cover: Columns, as in "a,b" or ["a", "b"], each of whose values gets at least one pick.
                For numbers and dates, the least, the greatest and a missing value do.
            max_similarity: The highest similarity that two picks may have.
            weights, assignments: True fills the `Selection`'s attribute of the same name.
            id_column: A column of ids, which makes the picks independent of the rows' order.
            effort: 2 or 4 spends more time on better picks. The default is 1.
            seed: The same seed and data give the same picks. The default is 0.

    If the data is in memory, an array with a value for each row may replace the column's name in
    `group_by`, `score_column`, `label`, `cost_column`, `weight_column`, `balance` and `id_column`.
    If the data is files, `initial`, `reference`, `like` and `against` may be paths too.

    Returns:
        A `Selection`, with the picked `rows`, their `indices` and the `report`.

    Raises:
        InputError: An option or a row is bad.

    Example:
        >>> from subsieve import select
        >>> table = {"age": [20, 21, 22, 70, 71, 72], "pay": [10, 11, 12, 50, 51, 52]}
        >>> sorted(select(table, k=2, goal="representative").indices.tolist())
        [1, 4]
    """
    reports = report_paths(report)
    draws_page = _in_a_notebook() or _names_a_page(reports)
    sides = {"initial": initial, "reference": reference, "like": like, "against": against}
    keywords: dict[str, Any] = {**options, "group_by": group_by}
    if foreign.holds_images(data) and not keywords.get("image"):
        keywords["image"] = "image"
    with progress_bar(progress), opened(data, keywords) as (rows, paths):
        if paths is None:
            check_in_memory(keywords, sides, reports)
            picked = select_in_memory(rows, k, objective, keywords, sides, draws_page)
        else:
            picked = _select_from_files(paths, k, objective, keywords, sides, reports, draws_page)
    if foreign.is_lazy(data):
        picked = _without_temporary_file(picked, data, paths[0] if paths else None)
    for path in reports:
        picked.save_report(path)
    return picked


def report_paths(report: Path | Sequence[Path] | None) -> list[str]:
    """Return the argument `report=` as a list of paths."""
    several = isinstance(report, list | tuple)
    return [os.fspath(path) for path in cast(Any, report if several else [report]) if path]


def _names_a_page(reports: Sequence[str]) -> bool:
    """Return whether any of the paths of `report=` asks for the HTML page."""
    if not reports:  # most calls need not import the code that writes files
        return False
    from subsieve.command.output.reports import is_page

    return any(map(is_page, reports))


def _in_a_notebook() -> bool:
    """Return whether this process is a notebook, which can show a result as HTML."""
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return bool(shell) and type(shell).__name__ != "TerminalInteractiveShell"


def progress_bar(wanted: bool) -> contextlib.AbstractContextManager[None]:
    if not wanted:
        return contextlib.nullcontext()
    from subsieve.present.progress import bar

    return bar(lambda: None)


@contextlib.contextmanager
def opened(data: Any, options: Mapping[str, Any]) -> Iterator[tuple[Any, list[str] | None]]:
    """Give the `with` block (the data, its paths). The paths are None for a run in memory.

    A Polars LazyFrame or a pyarrow dataset is written to a temporary Parquet file, which lasts as
    long as the `with` block. If it turns out to be small, it is read back as a table in memory.
    """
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


def _without_temporary_file(picked: Selection, data: Any, path: str | None) -> Selection:
    """Return the result `picked` without any trace of the temporary file that `data` was copied to.

    Lazy data, such as a Polars LazyFrame, may be saved at `path` so that it can be read like any
    input file. This removes that path from the result, along with added columns such as `_file` and
    `_row`. For a LazyFrame, the picked rows also become a Polars data frame.
    """
    rows, assigned = picked.rows, picked.assignments
    if path is not None:
        from subsieve.command.output.columns import without_result_columns

        rows = without_result_columns(rows)
        assigned = assigned and with_files_renamed(assigned, {path: None})
    if hasattr(data, "sink_parquet"):
        rows = sys.modules["polars"].from_arrow(rows)
    return dataclasses.replace(picked, rows=rows, assignments=assigned)


def check_in_memory(
    options: Mapping[str, Any], sides: Mapping[str, Any], reports: Sequence[str]
) -> None:
    """Raise InputError for an argument of `select` that cannot be used with data in memory.

    Those are options for reading files, such as `delimiter=`, and a path in place of extra rows
    such as a test set (`sides`). It also raises InputError if a path in `reports` cannot be
    written.
    """
    for name in sorted(options.keys() & FileOptions.__annotations__.keys()):
        raise InputError(f"{name}= is for files, and this data is in memory")
    for name in (name for name, rows in sides.items() if isinstance(rows, str | os.PathLike)):
        raise InputError(f"{option(name)} can be a path only if the data is: give its rows")
    if reports:
        from subsieve.command.output.publishing import check_outputs

        check_outputs(list(reports), [])


@preserve_root_logger()
def _select_from_files(
    paths: Sequence[str],
    k: KLike,
    objective: ObjectiveLike,
    options: Mapping[str, Any],
    sides: Mapping[str, Any],
    reports: Sequence[str],
    draws_page: bool,
) -> Selection:
    """Do the work of `select` for input in files, by running a Beam pipeline.

    `sides` holds the arguments `initial`, `reference`, `like` and `against`, and `options` holds
    the other keywords. `reports` lists the paths that the caller will save reports to, which are
    checked here for being writable. `draws_page` says whether to gather data for the HTML report.
    """
    from subsieve.command.commands import from_python
    from subsieve.present.html.tables import added_column

    for name in (n for n in foreign.COLUMN_OPTIONS if not isinstance(options.get(n), str | None)):
        if not (name == "balance" and lists_names(options[name])):
            raise InputError(f"with files, {name}= must be the name of a column")
    checked_later = {*FileOptions.__annotations__, "group_by", "shares", "item_weights"}
    checked({name: value for name, value in options.items() if name not in checked_later})
    keywords = {**options, **sides}
    outcome, assigned = from_python.run(paths, k, objective, keywords, reports, draws_page)
    # The job keeps each group's report and map in a temporary file, which cannot be pickled.
    picks, report = outcome.picks, outcome.report
    if "groups" in report:
        report = report | {"groups": list(report["groups"])}
    page = outcome.page._replace(planes=list(outcome.page.planes))
    numbers = added_column(picks, "_row")
    indices = np.asarray(picks["node"] if numbers.null_count else numbers)
    weights = (
        np.asarray(added_column(picks, "_weight")) if report["parameters"]["weights"] else None
    )
    return Selection(indices, outcome.gains, picks, report, weights, assigned, page)

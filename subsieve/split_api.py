"""`split`, the Python function that divides rows into parts such as a training and a test set.

Data in memory is split in this process, without Apache Beam. Paths go to the same Beam job that the
command runs.
"""

import functools
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from subsieve.api import FileOptions, Path, check_in_memory, opened, progress_bar, report_paths
from subsieve.base.arrays import Array
from subsieve.base.logs import preserve_root_logger
from subsieve.base.threads import single_blas
from subsieve.columns import foreign
from subsieve.columns.several_columns import lists_names
from subsieve.features.loading import LoadedInput
from subsieve.plan.split_options import PartsLike, SplitOptions, plan_split
from subsieve.report.split.builder import IN_MEMORY, split_report
from subsieve.routes.split.run import SplitRun
from subsieve.split_result import Split


class _AllOptions(SplitOptions, FileOptions):
    """The names and types of the keyword options of `split`, including those only for files."""


def split(
    data: Any,
    parts: PartsLike = None,
    *,
    folds: int | None = None,
    keep_together: Any = None,
    stratify: Any = None,
    report: Path | Sequence[Path] | None = None,
    progress: bool = False,
    **options: Unpack[_AllOptions],
) -> Split:
    """Divide all rows into parts that look like the whole data and do not leak into each other.

    Every part gets about the same column means, quantiles and category shares as the whole data.
    Rows that belong together are never separated: those that share a value in a `keep_together`
    column, and those that are alike under `match`. Texts and images are matched by default.

    Args:
        data: Anything that `select` takes, such as a data frame, an array, a list of texts, or the
            path of a file that need not fit in memory.
        parts: Each part's name and share of the rows, such as {"train": 0.8, "test": 0.2}.
        folds: The number of equal parts for cross-validation. Give either `parts` or `folds`.
        keep_together: One or more columns, such as "patient". Rows that share a value in any of
            them go to the same part. An empty value keeps no rows together.
        stratify: One or more columns, such as the label. Every part gets the same share of each of
            their values, as nearly as possible. A column of measurements is cut into ten ranges.
        report: A path, or several, to write the report to: as a web page if the name ends in .html,
            and otherwise as JSON.
        progress: Whether to show a progress bar.
        options: Any flag of `subsieve split --help`, spelled with underscores. The most used are:

            columns, vector, text, image: Which columns to balance and to compare rows by. The
                default is every usable column of a table.
            match: "exact", "words" or "meaning". Rows that are alike in that way stay together.
            max_similarity: The similarity above which two rows are alike.
            seed: Another seed gives another split. The default is 0.

    If the data is in memory, `keep_together`, `stratify` and `id_column` may also be an array with
    a value for each row, like scikit-learn's `groups` and `y`.

    Returns:
        A `Split`. Its `parts` names each row's part, `split["train"]` gives the rows of one part,
        and `folds()` yields pairs of row numbers for scikit-learn's `cv=`.

    Raises:
        InputError: An option or a row is bad, or so many rows must stay together that some part
            would be empty.

    Example:
        >>> from subsieve import split
        >>> visits = {"patient": list("aabbccdd"), "pulse": [60, 62, 90, 91, 61, 63, 89, 92]}
        >>> result = split(visits, {"train": 0.5, "test": 0.5}, keep_together="patient")
        >>> [len(set(result[name]["patient"].to_pylist())) for name in result.names]
        [2, 2]
    """
    reports = report_paths(report)
    own = {"parts": parts, "folds": folds, "keep_together": keep_together, "stratify": stratify}
    keywords = {name: value for name, value in {**own, **options}.items() if value is not None}
    if foreign.holds_images(data) and not keywords.get("image"):
        keywords["image"] = "image"
    with progress_bar(progress), opened(data, keywords) as (rows, paths):
        if paths is None:
            check_in_memory(keywords, {}, reports)
            result = _split_in_memory(rows, keywords, hasattr(data, "sink_parquet"))
        else:
            result = _split_files(paths, keywords, reports, data)
    for path in reports:
        result.save_report(path)
    return result


def _split_in_memory(data: Any, options: Mapping[str, Any], as_polars: bool) -> Split:
    """Do the work of `split` for data in memory. `as_polars` asks for parts as Polars frames."""
    plain = foreign.to_plain_data(data)
    options, arrays = _with_arrays_named(options, foreign.row_count(plain))
    if _holds_texts(plain) and not options.keys() & {"text", "image"}:
        options["text"] = "text"
    job = plan_split(options)
    with single_blas():
        loaded = LoadedInput(job, plain, arrays=arrays)
        indexes, findings = SplitRun(job, loaded.blocks, loaded.usage).run()
    table = loaded.table.drop_columns(list(arrays))
    shown: dict[Any, Any] = {(None, n): table.take([n]) for n in findings.shown_positions.tolist()}
    source = sys.modules["polars"].from_arrow(table) if as_polars else data
    rows_of = functools.partial(_take, source, table)
    return Split(indexes, split_report(job, findings, IN_MEMORY), rows_of, shown)


def _take(data: Any, table: Any, name: str, numbers: Array) -> Any:
    return foreign.take_rows(data, table, numbers)


def _holds_texts(data: Any) -> bool:
    """Return whether `data` is a flat list of texts."""
    is_flat = isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)
    return is_flat and isinstance(next((item for item in data if item is not None), None), str)


def _with_arrays_named(
    options: Mapping[str, Any], rows: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Replace each array that was given in place of a column's name with a made-up name.

    A list of distinct strings is read as column names. But if its length is `rows`, the number of
    rows, it is read as one value for each row.

    Returns:
        The options with those names, and the arrays by their names.
    """
    named, arrays = dict(options), {}
    for name, made_up in (
        ("keep_together", "(group)"),
        ("stratify", "(class)"),
        ("id_column", "(id)"),
    ):
        value = options.get(name, "")
        is_array = hasattr(value, "__len__") and not isinstance(value, str)
        if is_array and (not lists_names(value) or len(value) == rows):
            named[name], arrays[made_up] = made_up, foreign.to_plain_data(value)
    return named, arrays


@preserve_root_logger()
def _split_files(
    paths: Sequence[str], options: Mapping[str, Any], reports: Sequence[str], data: Any
) -> Split:
    """Do the work of `split` for input in files, by running a Beam pipeline."""
    from subsieve.command.commands.split_from_python import split_files

    stored, report, shown = split_files(paths, options, reports)
    rows_of = functools.partial(
        _read_part, stored, foreign.is_lazy(data), hasattr(data, "sink_parquet")
    )
    return Split(
        stored.part_indexes([part["name"] for part in report["parts"]]), report, rows_of, shown
    )


def _read_part(stored: Any, is_lazy: bool, as_polars: bool, name: str, numbers: Array) -> Any:
    """Return the rows of one part from the file `stored`. Lazy data gets no added columns."""
    rows = stored.rows_of(name)
    rows = rows.drop_columns(["_part", "_file", "_row"]) if is_lazy else rows
    return sys.modules["polars"].from_arrow(rows) if as_polars else rows

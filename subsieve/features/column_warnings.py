"""Warns about columns that were probably not used as the user intended.

The warnings go into the report. They cover ids that became features, text that was ignored,
ambiguous dates, a column whose scale drowns out the others, and a matrix that seems to hold
distances where similarities were expected.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.names import names_a_time, names_an_id
from subsieve.features.choice import fills, standardizes
from subsieve.features.roles import FREE_TEXT, LEAST_COUNTER
from subsieve.features.scaling import Scales
from subsieve.features.table_scales import TableScales
from subsieve.features.usage import ColumnUsage, VectorSource
from subsieve.limits import ROW_BITS
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan

# A column gets a warning if it has more than this share of the features' total variance. The second
# share applies if only one other column varies. Both values are guesses.
_SWAMPING, _SWAMPING_ONE = 0.95, 0.99
# With fewer rows, the variances are too uncertain to warn about. The value is a guess.
_LEAST_ROWS = 10
_ZERO_DIAGONAL_WARNING = {
    "code": "zero_diagonal",
    "message": "Each row's similarity to itself is 0. If the matrix holds distances, use "
    "--similarity precomputed-distance, and else --similarity precomputed.",
}


def column_warnings(
    job: Job, usage: ColumnUsage, evaluation_rows: Rows, scales: Scales
) -> list[dict[str, str]]:
    """Return the report's warnings about the input's columns, each with a "code" and a "message".

    `evaluation_rows` is a random sample of the rows as they were extracted, before any scaling.
    """
    if job.sides.precomputed is not None:
        return [_ZERO_DIAGONAL_WARNING] * job.sides.precomputed().looks_like_distances()
    found: dict[str, str] = {}
    for source in usage.sources:
        if len(evaluation_rows) and not source.embedded:
            found |= {
                text: code for code, text in _field_warnings(job, source, evaluation_rows, scales)
            }
    if names := usage.unused_text:
        subject = f"Column {names[0]!r} holds text and is"
        if len(names) > 1:
            more = f" and {len(names) - 4} more" if len(names) > 4 else ""
            subject = f"Columns {', '.join(map(repr, names[:4]))}{more} hold text and are"
        name = names[0] if len(names) == 1 else "NAME"
        message = (
            f"{subject} not used. Use --text {name} for free text, --categories {name} for a few "
            "values, or --columns for numbers with units."
        )
        found[message] = "unused_text"
    return [{"code": code, "message": message} for message, code in found.items()]


def _field_warnings(
    job: Job, source: VectorSource, evaluation_sample: Rows, scales: Scales
) -> Iterator[tuple[str, str]]:
    """Yield (code, message) for each feature column that is likely to spoil the selection.

    Examples are a column that looks like an id, and one whose variance swamps all others. `source`
    names the columns to check, and `evaluation_sample` holds the random rows to check them on.
    """
    x = evaluation_sample[source.field]
    names = source.columns
    scaled = bool(job.reading.standardize)
    if isinstance(table := scales.get(source.field), TableScales):
        yield from _free_text_warnings(table)
        yield from _date_order_warnings(table)
        scaled = standardizes(job.reading, table.tabular)
        if table.tabular and scaled:
            return
        names = table.encoder.numbers
        x = table.encoder.features(x, fills(job.reading, table.tabular), scale=False, centre=False)
    if not isinstance(x, np.ndarray):
        return
    ids = (
        dict(_id_like_columns(job.reading, names, x, evaluation_sample.position))
        if source.vector is None
        else {}
    )
    for name, why in ids.items():
        advice = (
            f"Name it with --id-column {name}, or leave" if not job.reading.id_column else "Leave"
        )
        message = f"Column {name!r} is a feature, but looks like an id: {why}."
        yield "id_column", f"{message} {advice} it out with --columns."
    if (
        scaled
        or (job.reading.automatic and job.reading.standardize is False)
        or len(x) < _LEAST_ROWS
        or x.shape[1] < 2
    ):
        return
    variances = x.var(axis=0, dtype=np.float64)
    top, total, varying = int(variances.argmax()), variances.sum(), np.count_nonzero(variances)
    swamps = varying > 1 and variances[top] > total * (_SWAMPING if varying > 2 else _SWAMPING_ONE)
    if not swamps or (names and (top >= len(names) or names[top] in ids)):
        return
    subject = f"Column {names[top]!r}" if names else f"Position {top} of {source.vector!r}"
    advice = (
        "--standardize" if job.reading.automatic or source.vector else "--standardize or --goal"
    )
    share = np.floor(1000 * variances[top] / total) / 10
    message = (
        f"{subject} has {share:g}% of the features' variance in {len(x):,} random rows, so the "
        f"others hardly count. Use {advice}."
    )
    yield "swamping_column", message


def _free_text_warnings(table: TableScales) -> Iterator[tuple[str, str]]:
    """Yield a warning's code and message for each column that was left out as free text."""
    for name, why in table.encoder.left_out.items():
        if why == FREE_TEXT:
            message = (
                f"Column {name!r} holds free text in {table.columns[name].prose:,} of "
                f"{table.rows:,} rows, and is not used. Add --text {name} to compare rows by it."
            )
            yield "unused_text", message


def _date_order_warnings(table: TableScales) -> Iterator[tuple[str, str]]:
    """Yield a warning's code and message for each column whose dates may have been misread."""
    for name in table.encoder.numbers:
        column = table.columns[name]
        if column.days_first and column.months_first:
            ambiguity = "some dates with the day first and some with the month first"
        elif column.as_day_first and not column.days_first and not column.months_first:
            ambiguity = "dates in which no day is above 12"
        else:
            continue
        message = (
            f"Column {name!r} has {ambiguity}. A date such as 3/4/2024 was read as "
            f"{'3 April' if column.day_first else 'March 4'}. Use --dates day-first or "
            "--dates month-first."
        )
        yield "date_order", message


def _id_like_columns(
    reading: ReadingPlan, names: Sequence[str], x: Array, position: Array
) -> Iterator[tuple[str, str]]:
    """Yield the name of each feature column that looks like an id, and the reason why it does.

    Such a column holds integers, and either is named like an id or numbers the rows. A column that
    --columns names exactly is never reported. `x` holds sampled rows, `names` names its first
    columns, and `position` holds each sampled row's position in the input.
    """
    if len(x) < LEAST_COUNTER:
        return
    x, asked = x[:, : len(names)], reading.columns or ()
    ordered = np.sort(x, axis=0)
    distinct = 1 + np.count_nonzero(ordered[1:] != ordered[:-1], axis=0)
    for i in np.flatnonzero((x == np.floor(x)).all(axis=0) & (distinct > 1)).tolist():
        name = names[i]
        if name in asked:
            continue
        if names_an_id(name):
            yield name, f"it is named like one, and has {distinct[i]:,} values in {len(x):,} rows"
        elif (
            distinct[i] == len(x)
            and not names_a_time(name)
            and _numbers_the_rows(x[:, i], position)
        ):
            yield name, f"it numbers the {len(x):,} rows that were looked at"


def _numbers_the_rows(values: Array, position: Array) -> bool:
    """Return whether a column of distinct integers seems to be a row counter.

    It does if the `values` are consecutive, or if within each file they differ from the rows'
    `position` in the input by a constant.
    """
    if float(values.max()) - float(values.min()) + 1 == len(values):
        return True
    files = len(np.unique(position >> np.uint64(ROW_BITS)))
    offsets = len(np.unique(values.astype(np.float64) - position.astype(np.float64)))
    return offsets == files and 2 * files <= len(values)

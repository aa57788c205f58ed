"""Decides where a job's feature vectors come from, given the names and types of the columns.

The source is embedded text, embedded images, a column of vectors, numeric columns as they are, or
*plain columns*. Plain columns are spreadsheet-like, and may have categories and missing values, so
they become features only after all rows have been measured. `Extractor.of` calls `choose`.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

from subsieve.columns.bits import Bits
from subsieve.columns.images import EmbeddedImages
from subsieve.columns.in_memory import MATRIX_COLUMN
from subsieve.columns.names import names_an_id, names_tags
from subsieve.columns.plain import ColumnRole, PlainColumns
from subsieve.columns.schema import ColumnInfo, Schema, folded
from subsieve.columns.text import EmbeddedText
from subsieve.columns.vectors import Vectors, check_width
from subsieve.errors import InputError, option
from subsieve.features.repeats import is_a_sample
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan

WEIGHT_COLUMN = "_weight"  # an earlier run adds this column to its picks, so it is not a feature
# Two reasons for leaving a column out, as the report gives them.
AN_ID, EARLIER_WEIGHTS = "an id, by its name", "the weights of earlier picks"

# Under a goal, a bare matrix with at most this many columns is taken to hold coordinates. Those are
# compared by distance, because the angle between them means nothing. The value is a guess.
_COORDINATES = 4
# The kinds of column that hold a list in each cell. The first two hold numbers.
_LISTS = ("vector", "sparse", "list")


def choose(job: Job, spec: Vectors, schema: Schema) -> tuple[Vectors, dict[str, str]]:
    """Decide which columns of the input become a row's feature vector.

    `spec` describes the vectors that the objective needs. If it names columns, they take precedence
    over the job's options. Return (the object that reads the chosen columns from a table, the
    reason for each column that the automatic choice skipped because of its name or type).
    """
    spec = dataclasses.replace(
        spec, precise=spec.precise or bool(job.reading.standardize), dates=job.reading.dates
    )
    names_columns = spec.vector is not None or spec.columns is not None
    text, image = text_column(job.reading, schema), image_column(job.reading, schema)
    settings: dict[str, Any] = vars(spec) | {
        "vector": image or text,
        "embedder": job.reading.embedding,
    }
    if image is not None and not names_columns:
        return EmbeddedImages(**settings).resolve(schema), {}
    if text is not None and not names_columns:
        return EmbeddedText(**settings, lowercase=job.reading.lowercase).resolve(schema), {}
    if text is None and image is None and (name := unused_option(job.reading)):
        raise InputError(
            f"{option(name)} needs {option('text')} or {option('image')}, the column to embed"
        )
    if (named := spec.vector if names_columns else schema.vector) and schema.find(named).bits:
        return Bits.of(spec, schema.find(named), schema), {}
    if not (job.reading.automatic or job.reading.categories or job.reading.fill_missing):
        return spec.resolve(schema), {}

    vector, patterns = (
        (spec.vector, spec.columns) if names_columns else (schema.vector, schema.features)
    )
    if shares := _matches_shares(job):
        schema = _with_integer_tags(schema, job.reading, vector)
    categories, absent = _match(schema, job.reading.categories or (), shares)
    if vector is None and patterns is None and any(c.kind in _LISTS[:2] for c in schema.free()):
        vector = spec.resolve(schema).vector
    if vector is not None:
        vector_field = dataclasses.replace(spec, vector=vector).resolve(schema)
        return _with_vector(
            job, vector_field, schema, *(([], []) if names_columns else (categories, absent))
        ), {}

    left_out: dict[str, str] = {}
    if patterns is not None:
        columns, lacking = _match(schema, patterns, shares)
        role = ColumnRole.EITHER if job.reading.automatic else ColumnRole.NUMBER
        # A split may name columns such as surnames for --match, although it cannot balance them.
        role = ColumnRole.OPTIONAL if job.splits and job.search.matching else role
    elif job.reading.automatic:
        left_out = {c.name: why for c in schema.free() if (why := _why_left_out(c, shares))}
        columns, lacking = [c for c in schema.free() if c.name not in left_out], []
        role = ColumnRole.OPTIONAL
    else:
        columns, lacking = [c for c in schema.free() if c.kind == "number"], []
        role = ColumnRole.NUMBER
    roles = dict.fromkeys([*(c.name for c in columns), *lacking], role)
    for name in [*(c.name for c in categories), *absent]:
        if name in roles or not names_columns:
            roles[name] = ColumnRole.CATEGORY
            left_out.pop(name, None)
    if not (roles or schema.partial or job.splits):
        raise InputError(
            f"{schema.origin} has no column to use: name some with {option('columns')}"
        )
    check_width(len(roles), schema)
    numeric = {c.name for c in columns if c.kind == "number"}
    complete = (
        n for n, r in roles.items() if r == ColumnRole.NUMBER or (r == role and n in numeric)
    )
    field = PlainColumns(
        **vars(dataclasses.replace(spec, columns=None)),
        roles=tuple(roles.items()),
        complete=frozenset(() if fills(job.reading, job.reading.automatic) else complete),
        absent=frozenset([*absent, *lacking]),
        tabular=job.reading.automatic,
        shares=shares,
    )
    return field, left_out


def text_column(reading: ReadingPlan, schema: Schema) -> str | None:
    """Return the names of the text columns to use, joined by commas, or None if there are none.

    Usually that is the value of --text. A plain list of strings is converted to a table of one
    column, and then the result is the name of that column.
    """
    bare = schema.bare and schema.columns[0].kind == "text" and reading.image is None
    return schema.columns[0].name if bare else reading.text


def image_column(reading: ReadingPlan, schema: Schema) -> str | None:
    """Return the name of the column of images to use, or None if the job reads no images."""
    return schema.columns[0].name if schema.bare and reading.image is not None else reading.image


def unused_option(reading: ReadingPlan) -> str | None:
    """Return the name of an embedding option that the caller set, or None if none is set.

    A job that embeds nothing calls this to refuse such an option.
    """
    options = {
        "embedder": reading.embedder,
        "cache": reading.cache,
        "lowercase": reading.lowercase or None,
    }
    return next((name for name, value in options.items() if value is not None), None)


def is_plain(field: Vectors) -> bool:
    """Return whether `field` reads spreadsheet-like columns, as opposed to ready-made vectors.

    Such columns can be encoded as features only once their means and categories over all rows are
    known.
    """
    return isinstance(field, PlainColumns)


def fills(reading: ReadingPlan, tabular: bool) -> bool:
    """Return whether missing numbers are replaced by their column's mean.

    The user's option `fill_missing` decides, if it was set. Otherwise the answer is the argument
    `tabular`, which says whether subsieve preprocesses this table automatically.
    """
    return tabular if reading.fill_missing is None else reading.fill_missing


def standardizes(reading: ReadingPlan, tabular: bool) -> bool:
    """Return whether numeric columns are scaled to a standard deviation of 1.

    The user's option `standardize` decides, if it was set. Otherwise they are scaled only if
    `tabular` is true, which means that the input is a table that subsieve preprocesses
    automatically.
    """
    return tabular if reading.standardize is None else reading.standardize


def _with_vector(
    job: Job,
    vector_field: Vectors,
    schema: Schema,
    categories: Sequence[ColumnInfo],
    absent: list[str],
) -> Vectors:
    """Return a reader for a column of vectors that also does the preprocessing that the job needs.

    Preprocessing means filling in missing values, or appending the one-hot encoded columns in
    `categories`. If none is needed, the result is the plain reader `vector_field`. `absent` names
    the categorical columns that the user asked for but this batch of rows lacks.
    """
    bare = schema.bare or [column.name for column in schema.columns] == [MATRIX_COLUMN]
    # Under --goal, a bare matrix with very few columns is treated as coordinates, which are
    # preprocessed like the numeric columns of a table.
    tabular = job.reading.automatic and bare and 0 < (vector_field.width or 0) <= _COORDINATES
    names = [*(column.name for column in categories), *absent]
    if not (tabular or names or job.reading.fill_missing):
        return vector_field
    if vector_field.sparse:
        flag = option("categories" if names else "fill_missing")
        raise InputError(f"{flag} does not apply to the sparse vectors in {vector_field.vector!r}")
    # This reader treats each element of a vector as a numeric column of a table.
    return PlainColumns(
        **vars(vector_field),
        roles=tuple((name, ColumnRole.CATEGORY) for name in names),
        absent=frozenset(absent),
        fills=fills(job.reading, tabular),
        tabular=tabular,
        shares=_matches_shares(job),
    )


def _matches_shares(job: Job) -> bool:
    """Return whether the job must keep the share of every value, as a sample and a split do."""
    return job.splits or is_a_sample(job)


def _with_integer_tags(schema: Schema, reading: ReadingPlan, vector: str | None) -> Schema:
    """Return `schema` with the lists of integers that are tags described as lists, not as vectors.

    Such a column is named by --categories, or has a name such as "genre_ids". `vector` is the
    column that the user named as the vectors, if any.
    """
    named = set(map(folded, reading.categories or ()))

    def holds_tags(column: ColumnInfo) -> bool:
        by_name = reading.automatic and names_tags(column.name) and column.integers
        wanted = folded(column.name) in named or (by_name and not column.indicator)
        return column.kind == "vector" and wanted and folded(column.name) != folded(vector or "")

    columns = [ColumnInfo(c.name, "list") if holds_tags(c) else c for c in schema.columns]
    return dataclasses.replace(schema, columns=columns)


def _match(
    schema: Schema, patterns: Sequence[str], tags: bool
) -> tuple[list[ColumnInfo], list[str]]:
    """Return (the columns of `schema` that match `patterns`, the names that were not found).

    A pattern is a column's name, or has wildcards as in "px*". Raise InputError if a matching
    column holds lists, unless `tags` says that the job can use lists of tags. A pattern without a
    match is an error too, unless `schema.partial` says that later rows may have more columns.
    """
    found, absent = list[ColumnInfo](), []
    for pattern in patterns:
        try:
            found += schema.match([pattern])
        except InputError:
            if not schema.partial:
                raise
            absent += [] if set(pattern) & set("*?[") else [pattern]
    for column in found:
        if column.kind in _LISTS and not (tags and column.kind == "list"):
            raise InputError(f"{schema.origin}, column {column.name!r}: holds lists, not values")
    return found, absent


def _why_left_out(column: ColumnInfo, tags: bool) -> str | None:
    """Return why a column's name or type rules it out as an automatic feature, or else None.

    `tags` says whether the job can use lists of tags.
    """
    if tags and column.kind == "list":
        return AN_ID if names_an_id(column.name) and not names_tags(column.name) else None
    if column.name == WEIGHT_COLUMN:
        return EARLIER_WEIGHTS
    if names_an_id(column.name):
        return AN_ID
    return "lists" if column.kind in _LISTS else None

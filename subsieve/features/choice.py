"""Where the feature vectors come from: text, images, plain columns, or numbers as they are."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from subsieve.columns.bits import Bits
from subsieve.columns.images import EmbeddedImages
from subsieve.columns.in_memory import MATRIX_COLUMN
from subsieve.columns.names import names_an_id
from subsieve.columns.plain import ColumnRole, PlainColumns
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.columns.text import EmbeddedText
from subsieve.columns.vectors import Vectors, check_width
from subsieve.errors import InputError, option
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan

WEIGHT_COLUMN = "_weight"
AN_ID, EARLIER_WEIGHTS = "an id, by its name", "the weights of earlier picks"  # why one is left out

_COORDINATES = 4  # a bare matrix of no more columns holds places, where an angle means nothing
_LISTS = ("vector", "sparse", "list")


def choose(job: Job, spec: Vectors, schema: Schema) -> tuple[Vectors, dict[str, str]]:
    """The resolved field, and the columns that a goal leaves out unread, each with the reason."""
    spec = dataclasses.replace(
        spec, precise=spec.precise or bool(job.reading.standardize), dates=job.reading.dates
    )
    own = spec.vector is not None or spec.columns is not None
    text, image = text_column(job.reading, schema), image_column(job.reading, schema)
    settings: dict[str, Any] = vars(spec) | {
        "vector": image or text,
        "embedder": job.reading.embedding,
    }
    if image is not None and not own:
        return EmbeddedImages(**settings).resolve(schema), {}
    if text is not None and not own:
        return EmbeddedText(**settings, lowercase=job.reading.lowercase).resolve(schema), {}
    if text is None and image is None and (name := unused_option(job.reading)):
        raise InputError(
            f"{option(name)} needs {option('text')} or {option('image')}, the column to embed"
        )
    if (named := spec.vector if own else schema.vector) and schema.find(named).bits:
        return Bits.of(spec, schema.find(named), schema), {}
    if not (job.reading.automatic or job.reading.categories or job.reading.fill_missing):
        return spec.resolve(schema), {}

    vector, patterns = (spec.vector, spec.columns) if own else (schema.vector, schema.features)
    categories, absent = _match(schema, job.reading.categories or ())
    if vector is None and patterns is None and any(c.kind in _LISTS[:2] for c in schema.free()):
        vector = spec.resolve(schema).vector
    if vector is not None:
        listed = dataclasses.replace(spec, vector=vector).resolve(schema)
        return _with_vector(job, listed, schema, *(([], []) if own else (categories, absent))), {}

    left_out: dict[str, str] = {}
    if patterns is not None:
        columns, lacking = _match(schema, patterns)
        role = ColumnRole.EITHER if job.reading.automatic else ColumnRole.NUMBER
    elif job.reading.automatic:
        left_out = {c.name: why for c in schema.free() if (why := _why_left_out(c))}
        columns, lacking = [c for c in schema.free() if c.name not in left_out], []
        role = ColumnRole.OPTIONAL
    else:
        columns, lacking = [c for c in schema.free() if c.kind == "number"], []
        role = ColumnRole.NUMBER
    roles = dict.fromkeys([*(c.name for c in columns), *lacking], role)
    for name in [*(c.name for c in categories), *absent]:
        if name in roles or not own:
            roles[name] = ColumnRole.CATEGORY
            left_out.pop(name, None)
    if not roles and not schema.partial:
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
    )
    return field, left_out


def text_column(reading: ReadingPlan, schema: Schema) -> str | None:
    """The names of the columns, with commas between them."""
    bare = schema.bare and schema.columns[0].kind == "text" and reading.image is None
    return schema.columns[0].name if bare else reading.text


def image_column(reading: ReadingPlan, schema: Schema) -> str | None:
    return schema.columns[0].name if schema.bare and reading.image is not None else reading.image


def unused_option(reading: ReadingPlan) -> str | None:
    """For a job that embeds nothing: an option that was given for embedding, if any."""
    given = {
        "embedder": reading.embedder,
        "cache": reading.cache,
        "lowercase": reading.lowercase or None,
    }
    return next((name for name, value in given.items() if value is not None), None)


def is_plain(field: Vectors) -> bool:
    """Whether it gives cells, which become features only once all rows are measured."""
    return isinstance(field, PlainColumns)


def fills(reading: ReadingPlan, tabular: bool) -> bool:
    return tabular if reading.fill_missing is None else reading.fill_missing


def standardizes(reading: ReadingPlan, tabular: bool) -> bool:
    return tabular if reading.standardize is None else reading.standardize


def _with_vector(
    job: Job, listed: Vectors, schema: Schema, categories: Sequence[ColumnInfo], absent: list[str]
) -> Vectors:
    bare = schema.bare or [column.name for column in schema.columns] == [MATRIX_COLUMN]
    tabular = job.reading.automatic and bare and 0 < (listed.width or 0) <= _COORDINATES
    names = [*(column.name for column in categories), *absent]
    if not (tabular or names or job.reading.fill_missing):
        return listed
    if listed.sparse:
        flag = option("categories" if names else "fill_missing")
        raise InputError(f"{flag} does not apply to the sparse vectors in {listed.vector!r}")
    return PlainColumns(
        **vars(listed),
        roles=tuple((name, ColumnRole.CATEGORY) for name in names),
        absent=frozenset(absent),
        fills=fills(job.reading, tabular),
        tabular=tabular,
    )


def _match(schema: Schema, patterns: Sequence[str]) -> tuple[list[ColumnInfo], list[str]]:
    """The columns that are named, and the names that one batch of several lacks."""
    found, absent = list[ColumnInfo](), []
    for pattern in patterns:
        try:
            found += schema.match([pattern])
        except InputError:
            if not schema.partial:
                raise
            absent += [] if set(pattern) & set("*?[") else [pattern]
    for column in found:
        if column.kind in _LISTS:
            raise InputError(f"{schema.origin}, column {column.name!r}: holds lists, not values")
    return found, absent


def _why_left_out(column: ColumnInfo) -> str | None:
    if column.name == WEIGHT_COLUMN:
        return EARLIER_WEIGHTS
    if names_an_id(column.name):
        return AN_ID
    return "lists" if column.kind in _LISTS else None

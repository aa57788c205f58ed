"""What --match compares in a table: its cells, its words or its vectors."""

from collections.abc import Mapping

from subsieve.columns.base import Field
from subsieve.columns.cell_text import named_columns
from subsieve.columns.images import ImageDigests
from subsieve.columns.names import is_a_bare_id, names_an_id
from subsieve.columns.row_text import Form, RowText
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError, option
from subsieve.features import choice
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan


def compared(job: Job, schema: Schema, own: Mapping[str, Field]) -> tuple[Field, dict[str, str]]:
    """The resolved field, and the columns that it leaves out. `own` are the objective's fields."""
    text = choice.text_column(job.reading, schema)
    match = job.reading.match or _default(job.reading, schema, text)
    if match == "meaning":
        vectors = own.get(job.task.space() or "")
        if isinstance(vectors, Vectors) and vectors.vector and not choice.is_plain(vectors):
            return vectors, {}
        plain = job.with_reading(automatic=False, categories=None, fill_missing=None)
        return choice.choose(plain, Vectors(precise=False), schema)
    if (name := choice.unused_option(job.reading)) and job.task.space() is None:
        raise InputError(f"{option(name)} is for {option('match', 'meaning')}")
    if (image := choice.image_column(job.reading, schema)) is not None:
        if match == "words":
            raise InputError(f"{option('match', 'words')} does not work with {option('image')}")
        return ImageDigests(image).resolve(schema), {}
    left_out: dict[str, str] = {}
    if text:
        columns = named_columns(text, schema)
    elif schema.vector:
        columns = [schema.find(schema.vector)]
    elif schema.features is not None:
        columns = schema.match(schema.features)
    else:
        left_out = _left_out(schema.free())
        columns = [column for column in schema.free() if column.name not in left_out]
    if not columns and not schema.partial:
        raise InputError(
            f"{schema.origin} has no column to compare: name some with {option('columns')}"
        )
    if match == "words" and all(column.kind in ("vector", "sparse") for column in columns):
        raise InputError(f"{option('match', 'words')} needs text: name it with {option('text')}")
    form: Form = "exact" if match == "exact" else "text" if text else "cells"
    numeric = frozenset(c.name for c in columns if c.kind == "number" and not text)
    return RowText(form, tuple(column.name for column in columns), numeric), left_out


def _default(reading: ReadingPlan, schema: Schema, text: str | None) -> str:
    if reading.image is not None:
        return "meaning"
    if text is not None:
        return "words" if reading.embedder is None else "meaning"
    listed = any(column.kind in ("vector", "sparse") for column in schema.free())
    return "meaning" if schema.vector or (listed and schema.features is None) else "exact"


def _left_out(columns: list[ColumnInfo]) -> dict[str, str]:
    """Several ids, such as user_id and item_id, say what a row is about, and so they count."""
    ids = [column.name for column in columns if names_an_id(column.name)]
    left_out = {name: choice.AN_ID for name in ids if len(ids) == 1 or is_a_bare_id(name)}
    weights = any(column.name == choice.WEIGHT_COLUMN for column in columns)
    return left_out | ({choice.WEIGHT_COLUMN: choice.EARLIER_WEIGHTS} if weights else {})

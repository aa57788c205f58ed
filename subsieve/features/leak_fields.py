"""Decides what is read from the input's rows in order to compare them with a test set.

A job often compares the same values to find duplicates (--match) and to find leaks
(--against-match). It then reads them once, into the column MATCH_VALUES. Only a job that does both,
each in its own way, reads a second column.
"""

import dataclasses
from collections.abc import Mapping

from subsieve.columns.base import Field
from subsieve.columns.cell_text import named_columns
from subsieve.columns.constraint_columns import LEAK_VALUES, MATCH_VALUES, SEARCHED_TEXT
from subsieve.columns.leak_text import SearchedText
from subsieve.columns.names import names_an_id
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.errors import InputError, option
from subsieve.features import choice
from subsieve.features.compared import compared
from subsieve.plan.job import Job


def match_field(
    job: Job, schema: Schema, fields: Mapping[str, Field]
) -> tuple[Field, dict[str, str]]:
    """Return (the reader of the column MATCH_VALUES, the reason for each column that it ignores).

    `fields` describes what the job reads anyway, so that its vectors can be reused.
    """
    assert job.search.matching is not None
    if job.search.matching.within:  # the job also looks for duplicates
        return _compared_by(job, job.reading.match, schema, fields)
    return _leak_field(job, schema, fields)


def further_leak_fields(job: Job, schema: Schema, fields: Mapping[str, Field]) -> dict[str, Field]:
    """Return the readers that the search for leaks needs besides `fields`, by column name."""
    matching = job.search.matching
    if matching is None or not matching.against:
        return {}
    leak_field, further = fields[MATCH_VALUES], {}
    if matching.within and job.reading.against_match:
        leak_field = _leak_field(job, schema, fields)[0]
        further = {} if leak_field == fields[MATCH_VALUES] else {LEAK_VALUES: leak_field}
    if not (job.reading.finds_contained_items or job.reading.image):
        texts = tuple(name for name in _text_columns(job, schema) if name in leak_field.wanted())
        further |= {SEARCHED_TEXT: SearchedText(texts)} if texts else {}
    return further


def _leak_field(
    job: Job, schema: Schema, fields: Mapping[str, Field]
) -> tuple[Field, dict[str, str]]:
    """Return (the reader of the values to compare with the test set, the ignored columns)."""
    if not job.reading.finds_contained_items:
        return _compared_by(job, job.reading.against_match or job.reading.match, schema, fields)
    if not (columns := _text_columns(job, schema)):
        raise InputError(
            f"{option('against_match', job.reading.against_match)} searches text, and "
            f"{schema.origin} seems to have none: name its column with {option('text')}"
        )
    return SearchedText(columns), {}


def _compared_by(
    job: Job, match: str | None, schema: Schema, fields: Mapping[str, Field]
) -> tuple[Field, dict[str, str]]:
    """Call `compared` as if the user had given `match` as the value of --match."""
    reading = job.reading
    if match in ("exact", "words") and "meaning" in (reading.match, reading.against_match):
        # The options for embedding belong to the other comparison, so do not reject them as unused.
        job = job.with_reading(embedder=None, cache=None, lowercase=False)
    if match == "meaning" and reading.match != "meaning" and reading.against_match:
        job = job.with_reading(keep_empty=False)  # that option is for the other comparison
    return compared(job.with_reading(match=match), schema, fields)


def _text_columns(job: Job, schema: Schema) -> tuple[str, ...]:
    """Return the columns of --text, or else all columns that hold text or chats, except ids."""
    if text := choice.text_column(job.reading, schema):
        return tuple(column.name for column in named_columns(text, schema))
    # A column that has another purpose, such as --items or --cost-column, is searched too.
    columns = dataclasses.replace(schema, reserved=()).free()
    texts = (column.name for column in columns if _holds_text(column))
    others = job.reading.image, job.reading.id_column
    return tuple(name for name in texts if not names_an_id(name) and name not in others)


def _holds_text(column: ColumnInfo) -> bool:
    """Return whether a column holds strings or chats, or objects with a field that does."""
    return column.kind in ("text", "list") or any(map(_holds_text, column.fields))

"""Decides which columns are compared to tell whether two rows are duplicates.

The option --match chooses how: rows may need equal cells, many shared words, or similar vectors.
"""

from collections.abc import Mapping
from dataclasses import replace

from subsieve.columns.base import Field
from subsieve.columns.cell_text import named_columns
from subsieve.columns.images import EmbeddedImages, ImageDigests, ImagesWithDetail
from subsieve.columns.names import is_a_bare_id, names_an_id
from subsieve.columns.row_text import Form, RowText
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.columns.text import EmbeddedColumns, EmbeddedText
from subsieve.columns.token_lists import embedding_columns
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError, option
from subsieve.features import choice
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan


# `Extractor.of` calls this, and stores the values to compare in each row's column MATCH_VALUES.
def compared(
    job: Job, schema: Schema, task_fields: Mapping[str, Field]
) -> tuple[Field, dict[str, str]]:
    """Decide which values of two rows are compared to tell whether the rows are duplicates.

    The option --match chooses between exact cells, shared words and similar vectors ("meaning").
    Return (a `Field` that reads those values from a table, the reason for each column that is
    ignored). `task_fields` describes what the job reads anyway, so that its vectors can be reused.
    """
    text = choice.text_column(job.reading, schema)
    match = job.reading.match or _default_match(job.reading, schema, text)
    if match == "meaning" and job.reading.keep_empty:
        raise InputError(
            f"{option('keep_empty', True)} is for {option('match', 'exact')} and "
            f"{option('match', 'words')}, but these rows are compared by their vectors"
        )
    if match == "meaning":
        vectors = task_fields.get(job.task.space() or "")
        if isinstance(vectors, Vectors) and vectors.vector and not choice.is_plain(vectors):
            return _for_matching(vectors), {}
        plain = job.with_reading(automatic=False, categories=None, fill_missing=None)
        # If the table has both embeddings and lists of tokens, the embeddings are compared.
        if embeddings := embedding_columns(schema.free()):
            lists = (c.name for c in schema.free() if c.kind == "vector" and c not in embeddings)
            schema = replace(schema, reserved=(*schema.reserved, *lists))
        chosen, passed_over = choice.choose(plain, Vectors(precise=False), schema)
        return _for_matching(chosen), passed_over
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
        left_out = _columns_to_ignore(schema.free())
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


def _for_matching(vectors: Vectors) -> Vectors:
    """Return a reader that sees more than `vectors` does, if one vector would hide differences."""
    if isinstance(vectors, EmbeddedImages) and vectors.embedder.is_pixels:
        return ImagesWithDetail(**vars(vectors))
    if isinstance(vectors, EmbeddedText) and (len(vectors.texts) > 1 or vectors.embedder.is_named):
        return EmbeddedColumns(**vars(vectors))
    return vectors


def _default_match(reading: ReadingPlan, schema: Schema, text: str | None) -> str:
    """Return the value of --match that suits the input, for a caller who gave none.

    Images, embeddings, and text with an --embedder are matched by "meaning". Other text is matched
    by "words". Anything else, including lists of token ids, is matched by "exact" cells.
    """
    if reading.image is not None:
        return "meaning"
    if text is not None:
        return "words" if reading.embedder is None else "meaning"
    listed = embedding_columns(schema.free())
    return "meaning" if schema.vector or (listed and schema.features is None) else "exact"


def _columns_to_ignore(columns: list[ColumnInfo]) -> dict[str, str]:
    """Return the columns to ignore when looking for duplicate rows, each with the reason.

    These are a column of row ids, and the column `_weight` that subsieve adds to its own output.
    """
    # If there are several ids, such as user_id and item_id, they say what the row is about, and so
    # they do count. So does a list of ids, such as input_ids.
    single_values = (c for c in columns if c.kind not in ("vector", "sparse", "list"))
    ids = [column.name for column in single_values if names_an_id(column.name)]
    left_out = {name: choice.AN_ID for name in ids if len(ids) == 1 or is_a_bare_id(name)}
    weights = any(column.name == choice.WEIGHT_COLUMN for column in columns)
    return left_out | ({choice.WEIGHT_COLUMN: choice.EARLIER_WEIGHTS} if weights else {})

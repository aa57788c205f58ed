"""Measures and applies the *scales*: what must be known of all rows to make any row's features.

The scales are the columns' means, spreads and categories. If --goal needs a model, such as a
classifier, they also hold a random sample to fit it on. A run calls `measure` on each block of
rows, combines the results with `merge`, and then calls `apply` on each block.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from subsieve.base.moments import Moments
from subsieve.base.rows import Rows
from subsieve.columns.base import TABULAR
from subsieve.columns.plain import holds_cells, vector_width
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError
from subsieve.features.choice import fills, standardizes
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.fitting_sample import FittingSample
from subsieve.features.repeats import RepeatedIds, is_a_sample
from subsieve.features.table_scales import TableScales
from subsieve.goals.base import Goal
from subsieve.plan.job import Job

Scale = Moments | TableScales | FittingSample | RepeatedIds
Scales = Mapping[str, Scale]  # by the name of the field, or under one of the next two keys
FITTING = "fitting"  # the key of the sample on which the goal fits its model
REPEATED_IDS = "repeated_ids"  # the key of the check for repeated ids, which a sample needs
NONE: Scales = {}  # the scales of a job that needs none
# A sample with more categories and tags than this keeps its standardized features in float32, which
# halves their memory. The value is a guess.
_MANY_INDICATORS = 128


def may_be_needed(job: Job) -> bool:
    """Return whether preprocessing may need statistics of the whole input, such as column means.

    This is judged from the job's options alone. False means that the pass over the input that
    computes those statistics can be skipped.
    """
    plain = job.reading.automatic and job.task.space() is not None
    return bool(
        job.reading.standardize or job.reading.categories or job.reading.fill_missing or plain
    ) or fits_model(job.goal)


def fits_model(goal: Goal) -> bool:
    """Return whether `goal` (the purpose of the picks) needs a model such as a classifier."""
    return goal.fitting_sample_factor > 0


def measure(job: Job, raw: Rows) -> Scales:
    """Return the statistics that preprocessing needs, such as column means, for one batch of rows.

    If the job trains a model, such as a label classifier, the result also holds a random sample of
    the rows to train it on.
    """
    scales: dict[str, Scale] = {}
    if fits_model(job.goal) and len(raw):
        scales[FITTING] = FittingSample.of(job, raw)
        if job.reading.id_column is not None and is_a_sample(job):
            scales[REPEATED_IDS] = RepeatedIds.of(job, raw)
    for name, field in job.task.fields().items() if len(raw) else ():
        if isinstance(field, Vectors) and holds_cells(raw[name]):
            scales[name] = TableScales.of(raw[name], needs_features=not job.splits)
        elif isinstance(field, Vectors) and job.reading.standardize:
            scales[name] = Moments.of(raw[name])
    return scales


def merge(a: Scales, b: Scales) -> Scales:
    """Combine the column statistics of two batches of rows into the statistics of both together.

    The statistics are what preprocessing needs, such as each column's mean or list of categories.
    """
    others: Mapping[str, Any] = b  # for each name, `a` and `b` hold the same type
    return {name: a[name].merge(others[name]) for name in a} if a and b else a or b


def apply(job: Job, columns: Mapping[str, Any], scales: Scales) -> dict[str, Any]:
    """Return `columns` with the features standardized, imputed and one-hot encoded.

    `scales` holds the means, standard deviations and categories of the whole input. The job's
    options decide which of the three steps apply.
    """
    scaled = dict(columns)
    for name, field in job.task.fields().items():
        if not isinstance(field, Vectors) or name not in columns:
            continue
        # Sparse features, and features that must not be negative, are scaled but not centred.
        field_scales, raw, centre = scales.get(name), columns[name], field.no_negatives is None
        _require_alike(job, raw, field_scales)
        if isinstance(field_scales, TableScales):
            fill = fills(job.reading, field_scales.tabular)
            scale = standardizes(job.reading, field_scales.tabular)
            encoder = field_scales.encoder
            wide = field_scales.shares and encoder.width - len(encoder.numbers) > _MANY_INDICATORS
            dtype = np.float32 if wide and scale else np.float64
            scaled[name] = encoder.features(raw, fill, scale, centre, dtype)
            # If --goal preprocessed a table automatically, add the column TABULAR, of width 0, as a
            # flag. It tells the objective to compare the rows by distance by default.
            if field_scales.tabular:  # each term of a sum gets a marker, under its prefix
                prefix = name[: name.rfind(".") + 1]
                scaled[prefix + TABULAR] = np.zeros((len(raw), 0), np.float32)
        elif isinstance(field_scales, Moments):
            scaled[name] = field_scales.standard.scale(raw, centre)
    return scaled


def in_blocks(raw: Rows, scales: Scales) -> Iterator[Rows]:
    """Split the extracted rows `raw` into blocks that are still small once they are encoded.

    One cell of a large category becomes hundreds of features in a sample.
    """
    table = scales.get("x")
    if not (isinstance(table, TableScales) and table.shares and len(raw)):
        return iter([raw])
    return raw.blocks(extra_row_bytes=2 * table.encoder.width)


def goal_model(job: Job, scales: Scales) -> Any:
    """Return the model that the job's --goal needs, or None if it needs no model.

    For example, `--goal training` needs a classifier for the labels. The first call fits the model
    on the random sample that is stored in `scales`, and later calls reuse it.
    """
    if not isinstance(sample := scales.get(FITTING), FittingSample):
        return None
    if isinstance(ids := scales.get(REPEATED_IDS), RepeatedIds) and ids.found:
        sample = ids.fitting or sample
    return sample.model(job, lambda raw: job.task.encode(apply(job, raw.columns, scales))["x"])


def with_fitted_model(job: Job, scales: Scales) -> Scales:
    """Fit the job's model, such as a label classifier, and return `scales` with the model added.

    `scales` holds column statistics and, if the job needs a model, a training sample. The result
    drops that sample, so it is cheaper to send to the workers. Without a sample, `scales` is
    returned as it is.
    """
    if FITTING not in scales:
        return scales
    return with_model(scales, goal_model(job, scales))


def with_model(scales: Scales, model: Any) -> Scales:
    """Return `scales` with a fitted model in place of the sample for fitting one."""
    fitted = {**scales, FITTING: FittingSample(EvaluationSample(), None, fitted=[model])}
    if isinstance(ids := scales.get(REPEATED_IDS), RepeatedIds):
        fitted[REPEATED_IDS] = ids.verdict()
    return fitted


def ids_repeat(scales: Scales) -> bool:
    """Return whether the job picks a sample, and many of its rows share an id with other rows."""
    return isinstance(ids := scales.get(REPEATED_IDS), RepeatedIds) and ids.found


def _require_alike(job: Job, raw: Any, field_scales: object) -> None:
    """Raise InputError unless the features `raw` have the layout that `field_scales` was made for.

    `field_scales` holds the column statistics for preprocessing. For example, statistics of
    separate numeric and categorical columns do not fit a second table that holds embedding vectors.
    """
    width = vector_width(raw) if holds_cells(raw) else None
    if width == (field_scales.vector_width if isinstance(field_scales, TableScales) else None):
        return
    if job.search.one_pass and job.sides.reference is None and not job.reading.automatic:
        raise InputError(
            "in one pass, plain columns need --reference: a sample of rows with the same "
            "columns, to take means, scales and categories from"
        )
    raise InputError(
        "the input and its initial or reference rows must all have plain columns, or vectors of "
        "one length"
    )

"""Measures and applies the *scales*: what must be known of all rows to make any row's features.

The scales are the columns' means, spreads and categories. If --goal needs a model, such as a
classifier, they also hold a random sample to fit it on. A run calls `measure` on each block of
rows, combines the results with `merge`, and then calls `apply` on each block.
"""

from collections.abc import Mapping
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
from subsieve.features.table_scales import TableScales
from subsieve.goals.base import Goal
from subsieve.plan.job import Job

Scale = Moments | TableScales | FittingSample
Scales = Mapping[str, Scale]  # by the name of the field, or under FITTING
FITTING = "fitting"  # the key of the sample on which the goal fits its model
NONE: Scales = {}  # the scales of a job that needs none


def may_be_needed(job: Job) -> bool:
    """Return whether the job may need means, spreads or a sample of all rows to encode its rows.

    This is judged from the options alone. False means that the scan that measures those scales can
    be skipped, whatever columns the input has.
    """
    plain = job.reading.automatic and job.task.space() is not None
    return bool(
        job.reading.standardize or job.reading.categories or job.reading.fill_missing or plain
    ) or fits_model(job.goal)


def fits_model(goal: Goal) -> bool:
    """Return whether this --goal trains a model on a sample of the rows, such as a classifier."""
    return goal.fitting_sample_factor > 0


def measure(job: Job, raw: Rows) -> Scales:
    """Return the means, spreads and categories of the feature columns in one block of rows.

    The dict has an entry for each feature matrix, such as "x". If --goal needs a model, such as a
    classifier, the dict also holds a random sample of the rows to fit it on.
    """
    scales: dict[str, Scale] = {}
    if fits_model(job.goal) and len(raw):
        scales[FITTING] = FittingSample.of(job, raw)
    for name, field in job.task.fields().items() if len(raw) else ():
        if isinstance(field, Vectors) and holds_cells(raw[name]):
            scales[name] = TableScales.of(raw[name])
        elif isinstance(field, Vectors) and job.reading.standardize:
            scales[name] = Moments.of(raw[name])
    return scales


def merge(a: Scales, b: Scales) -> Scales:
    """Return the scales, such as means and categories, of the rows of both `a` and `b`."""
    others: Mapping[str, Any] = b  # for each name, `a` and `b` hold the same type
    return {name: a[name].merge(others[name]) for name in a} if a and b else a or b


def apply(job: Job, columns: Mapping[str, Any], scales: Scales) -> dict[str, Any]:
    """Return a block's columns with the features standardized, filled in and one-hot encoded.

    `scales` holds the means, spreads and categories of all rows. The job's options decide which of
    the steps apply. Sparse features, and features that must not be negative, are scaled but not
    centred.

    If --goal prepared spreadsheet-like columns automatically, the result also gets a column TABULAR
    of width 0. It tells the objective to compare the rows by distance by default.
    """
    scaled = dict(columns)
    for name, field in job.task.fields().items():
        if not isinstance(field, Vectors) or name not in columns:
            continue
        field_scales, raw, centre = scales.get(name), columns[name], field.no_negatives is None
        _require_alike(job, raw, field_scales)
        if isinstance(field_scales, TableScales):
            fill = fills(job.reading, field_scales.tabular)
            scale = standardizes(job.reading, field_scales.tabular)
            scaled[name] = field_scales.encoder.features(raw, fill, scale, centre)
            if field_scales.tabular:  # each term of a sum gets a marker, under its prefix
                prefix = name[: name.rfind(".") + 1]
                scaled[prefix + TABULAR] = np.zeros((len(raw), 0), np.float32)
        elif isinstance(field_scales, Moments):
            scaled[name] = field_scales.standard.scale(raw, centre)
    return scaled


def goal_model(job: Job, scales: Scales) -> Any:
    """Return the model that the job's --goal needs, or None if it needs no model.

    For example, `--goal training` needs a classifier for the labels. The first call fits the model
    on the random sample that is stored in `scales`, and later calls reuse it.
    """
    if not isinstance(sample := scales.get(FITTING), FittingSample):
        return None
    return sample.model(job, lambda raw: job.task.encode(apply(job, raw.columns, scales))["x"])


def with_fitted_model(job: Job, scales: Scales) -> Scales:
    """Fit the model that --goal needs, and return `scales` with the model in place of its data.

    `scales` holds the columns' statistics, and any random sample for fitting a model such as a
    classifier. The model is much smaller than the sample, so the result is cheaper to send to the
    workers. If there is no such sample, `scales` is returned as it is.
    """
    if FITTING not in scales:
        return scales
    return {**scales, FITTING: FittingSample(EvaluationSample(), None, [goal_model(job, scales)])}


def _require_alike(job: Job, raw: Any, field_scales: object) -> None:
    """Raise InputError if rows cannot be scaled with statistics that were measured on other rows.

    `raw` holds the rows' unscaled features, and `field_scales` holds the statistics. For example,
    the statistics may be of the input's spreadsheet-like columns, while `raw` comes from a second
    table that holds vectors.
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

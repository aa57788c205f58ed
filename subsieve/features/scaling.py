"""Scales: the means, spreads and categories of all rows, which turn columns into features."""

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
NONE: Scales = {}


def may_be_needed(job: Job) -> bool:
    """False if the job needs no scales, whatever the input's columns."""
    plain = job.reading.automatic and job.task.space() is not None
    return bool(
        job.reading.standardize or job.reading.categories or job.reading.fill_missing or plain
    ) or draws_rows(job.goal)


def draws_rows(goal: Goal) -> bool:
    """Whether the scales hold a sample, whatever the input's columns."""
    return goal.fitting_sample_factor > 0


def measure(job: Job, raw: Rows) -> Scales:
    scales: dict[str, Scale] = {}
    if draws_rows(job.goal) and len(raw):
        scales[FITTING] = FittingSample.of(job, raw)
    for name, field in job.task.fields().items() if len(raw) else ():
        if isinstance(field, Vectors) and holds_cells(raw[name]):
            scales[name] = TableScales.of(raw[name])
        elif isinstance(field, Vectors) and job.reading.standardize:
            scales[name] = Moments.of(raw[name])
    return scales


def merge(a: Scales, b: Scales) -> Scales:
    others: Mapping[str, Any] = b  # of the same kind, name by name
    return {name: a[name].merge(others[name]) for name in a} if a and b else a or b


def apply(job: Job, columns: Mapping[str, Any], scales: Scales) -> dict[str, Any]:
    """Features that must not go negative, and sparse ones, are scaled and not centred."""
    scaled = dict(columns)
    for name, field in job.task.fields().items():
        if not isinstance(field, Vectors) or name not in columns:
            continue
        own, raw, centre = scales.get(name), columns[name], field.no_negatives is None
        _require_alike(job, raw, own)
        if isinstance(own, TableScales):
            fill, scale = fills(job.reading, own.tabular), standardizes(job.reading, own.tabular)
            scaled[name] = own.encoder.features(raw, fill, scale, centre)
            if own.tabular:  # each term of a sum has its own, under its prefix
                prefix = name[: name.rfind(".") + 1]
                scaled[prefix + TABULAR] = np.zeros((len(raw), 0), np.float32)
        elif isinstance(own, Moments):
            scaled[name] = own.standard.scale(raw, centre)
    return scaled


def goal_model(job: Job, scales: Scales) -> Any:
    """Return the model that the job's goal fits on a sample, or None if the goal fits nothing.

    The first call fits the model, and later calls reuse it.
    """
    if not isinstance(sample := scales.get(FITTING), FittingSample):
        return None
    return sample.model(job, lambda raw: job.task.encode(apply(job, raw.columns, scales))["x"])


def with_fitted_model(job: Job, scales: Scales) -> Scales:
    """Return final scales, in which the goal's fitted model replaces its much larger sample."""
    if FITTING not in scales:
        return scales
    return {**scales, FITTING: FittingSample(EvaluationSample(), None, [goal_model(job, scales)])}


def _require_alike(job: Job, raw: Any, own: object) -> None:
    """Refuse rows that the scales were not made for."""
    width = vector_width(raw) if holds_cells(raw) else None
    if width == (own.vector_width if isinstance(own, TableScales) else None):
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

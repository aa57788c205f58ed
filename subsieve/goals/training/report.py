"""Builds the field "training" of the JSON report."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from subsieve.goals.base import GoalMeasurements
from subsieve.goals.training.accuracy import Predictions, TrainingRows
from subsieve.goals.training.label_checks import looks_like_a_quantity, similar_spellings
from subsieve.goals.training.label_model import LabelModel

# Plain accuracy hides how the small classes fare if the largest class has over _DOMINANT of the
# rows, and over _UNEVEN times as many as the class at the lower quartile. Both values are guesses.
_DOMINANT, _UNEVEN = 0.25, 3


def predictions_of(measured: GoalMeasurements) -> Predictions | None:
    """Return what the three classifiers predict for the test rows, or None if there was no test."""
    model: LabelModel = measured.model
    if model.held_out is None or measured.picks is None or measured.random is None:
        return model.predictions
    sets = measured.picks, measured.random, TrainingRows(measured.all_rows, model.held_out.uids)
    return model.held_out.predict(model.features, model.penalty, sets)


def training_field(label: str, measured: GoalMeasurements) -> dict[str, Any]:
    """Return the report's field "training". `label` is the name of the column of classes."""
    model: LabelModel = measured.model
    predictions, counts = predictions_of(measured), np.sort(model.classes.counts)
    even_size = max(_DOMINANT * counts.sum(), _UNEVEN * counts[(len(counts) - 1) // 4])
    field: dict[str, Any] = {
        "label": label,
        "doubted": int(measured.objective_stats["doubted"].value[0]),
        "classes": len(counts),
        "uneven": bool(counts[-1] > even_size),
        "learnable": model.learned,
        "penalty": model.penalty,
        "similar_spellings": similar_spellings(model.classes),
        "looks_like_a_quantity": looks_like_a_quantity(model.classes, predictions),
        **dict.fromkeys(("accuracy", "balanced_accuracy", "tested_by")),
    }
    if predictions is not None:
        field["accuracy"] = predictions.accuracy()
        field["balanced_accuracy"] = predictions.balanced_accuracy()
        field["tested_by"] = "cross-validation" if model.held_out is None else "held-out rows"
    return field


def over_groups(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Return the field "training" for all groups of --group-by together, or None if none has it."""
    # One classifier serves all groups, so their fields differ only in the number of doubted labels.
    fields = [report["training"] for report in reports if report["training"]]
    return fields[0] | {"doubted": sum(field["doubted"] for field in fields)} if fields else None


def leading_figures(training: Mapping[str, Any]) -> tuple[str, Mapping[str, Any] | None]:
    """Return the name and the figures of the measure that suits the classes' sizes."""
    if training["uneven"]:
        return "balanced accuracy", training["balanced_accuracy"]
    return "accuracy", training["accuracy"]

"""The report's `training`: the doubted labels, and what the picks teach the probe."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.base.rows import Rows
from subsieve.features.label_probe import LabelModel
from subsieve.features.summary import InputSummary
from subsieve.geometry.ridge import NormalEquations
from subsieve.plan.job import Job


@dataclass(frozen=True)
class TrainingRows:
    """Some rows to train the probe on, and the uids of the test rows among them."""

    equations: NormalEquations = field(default_factory=NormalEquations)
    seen: Array = field(default_factory=lambda: np.zeros(0, np.uint64))

    def merge(self, other: "TrainingRows") -> "TrainingRows":
        return TrainingRows(self.equations.merge(other.equations), np.append(self.seen, other.seen))


def taught_by(
    probe: LabelModel | None, summary: InputSummary, picks: Rows, random: Rows, initial: Rows
) -> tuple[TrainingRows, TrainingRows]:
    """Some of the picks and of the random rows, each with the initial ones."""

    def one(rows: Rows) -> TrainingRows:
        if probe is None or not (rows := Rows.concat([rows.only("x"), initial.only("x")])):
            return TrainingRows()
        return TrainingRows(
            probe.equations(rows["x"]), np.intersect1d(rows.uid, summary.probe.rows.uid)
        )

    return one(picks), one(random)


def training(
    job: Job,
    summary: InputSummary,
    probe: LabelModel | None,
    test: Matrix | None,
    taught: tuple[TrainingRows, TrainingRows],
) -> dict[str, Any]:
    """`test` are the summary's probed rows, and `taught` the picks and the random rows."""
    accuracy = None
    if probe is not None and test is not None and all(each.equations.classes for each in taught):
        (features, classes), uids = probe.examples(test), summary.probe.rows.uid[: test.shape[0]]
        accuracy = dict[str, float](rows=len(classes))
        ways = zip(
            ("picks", "random", "all"),
            (*taught, TrainingRows(summary.equations, uids)),
            strict=True,
        )
        for name, each in ways:
            scores = each.equations.solved().held_out(features, classes, np.isin(uids, each.seen))
            accuracy[name] = float(np.mean(scores.argmax(axis=1) == classes))
    doubted = int(summary.stats["doubted"].value[0])
    return {"label": job.label, "doubted": doubted, "accuracy": accuracy}


def about_training(report: Mapping[str, Any]) -> Iterator[dict[str, str]]:
    if not (own := report["training"]):
        return
    accuracy, balance = own["accuracy"], report["balance"]
    if accuracy and accuracy["picks"] <= accuracy["random"] and report["size"] < report["rows"]:
        enough = accuracy["random"] >= accuracy["all"] - 0.01
        advice = "All rows teach it hardly more: try a lower --k, or other features (--columns)."
        message = (
            f"The picks teach the probe no more than random rows do: {accuracy['picks']:.1%} "
            f"against {accuracy['random']:.1%}. "
            f"{advice if enough else 'Compare the two with your own model, or try another --k.'}"
        )
        yield {"code": "teaches_no_more", "message": message}
    by_class = balance and balance["column"] == own["label"] and not report["initial_rows"]
    counts = [each["count"] for each in balance["groups"]] if by_class else []
    if 0 in counts:
        message = f"{counts.count(0):,} of the {len(counts):,} classes have no pick: raise --k."
        yield {"code": "classes_left_out", "message": message}

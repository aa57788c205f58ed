"""Warnings about the picks. Each rests on a measurement of this run, and names a flag."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.geometry.distances import Anchors
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.report.figures import noise_of
from subsieve.solve.cover.by_regions import greedy_on

_FAR_FEWER = 2 / 3  # of k
_FARTHER, _FAR_FARTHER = 1.1, 1.25  # than from random rows; than from a quick pick on the probe
_UNSPENT = 0.03  # of the budget
_MANY_BAD = 0.1  # of all rows
_QUICK_PICKS, _QUICK_ROWS = 64, 256


def about_picks(
    job: Job, report: Mapping[str, Any], copies: int, evaluation_sample: Matrix | None
) -> Iterator[dict[str, str]]:
    free = report["rows"] - report["initial_rows"] - report["initial_copies"]
    chose = 0 < report["size"] < free
    found = {
        "no_better_than_random": chose and _no_better(job, report),
        "unrepresentative": chose
        and job.given.default_objective
        and _unrepresentative(report, evaluation_sample),
        "copies": chose and copies and _copies(job, copies, report["size"]),
        "share_unspent": _unspent(job.search, report),
        "far_fewer_than_k": _far_fewer(
            job, report["size"], min(report["parameters"]["k"] or 0, free)
        ),
    }
    return (
        {"code": code, "message": text} for code, text in found.items() if isinstance(text, str)
    )


def about_bad_rows(report: Mapping[str, Any]) -> Iterator[dict[str, str]]:
    bad, total = report["rows_rejected"], report["rows"] + report["rows_rejected"]
    if bad > _MANY_BAD * total:
        message = (
            f"{bad:,} of the {total:,} rows were set aside as bad, and nothing stands for them: "
            "see their reasons in the file of --bad-rows. --fill-missing keeps rows with gaps."
        )
        yield {"code": "many_bad_rows", "message": message}


def _no_better(job: Job, report: Mapping[str, Any]) -> str | None:
    value, random, near = report["value"], report["random_value"], report["nearest"]
    advice = "Check the features (--columns, --vector or --text)"
    advice += "." if job.given.goal else ", or say what the picks are for with --goal."
    if job.objective.spreads and near:
        if near["max"] < near["random_max"] or value > random:
            return None
        return f"The picks leave some row as far from them as random rows do. {advice}"
    if value - random > noise_of(report) * abs(value):
        return None
    return f"The picks are no better than random rows: {value:.6g} against {random:.6g}. {advice}"


def _unrepresentative(report: Mapping[str, Any], evaluation_sample: Matrix | None) -> str | None:
    near, size = report["nearest"], report["size"]
    if not near or evaluation_sample is None or near["distance"] not in ("cosine", "euclidean"):
        return None
    advice = (
        "The default objective favours the most typical rows: say what the picks are for, with "
        "--goal representative, diverse or best."
    )
    start = f"The picks represent the data badly: a row is on average {near['mean']:.3g} from one"
    if near["mean"] > _FARTHER * near["random_mean"]:
        return f"{start}, and {near['random_mean']:.3g} with random rows. {advice}"
    if (
        1 < size <= min(_QUICK_PICKS, evaluation_sample.shape[0] // 4)
    ):  # so few random rows may be unlucky
        quick = _quick_mean(evaluation_sample, size, near)
        if near["mean"] > _FAR_FARTHER * quick:
            return f"{start}, where as many other rows reach {quick:.3g}. {advice}"
    return None


def _quick_mean(evaluation_sample: Matrix, size: int, near: Mapping[str, Any]) -> float:
    """The probe's mean distance to as many rows that greedy picks from its start."""

    def distances(squares: Array) -> Array:
        return np.asarray(squares / 2 if near["distance"] == "cosine" else squares**0.5)

    start = evaluation_sample[:_QUICK_ROWS]
    apart = distances(Anchors(start).squares(start))
    picks = greedy_on(apart.max() - apart, np.ones(len(apart)), np.zeros(len(apart)), size)[0]
    away = distances(Anchors(start[picks]).nearest(evaluation_sample)[1])
    return float(np.mean(np.delete(away, picks) if near["sampled"] else away))


def _copies(job: Job, copies: int, size: int) -> str:
    start = f"{copies:,} of the {size:,} picks repeat the features of another pick"
    if job.given.goal or job.objective.spreads or job.objective.suits_cluster_search():
        return f"{start}: there are few distinct rows, so lower --k."
    return f"{start}: --goal diverse or --goal best avoids copies."


def _unspent(search: SearchPlan, report: Mapping[str, Any]) -> str | None:
    if not search.constraints.by_cost or not report["balance"]:
        return None
    own = max(report["balance"]["groups"], key=lambda each: each["budget"] - each["spent"])
    if own["budget"] - own["spent"] <= _UNSPENT * report["budget"]["limit"]:
        return None
    return (
        f"The picks of {own['value']!r} cost {own['spent']:,.7g} of their share of "
        f"{own['budget']:,.7g}: no further row both fitted the limits and added to the value. "
        "Loosen --k or --max-similarity, or give --exactly-k."
    )


def _far_fewer(job: Job, size: int, possible: int) -> str | None:
    if size > _FAR_FEWER * possible or possible <= 0 or job.search.scoring:
        return None
    if named := job.search.constraints.named():
        flags = " or ".join(f"--{name.replace('_', '-')}" for name in named)
        return f"Only {size:,} of {possible:,} rows were picked: loosen {flags}, or lower --k."
    goal = " --goal best returns k rows without near-duplicates." * (
        "score" in job.objective.fields()
    )
    return f"Only {size:,} of {possible:,} rows were picked: --exactly-k fills up.{goal}"

"""Warnings that the picks are poor or fewer than expected, or that many rows were bad.

Each warning rests on a measurement of the run, and its message names a flag that helps. `assess`
adds the warnings to the report, and `docs/report.md` lists them for users.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.geometry.distances import Anchors
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.report.figures import relative_tolerance
from subsieve.solve.cover.by_regions import greedy_on

# The thresholds of the warnings follow. All the values are guesses.

# Warn if the picks are at most this share of the rows that could have been picked.
_FAR_FEWER = 2 / 3
# Warn if the mean distance to a pick is over this multiple of the distance to random rows.
_FARTHER = 1.1
# Warn if that distance is over this multiple of the distance to a quick greedy selection.
_FAR_FARTHER = 1.25
# Warn if one quota group leaves more than this share of the whole budget unspent.
_UNSPENT = 0.03
# Warn if more than this share of all rows was set aside as bad.
_MANY_BAD = 0.1
# The quick greedy selection runs only up to this many picks, and on this many rows, to stay cheap.
_QUICK_PICKS, _QUICK_ROWS = 64, 256


def about_picks(
    job: Job, report: Mapping[str, Any], copies: int, evaluation_sample: Matrix | None
) -> Iterator[dict[str, str]]:
    """Return the warnings about the quality and number of the picks, as "code" and "message" dicts.

    `copies` is how many picks have the same features as another pick. `evaluation_sample` holds the
    feature vectors of a small random sample of the rows, or is None if there are no vectors.
    """
    available = report["rows"] - report["initial_rows"] - report["initial_copies"]
    had_choice = job.search.fixed_count < report["size"] < available
    messages = {
        "no_better_than_random": had_choice and _no_better(job, report),
        "unrepresentative": had_choice
        and job.given.default_objective
        and _unrepresentative(report, evaluation_sample),
        "copies": had_choice and copies and _copies(job, copies, report["size"]),
        "share_unspent": _unspent(job.search, report),
        "far_fewer_than_k": _far_fewer(
            job, report["size"], min(report["parameters"]["k"] or 0, available)
        ),
    }
    return (
        {"code": code, "message": text} for code, text in messages.items() if isinstance(text, str)
    )


def about_bad_rows(report: Mapping[str, Any]) -> Iterator[dict[str, str]]:
    """Yield a warning if a large share of the input rows was unusable, and so was set aside."""
    bad, total = report["rows_rejected"], report["rows"] + report["rows_rejected"]
    if bad > _MANY_BAD * total:
        message = (
            f"{bad:,} of the {total:,} rows were set aside as bad, and nothing stands for them: "
            "see their reasons in the file of --bad-rows. --fill-missing keeps rows with gaps."
        )
        yield {"code": "many_bad_rows", "message": message}


def _no_better(job: Job, report: Mapping[str, Any]) -> str | None:
    """Return a warning if the picks are no better than as many random rows, or else None."""
    value, random, near = report["value"], report["random_value"], report["nearest"]
    advice = "Check the features (--columns, --vector or --text)"
    advice += "." if job.given.goal else ", or say what the picks are for with --goal."
    if job.objective.spreads and near:
        if near["max"] < near["random_max"] or value > random:
            return None
        return f"The picks leave some row as far from them as random rows do. {advice}"
    if value - random > relative_tolerance(report) * abs(value):
        return None
    return f"The picks are no better than random rows: {value:.6g} against {random:.6g}. {advice}"


def _unrepresentative(report: Mapping[str, Any], evaluation_sample: Matrix | None) -> str | None:
    """Return a warning if the picks represent the data badly, or else None.

    The measure is the mean distance from a row to its nearest pick. The warning is given if picking
    at random, or a quick greedy selection, would make that distance much smaller. The greedy
    selection runs on `evaluation_sample`, the feature vectors of a few random rows.
    """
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
    # A few random rows may be a poor baseline by bad luck, so small selections get a second test.
    if 1 < size <= min(_QUICK_PICKS, evaluation_sample.shape[0] // 4):
        quick = _quick_mean(evaluation_sample, size, near)
        if near["mean"] > _FAR_FARTHER * quick:
            return f"{start}, where as many other rows reach {quick:.3g}. {advice}"
    return None


def _quick_mean(evaluation_sample: Matrix, size: int, near: Mapping[str, Any]) -> float:
    """Return the mean distance from a sample's rows to the nearest of `size` quickly chosen rows.

    Greedy facility location chooses those rows from `evaluation_sample`. `near["distance"]` names
    the distance to use, "cosine" or "euclidean".
    """

    def distances(squares: Array) -> Array:
        return np.asarray(squares / 2 if near["distance"] == "cosine" else squares**0.5)

    pool = evaluation_sample[:_QUICK_ROWS]
    pairwise = distances(Anchors(pool).squares(pool))
    picks = greedy_on(
        pairwise.max() - pairwise, np.ones(len(pairwise)), np.zeros(len(pairwise)), size
    )[0]
    to_nearest = distances(Anchors(pool[picks]).nearest(evaluation_sample)[1])
    return float(np.mean(np.delete(to_nearest, picks) if near["sampled"] else to_nearest))


def _copies(job: Job, copies: int, size: int) -> str:
    """Return the warning that `copies` of the `size` picks repeat another pick's features."""
    start = f"{copies:,} of the {size:,} picks repeat the features of another pick"
    if job.search.constraints.budget is not None:
        return f"{start}. To keep copies out, add --max-similarity 0.99."
    if job.given.goal or job.objective.spreads or job.objective.suits_cluster_search():
        return f"{start}: there are few distinct rows, so lower --k."
    return f"{start}: --goal diverse or --goal best avoids copies."


def _unspent(search: SearchPlan, report: Mapping[str, Any]) -> str | None:
    """Return a warning if a quota group left much of its share of the budget unspent, or else None.

    A quota group is the rows that have the same value in the column of `--balance`.
    """
    if not search.constraints.by_cost or not (report["balance"] or {}).get("groups"):
        return None
    quota = max(report["balance"]["groups"], key=lambda entry: entry["budget"] - entry["spent"])
    if quota["budget"] - quota["spent"] <= _UNSPENT * report["budget"]["limit"]:
        return None
    return (
        f"The picks of {quota['value']!r} cost {quota['spent']:,.7g} of their share of "
        f"{quota['budget']:,.7g}: no further row both fitted the limits and added to the value. "
        "Loosen --k or --max-similarity, or give --exactly-k."
    )


def _far_fewer(job: Job, size: int, possible: int) -> str | None:
    """Return a warning if far fewer rows were picked than the user asked for, or else None.

    `size` is the number of picks. `possible` is k, or the number of available rows if that is less.
    """
    if size > _FAR_FEWER * possible or possible <= 0 or job.search.scoring:
        return None
    if named := job.search.constraints.named():
        flags = " or ".join(f"--{name.replace('_', '-')}" for name in named)
        return f"Only {size:,} of {possible:,} rows were picked: loosen {flags}, or lower --k."
    goal = " --goal best returns k rows without near-duplicates." * (
        "score" in job.objective.fields()
    )
    return f"Only {size:,} of {possible:,} rows were picked: --exactly-k fills up.{goal}"

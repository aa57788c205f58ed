"""The data that these tests share, and the fields that the report gained."""

import numpy as np

from tests.release.promised import STORED, X, assert_format_1

STORED_HERE = STORED / "0cd46ed"

SCORES = np.random.default_rng(1).random(40).round(3)
COSTS = 1.0 + np.arange(40) % 5
LABELS = np.array(list("aaaaaaabbc" * 4))
TABLE = {"v": X, "score": SCORES, "cost": COSTS, "label": LABELS}

REPORT = {
    *("value_is_estimate", "lead_share", "nearest", "warnings", "columns", "budget", "balance"),
    *("duplicates", "initial_copies", "partitions", "largest_partition"),
}
NEAREST = {"distance", "mean", "max", "random_mean", "random_max", "rows", "sampled"}
COLUMNS = {"categories", "filled", "left_out", "text", "embedder"}
DEFAULTS = {
    "k_share": None,
    "goal": None,
    "partitions": None,
    "weights": False,
    "weights_within_partitions": False,
    "budget": None,
    "cost_column": None,
    "balance": None,
    "shares": None,
    "max_similarity": None,
}


def cosines(x, y=None):
    x, y = (own / np.linalg.norm(own, axis=1)[:, None] for own in (x, x if y is None else y))
    return x @ y.T


def squares(x):
    return ((x[:, None] - x) ** 2).sum(axis=2)


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def nearest_counts(distances, picks):
    return np.bincount(distances[picks].argmin(axis=0), minlength=len(picks)).tolist()


def letters(texts):
    """An embedder."""
    return [[text.count(letter) for letter in "abcdefghijklmnopqrstuvwxyz"] for text in texts]


def assert_fields(report):
    assert_format_1(report)
    assert report.keys() >= REPORT and report["parameters"].keys() >= {*DEFAULTS, "goal_flags"}
    assert report["columns"].keys() >= COLUMNS
    assert report["nearest"] is None or report["nearest"].keys() >= NEAREST
    assert all(warning.keys() >= {"code", "message"} for warning in report["warnings"])

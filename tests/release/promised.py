"""The data that these tests share, and the fields of format 1."""

from pathlib import Path

import numpy as np

STORED = Path(__file__).with_name("stored")

X = np.round(np.random.default_rng(7).random((40, 3)) * 9 + 0.5, 2)
ROWS = [{"id": i, "v": list(row), "label": i % 2} for i, row in enumerate(X.tolist())]
EDGES = [(0, 1), (0, 2), (0, 3), (4, 5), (4, 6), (3, 6)]

PICK_COLUMNS = ["_rank", "_gain", "_file", "_row"]
REPORT = {
    *("value", "size", "rows", "guarantee", "guarantee_note", "upper_bound", "sieve_value"),
    *("random_value", "rows_rejected", "rows_sampled", "rows_shuffled", "rows_accepted"),
    *("rows_pooled", "initial_rows", "parameters", "sieves"),
}
SIEVE = {"tau", "tau_max", "guesses", "support_size", "norm", "s1", "s2", "solver"}
DEFAULTS = {
    "objective": "graph-cut",
    "id_column": None,
    "standardize": False,
    "seed": 0,
    "effort": 1.0,
    "polish": True,
    "exactly_k": False,
    "one_pass": False,
    "preset": "default",
    "p": 0.1464,
    "grid_step": 0.05,
    "offline": "double-greedy",
    "tau": None,
    "samples": None,
    "reference_rows": 0,
}
PARAMETERS = {*DEFAULTS, "k", "features", "c", "alpha"}

# Every keyword that `select`, `Stream`, `plan` and the transforms share, and the report echoes.
OPTIONS = {
    "id_column": "id",
    "standardize": True,
    "seed": 3,
    "effort": 2,
    "polish": False,
    "exactly_k": True,
    "preset": "polynomial",
    "p": 0.3,
    "c": 0.2,
    "grid_step": 0.1,
    "offline": "random-greedy",
    "tau": 50.0,
    "samples": 8,
}


def cosine(x):
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    return (1 + unit @ unit.T) / 2


def graph_cut(s, picks, redundancy=1.0):
    return s[picks].sum() - redundancy * s[np.ix_(picks, picks)].sum()


def assert_format_1(report):
    assert report.keys() >= REPORT and report["parameters"].keys() >= PARAMETERS
    assert all(sieve.keys() >= SIEVE for sieve in report["sieves"])

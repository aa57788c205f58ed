"""Assignments against brute force, and against the weights."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import subsieve as ss
from subsieve.routes.partitioned import assignment
from tests.helpers import clusters

RNG = np.random.default_rng(0)
X = clusters(500, 8)[np.append(np.arange(500), RNG.integers(20, size=700))]  # many copies
JOBS = {
    "representative": {"goal": "representative"},
    "diverse": {"goal": "diverse"},
    "best": {"goal": "best", "score_column": "s"},
    "copies among the picks": {"objective": "utility", "score_column": "s", "redundancy": 0},
    "initial": {"goal": "representative", "initial": [0, 1, 600]},
    "by distance": {"goal": "representative", "similarity": "rbf"},
    "apart": {"goal": "representative", "max_similarity": 0.99},
}


def columns(picked):
    return (np.array(column.to_pylist()) for column in picked.assignments.columns)


def run(job, **more):
    data = {"x": X, "s": np.random.default_rng(1).random(len(X))}
    return ss.select(data, 40, weights=True, **job, **more)


@pytest.mark.parametrize("partitions", [None, 4])
@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_each_row_has_its_nearest_pick(job, partitions):
    picked = run(job, partitions=partitions, assignments=True)
    status, files, match, rank, distance = columns(picked)
    apart = cdist(X, X[picked.indices], "euclidean" if "similarity" in job else "cosine")
    assert np.flatnonzero(status == "picked").tolist() == sorted(picked.indices)
    assert set(status) == {"picked", "represented"} and set(files) == {None}
    assert (match == picked.indices[rank - 1]).all() and (
        match[picked.indices] == picked.indices
    ).all()
    assert distance == pytest.approx(apart.min(axis=1), abs=1e-5)
    assert distance == pytest.approx(apart[np.arange(len(X)), rank - 1], abs=1e-5)
    assert np.bincount(rank)[1:].tolist() == picked.weights.tolist()
    plain = run(job, partitions=partitions)
    assert plain.report == picked.report
    assert plain.weights.tolist() == picked.weights.tolist() or plain.weights.min() == 0


def test_at_a_large_k_they_are_what_the_weights_count(monkeypatch):
    monkeypatch.setattr(assignment, "_PRODUCTS", 1)
    monkeypatch.setattr(assignment, "_FEW_SHARED_PICKS", 3)
    picked = run(JOBS["representative"], partitions=6, assignments=True)
    _, _, match, rank, distance = columns(picked)
    assert picked.report["parameters"]["weights_within_partitions"]
    assert np.bincount(rank)[1:].tolist() == picked.weights.tolist()
    assert distance == pytest.approx(cdist(X, X, "cosine")[np.arange(len(X)), match], abs=1e-5)


def test_without_vectors_no_row_has_a_match():
    picked = ss.select([{1, 2}, {2}, {3}], 2, "coverage", assignments=True)
    assert [tuple(line.values()) for line in picked.assignments.to_pylist()] == [
        ("picked", None, 0, 1, 0),
        ("represented", None, None, None, None),
        ("picked", None, 2, 2, 0),
    ]
    assert len(ss.select([], 2, assignments=True).assignments) == 0

"""Weights, `nearest`, `lead_share` and the warnings."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import subsieve as ss
from subsieve.routes.partitioned import assignment
from tests.helpers import DIGITS, clusters


def codes(picked):
    return [each["code"] for each in picked.report["warnings"]]


@pytest.mark.parametrize("similarity", ["cosine", "rbf"])
@pytest.mark.parametrize("partitions", [None, 5])
@pytest.mark.parametrize("initial", [[], [3, 4]])
def test_weights_and_distances_are_those_of_all_pairs(similarity, partitions, initial):
    x = clusters(900)[np.random.default_rng(0).integers(900, size=1500)]
    options = {"similarity": similarity, "partitions": partitions, "initial": initial}
    picked = ss.select(x, 40, "facility-location", weights=True, **options)
    metric = "cosine" if similarity == "cosine" else "euclidean"
    nearest = cdist(x, x[picked.indices], metric).argmin(axis=1)
    assert picked.weights.tolist() == np.bincount(nearest, minlength=40).tolist()
    away, near = (
        cdist(x, x[[*picked.indices, *initial]], metric).min(axis=1),
        picked.report["nearest"],
    )
    assert (near["mean"], near["max"]) == pytest.approx((away.mean(), away.max()), rel=1e-4)
    assert (near["distance"], near["rows"], near["sampled"]) == (metric, 1500, False)
    assert near["mean"] < near["random_mean"]


def test_where_all_pairs_are_too_many_the_weights_still_add_up_and_the_report_says_so(monkeypatch):
    monkeypatch.setattr(assignment, "_PRODUCTS", 0)
    monkeypatch.setattr(assignment, "_FEW_SHARED_PICKS", 2)
    x = clusters(3000)
    for k in (4, 200):  # some partitions have no pick
        picked = ss.select(x, k, goal="representative", partitions=9)
        assert picked.weights.sum() == 3000 and picked.weights.min() >= 1
        assert picked.report["parameters"]["weights_within_partitions"]
    exact = np.bincount(cdist(x, x[picked.indices], "cosine").argmin(axis=1))
    assert np.abs(picked.weights - exact).sum() < 0.1 * 3000


def test_on_many_rows_nearest_is_of_a_sample_that_does_not_flatter():
    x = np.random.default_rng(0).normal(size=(20_000, 8)).astype(np.float32)
    picked = ss.select(x, 300, "facility-location")
    near, report = picked.report["nearest"], picked.report
    assert near["sampled"] and near["rows"] == 2048 and picked.weights is None
    assert near["mean"] == pytest.approx(
        cdist(x, x[picked.indices], "cosine").min(1).mean(), rel=0.03
    )
    assert near["random_mean"] == pytest.approx(2 - 2 * report["random_value"] / 20_000, rel=0.03)
    lead = report["value"] - report["random_value"]
    assert report["lead_share"] == lead / (report["upper_bound"] - report["random_value"])


def test_no_lead_to_be_had_and_no_vectors():
    same = ss.select(np.ones((20, 5)), 3, "facility-location")
    assert same.report["lead_share"] is None and codes(same) == ["no_better_than_random", "copies"]
    assert ss.select({"tags": [["a"], ["b", "c"]]}, 1, "coverage").report["nearest"] is None


def test_rounding_is_no_baseline():
    assert ss.select(clusters(50), 50).report["random_value"] == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_default_objective_names_the_goal_where_it_misses_a_kind(seed):
    rng = np.random.default_rng(seed)
    x = np.repeat([[5, 1, 1], [3, 3, 2], [1, 5, 1]], 20, axis=0) + 0.1 * rng.normal(size=(60, 3))
    (warning,) = ss.select(x, 3, seed=seed).report["warnings"]
    assert warning["code"] == "unrepresentative" and "--goal" in warning["message"]
    assert (
        codes(ss.select(x, 3, "graph-cut")) == codes(ss.select(x, 3, goal="representative")) == []
    )


def test_it_does_so_for_ten_digits_of_two_kinds():
    x = np.loadtxt(DIGITS, delimiter=",", skiprows=1)[:, 2:]
    assert all(codes(ss.select(x, 10, seed=seed)) == ["unrepresentative"] for seed in range(3))
    assert codes(ss.select(np.random.default_rng(0).normal(size=(900, 64)), 10)) == []


def test_copies_and_far_fewer():
    x = np.repeat(clusters(30, 3), 6, axis=0)
    picked = ss.select(x, 20, "log-det")
    (warning,) = picked.report["warnings"]
    assert warning["message"].startswith(f"{20 - len(set(picked.indices // 6))} of the 20 picks")
    few = ss.select({"x": x, "s": np.linspace(0, 1, 180)}, 20, "utility", score_column="s")
    assert (
        codes(few) == ["far_fewer_than_k"] and "--goal best" in few.report["warnings"][0]["message"]
    )

"""--weight-column, against the formulas and against tables whose rows are repeated."""

import numpy as np
import pytest

import subsieve as ss
from tests import oracles
from tests.helpers import clusters


def weighted(x, counts, k, **options):
    options = {"goal": "representative", "weight_column": "w"} | options
    return ss.select({"x": x, "w": counts}, k, **options)


def served(x, picks):
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    return (1 + unit.astype(np.float64) @ unit[picks].T) / 2


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("options", [{}, {"similarity": "dot"}, {"redundancy": 0.5}], ids=str)
def test_against_all_subsets(seed, options):
    rng = np.random.default_rng(seed)
    x, weights = clusters(9, seed=seed), rng.lognormal(size=9) * (rng.random(9) < 0.8)
    x[7] = x[2]
    s = oracles.similarities(x.astype(np.float64), options.get("similarity", "cosine"))

    def f(picks):
        cost = options.get("redundancy", 0) / weights.sum() * s[np.ix_(picks, picks)].sum()
        return weights @ s[:, picks].max(axis=1, initial=0) - cost

    picked = weighted(x, weights, 3, goal=None, objective="facility-location", **options)
    best = max(f(list(each)) for each in oracles.subsets(range(9), 3))
    assert picked.value == pytest.approx(f(picked.indices), rel=1e-5)
    assert picked.upper_bound >= best * (1 - 1e-6) and picked.value >= 0.98 * best


@pytest.mark.parametrize("rows", [3000, 12_000])
def test_few_heavy_rows_get_their_picks(rows):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(rows, 8)), rng.random(rows)
    heavy = rng.choice(rows, 5, replace=False)
    weights[heavy] = rows
    picked = weighted(x, weights, 10, partitions=1)
    assert set(heavy) <= set(picked.indices)
    similar = served(x, picked.indices)
    assert picked.value == pytest.approx(weights @ similar.max(axis=1), rel=1e-5)
    assert picked.weights == pytest.approx(np.bincount(similar.argmax(axis=1), weights))


@pytest.mark.parametrize("partitions", [1, 4])
def test_copies_add_their_weights(partitions):
    rng = np.random.default_rng(0)
    x, weights = clusters(40)[rng.integers(40, size=600)], rng.random(600)
    picked = weighted(x, weights, 50, partitions=partitions, assignments=True)
    assert picked.value == pytest.approx(weights.sum(), rel=1e-5)
    ranks = np.asarray(picked.assignments["_match_rank"])
    assert picked.weights == pytest.approx(np.bincount(ranks - 1, weights))


def test_partitions_follow_the_weights():
    x = np.random.default_rng(0).normal(size=(4000, 8))
    weights = np.where(x[:, 0] > 1, 1.0, 0.0)
    picked = weighted(x, weights, 100, partitions=4)
    assert np.mean(x[picked.indices, 0] > 0.8) > 0.95
    assert picked.value <= weights @ served(x, picked.indices).max(axis=1) * (1 + 1e-6)
    assert picked.value <= picked.upper_bound <= weights.sum() * (1 + 1e-4)


@pytest.mark.parametrize("partitions", [1, 2])
def test_a_sample_has_the_weighted_means(partitions):
    rng = np.random.default_rng(0)
    table = {"a": rng.normal(size=3000), "kind": rng.choice(["u", "v"], 3000)}
    table["w"] = np.exp(table["a"] / 2) * np.where(table["kind"] == "u", 3, 1)
    picked = ss.select(table, 200, goal="sample", weight_column="w", partitions=partitions)
    for column in (table["a"], table["kind"] == "u"):
        true = np.average(column, weights=table["w"])
        assert column[picked.indices].mean() == pytest.approx(true, abs=0.015)
    assert picked.report["fit"]["mean"] < 0.015
    assert picked.report["parameters"]["features"] == ["a", "kind"]


def test_other_goals_count_them_in_the_picks_weights_alone():
    x, weights = clusters(200), np.arange(200.0)
    picked = weighted(x, weights, 5, goal="diverse", weights=True)
    assert picked.indices.tolist() == ss.select({"x": x}, 5, goal="diverse").indices.tolist()
    assert picked.weights.sum() == weights.sum()


@pytest.mark.parametrize(
    ("first", "rest", "options", "message"),
    [
        (-1, 1, {}, "a weight must be at least 0"),
        (np.nan, 1, {}, "holds NaN"),
        (0, 0, {}, "is 0 in all rows"),
        (1, 1, {"goal": "diverse"}, "not for dispersion"),
        (1, 1, {"objective": "facility-location + log-det"}, "each by itself"),
        (1, 1, {"reference": {"x": clusters(5)}}, "does not work with reference"),
    ],
)
def test_refusals(first, rest, options, message):
    with pytest.raises(ss.InputError, match=message):
        weighted(clusters(20), np.array([first] + [rest] * 19, float), 3, **options)

"""The objective of --goal representative --score-column, and its bounds, against brute force."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.stats

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.partitioned.run import partition
from subsieve.solve.cover import instance
from tests import oracles
from tests.helpers import clusters

SCORED = {"goal": "representative", "score_column": "s"}


def served(s, scores, report):
    """The matrix of how well each row serves each other row, by the formula in the manual."""
    ranks = (scipy.stats.rankdata(scores) - 1) / (len(scores) - 1)
    scale = report["scores"]["weight"] * report["parameters"]["score_scale"]
    return (s - scale * (ranks.max() - ranks)[:, None]).clip(min=0)


def value(matrix, picks, weights=1):
    return float((matrix[list(picks)].max(axis=0, initial=0) * weights).sum())


def small_case(similarity, seed, n=12):
    """The data for `select`, the matrix of similarities, and scores with ties."""
    rng, x = np.random.default_rng(seed), clusters(n, seed=seed).astype(float)
    scores = rng.integers(6, size=n) ** 3
    if similarity == "tanimoto":
        return x, x @ x.T / ((x**2).sum(axis=1) + (x**2).sum(axis=1)[:, None] - x @ x.T), scores
    if similarity == "precomputed":  # not symmetric
        return (s := rng.random((n, n)) + np.eye(n)), s, scores
    if similarity == "precomputed-distance":
        distances = np.linalg.norm(x[:, None] - x, axis=2)
        return distances, distances.max() - distances, scores
    return x, oracles.similarities(x, similarity), scores


@pytest.mark.parametrize("weight", [0.3, 1, 30])
@pytest.mark.parametrize(
    "similarity", ["cosine", "rbf", "dot", "tanimoto", "precomputed", "precomputed-distance"]
)
def test_the_value_the_gains_and_the_bound(similarity, weight):
    for seed in range(3):
        data, s, scores = small_case(similarity, seed)
        data = sp.csr_array(data) if seed == 2 and "pre" not in similarity else data
        options = {"score_column": scores, "score_weight": weight, "similarity": similarity}
        run = ss.select(data, 3, goal="representative", seed=seed, **options)
        matrix = served(s, scores, run.report)
        values = [value(matrix, run.indices[:size]) for size in range(4)]
        best = max(value(matrix, picks) for picks in itertools.combinations(range(12), 3))
        assert run.value == pytest.approx(values[-1], rel=1e-5)
        assert run.gains == pytest.approx(np.diff(values), abs=1e-4)
        assert 0.99 * best <= run.value
        assert best <= run.report["upper_bound"] * (1 + 1e-9)


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize("limits", ["none", "budget", "quotas", "initial", "weights"])
def test_the_bound_holds_with_copies_and_limits(limits, partitions):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = clusters(40, seed=seed)[np.r_[:34, rng.integers(3, size=6)]]
        scores, costs, labels = rng.random(40), rng.integers(1, 9, 40), np.arange(40) >= 35
        options = SCORED | {"partitions": partitions, "seed": seed, "score_weight": 2}
        options |= {
            "budget": {"budget": 8, "cost_column": "c"},
            "quotas": {"balance": "y"},
            "weights": {"weight_column": "c"},
        }.get(limits, {})
        data, initial = {"x": x, "s": scores, "c": costs, "y": labels}, [7] * (limits == "initial")
        run = ss.select(data, 3, initial=initial or None, vector="x", **options)
        assert run.report["partitions"] == partitions
        homes = partition_of_each_row(data, options) if partitions > 1 else np.zeros(40)
        s = oracles.similarities(x.astype(float), "cosine") * (homes[:, None] == homes)
        matrix, weights = served(s, scores, run.report), costs if limits == "weights" else 1
        sets = np.array(list(itertools.combinations_with_replacement(range(40), 3)))
        once = np.diff(sets, prepend=-1) > 0
        if limits == "budget":
            sets = sets[(costs[sets] * once).sum(axis=1) <= 8]
        elif limits == "quotas":
            sets = sets[once.all(axis=1) & np.isin(labels[sets].sum(axis=1), (1, 2))]
        levels = np.maximum(matrix[sets].max(axis=1), matrix[initial].max(axis=0, initial=0))
        best = (levels * weights).sum(axis=1).max()
        assert run.value == pytest.approx(value(matrix, [*run.indices, *initial], weights), 1e-5)
        assert 0.97 * best <= run.value
        assert best <= run.report["upper_bound"] * (1 + 1e-9)


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize("balance_by", [None, "rows", "cost"])
def test_the_bound_covers_the_picks_that_spend_the_rest_of_a_budget(balance_by, partitions):
    sets, beyond_k = np.array(list(itertools.combinations_with_replacement(range(34), 4))), 0
    once = np.diff(sets, prepend=-1) > 0
    for seed in range(4):
        costs = np.random.default_rng(seed).integers(5, 16, 34)
        labels, x = np.arange(34) % 2, clusters(34, seed=seed)
        data = {"x": x, "s": -costs, "c": costs, "y": labels}
        options = SCORED | {"partitions": partitions, "seed": seed, "score_weight": 3}
        options |= {"budget": 24, "cost_column": "c"}
        options |= {"balance": "y", "balance_by": balance_by} if balance_by else {}
        run = ss.select(data, vector="x", **options)
        assert run.report["partitions"] == partitions
        homes = partition_of_each_row(data, options) if partitions > 1 else np.zeros(34)
        s = oracles.similarities(x.astype(float), "cosine") * (homes[:, None] == homes)
        matrix = served(s, -costs, run.report)
        spending = [(costs[sets] * once * (labels[sets] == y)).sum(axis=1) for y in (0, 1)]
        allowed = (sum(spending) <= 24) & (once.sum(axis=1) <= len(run))
        if balance_by == "cost":
            allowed &= np.maximum(*spending) <= 12
        for quota in run.report["balance"]["groups"] if balance_by else ():
            count = (once * (labels[sets] == int(quota["value"]))).sum(axis=1)
            allowed &= (quota["least"] <= count) & (count <= quota["most"])
        best = matrix[sets[allowed]].max(axis=1).sum(axis=1).max()
        assert run.value == pytest.approx(value(matrix, run.indices), 1e-5)
        assert run.value <= best * (1 + 1e-5)
        assert best <= run.report["upper_bound"] * (1 + 1e-7)
        beyond_k += len(run) > 3
    assert beyond_k


def partition_of_each_row(data, options):
    job = plan_job(3, None, options | {"vector": "x"})
    run = BatchRun(job, LoadedInput(job, data).blocks)
    partitioning = partitioning_of(job, "", *run.draw(), run.scales)
    homes = np.full(len(data["x"]), -1)
    for number, part in enumerate(partition(job, partitioning, run.blocks)):
        homes[Rows.concat([part.rows, part.spare]).position] = number
    return homes


def test_a_copy_that_a_quota_forces_in_counts_with_its_own_score():
    x, scores = clusters(40)[np.r_[:40, :30]], np.r_[np.arange(40) + 100, :30]
    data = {"x": x, "s": scores, "y": np.r_[[0] * 40, [1] * 30]}
    x[40:], options = x[0], SCORED | {"partitions": 2, "balance": "y"}
    run = ss.select(data, 20, **options)
    homes = partition_of_each_row(data, options)
    s = oracles.similarities(x.astype(float), "cosine") * (homes[:, None] == homes)
    assert np.count_nonzero(run.indices >= 40) == 10
    assert run.value == pytest.approx(value(served(s, scores, run.report), run.indices), 1e-5)
    assert run.report["scores"]["mean"] == pytest.approx(scores[run.indices].mean())


@pytest.mark.parametrize("held", [1 << 25, 1 << 12])
def test_an_estimated_search_reports_the_exact_value_and_nears_greedy(held, monkeypatch):
    monkeypatch.setattr(instance, "_MOST_HELD", held)
    x, rng = clusters(1500), np.random.default_rng(0)
    scores = x[:, 0] + 0.3 * rng.normal(size=1500)
    run = ss.select({"x": x, "s": scores}, 12, effort=0.1, **SCORED)
    matrix = served(oracles.similarities(x.astype(float), "cosine"), scores, run.report)
    levels = np.zeros(1500)
    for _ in range(12):
        levels = np.maximum(levels, matrix[np.maximum(matrix, levels).sum(axis=1).argmax()])
    random = run.report["random_value"]
    assert run.report["parameters"]["reference_rows"] < 1500
    assert run.value == pytest.approx(value(matrix, run.indices), rel=1e-6)
    assert run.value - random >= 0.9 * (levels.sum() - random)
    assert levels.sum() <= run.report["upper_bound"]


@pytest.mark.parametrize(("n", "k", "error"), [(300, 1, 0.05), (300, 30, 0.05), (30000, 6000, 0.2)])
def test_the_scale_is_the_distance_to_the_nearest_of_k_random_rows(n, k, error):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 8))
    job = plan_job(k, None, SCORED)
    run = BatchRun(job, LoadedInput(job, {"x": x, "s": x[:, 0]}).blocks)
    scale = run.draw()[0].settled(job, run.scales, 0).stats["score_scale"][0]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    draws = (rng.permutation(n) for _ in range(6000 // k))
    true = np.mean([(1 - (x[d[k : k + 300]] @ x[d[:k]].T).max(axis=1)).mean() / 2 for d in draws])
    assert scale == pytest.approx(true, rel=error)

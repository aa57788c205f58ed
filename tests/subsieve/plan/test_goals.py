"""Each goal gives what it says, by distances and scores that are computed here."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import subsieve as ss
from subsieve.plan.planning import plan_job

GOALS = {"representative": {}, "diverse": {}, "best": {"score_column": "score"}}


def planted(originals, copies, width=24, noise=0.02, seed=0):
    rng = np.random.default_rng(seed)
    source = np.repeat(np.arange(originals), copies)
    x = rng.normal(size=(originals, width))[source] + noise * rng.normal(size=(len(source), width))
    score = rng.random(originals)[source] + 1e-3 * rng.random(len(source))
    return {"x": x.astype(np.float32), "score": score}, source


def radius_of_farthest_points(x, k):
    away = np.linalg.norm(x - x[0], axis=1)
    for _ in range(k - 1):
        away = np.minimum(away, np.linalg.norm(x - x[away.argmax()], axis=1))
    return away.max()


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("partitions", [None, 3])
@pytest.mark.parametrize("k", [1, 12, 30, 45])
def test_k_rows_come_back_and_distinct_ones_first(goal, partitions, k):
    data, source = planted(30, 4, noise=0)
    picked = ss.select(data, k, goal=goal, partitions=partitions, **GOALS[goal])
    assert len(set(picked.indices)) == k and len(set(source[picked.indices])) == min(k, 30)
    assert picked.gains.sum() == pytest.approx(picked.value)
    assert picked.value <= picked.upper_bound


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(
    "x", [np.ones((1, 6)), np.ones((9, 6)), np.zeros((9, 6)), sp.eye(9).tocsr()]
)
def test_degenerate_rows(goal, x):
    data = {"x": x, "score": np.ones(x.shape[0])}
    for options in ({}, {"partitions": 2}, {"initial": [0]}, {"polish": False}):
        picked = ss.select(data, 4, goal=goal, **GOALS[goal], **options)
        assert len(picked) == min(4, x.shape[0] - ("initial" in options))


def test_representative_takes_one_of_each_kind_of_a_raw_table():
    rng, kind = np.random.default_rng(0), np.repeat([0, 1, 2], [50, 30, 10])
    table = {"id": np.arange(90), "price": 1e5 * (1 + kind + rng.random(90) / 9), "rooms": kind + 1}
    picked = ss.select(table, 3, goal="representative")
    assert dict(zip(kind[picked.indices], picked.weights, strict=True)) == {0: 50, 1: 30, 2: 10}
    assert picked.report["parameters"]["objective"] == "facility-location(similarity='rbf')"
    assert picked.report["parameters"]["features"] == ["price", "rooms"]
    assert picked.report["warnings"] == []


@pytest.mark.parametrize(("width", "k"), [(2, 5), (2, 200), (8, 40)])
def test_diverse_leaves_no_row_far_though_the_sample_misses_the_outliers(width, k):
    x = np.random.default_rng(0).standard_t(3, (30_000, width))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    picked = ss.select(x, k, goal="diverse", similarity="rbf")
    largest = cdist(x, x[picked.indices]).min(axis=1).max()
    assert largest <= 1.15 * radius_of_farthest_points(x, k)
    assert picked.report["nearest"]["max"] == pytest.approx(largest, rel=1e-5)
    assert not picked.report["nearest"]["sampled"]


def test_diverse_in_partitions_spends_its_picks_where_the_rows_are_spread():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.random((3000, 2)) / 20, rng.random((3000, 2))])
    picked = ss.select(x, 300, "dispersion", similarity="rbf", partitions=6, exactly_k=True)
    assert cdist(x, x[picked.indices]).min(axis=1).max() <= 1.15 * radius_of_farthest_points(x, 300)


@pytest.mark.parametrize("partitions", [1, 12])
def test_best_takes_each_good_original_once_also_across_borders(partitions):
    data, source = planted(700, 4, noise=0.12)
    picked = ss.select(data, 200, goal="best", score_column="score", partitions=partitions)
    highest = np.sort(data["score"].reshape(700, 4).max(axis=1))[-200:]
    assert len(set(source[picked.indices])) >= 198
    assert data["score"][picked.indices].sum() >= 0.99 * highest.sum()


def test_best_judges_closeness_by_the_spread_of_the_data_and_scores_by_their_range():
    data, source = planted(20, 5)
    data = {"x": data["x"] + 30, "score": 1e9 * data["score"] - 1e12}  # all cosines are above 0.99
    picked = ss.select(data, 8, goal="best", score_column="score")
    assert set(source[picked.indices]) == set(np.argsort(-data["score"][::5])[:8])


def test_a_flag_wins_over_the_goal_and_a_conflict_undoes_its_choice():
    x = planted(40, 2)[0]["x"]

    def chosen(objective=None, **options):
        return ss.select(x, 4, objective, goal="representative", **options).report["parameters"]

    assert chosen("log-det")["objective"] == "log-det"
    assert chosen(gamma=0.5)["objective"] == "facility-location(similarity='rbf', gamma=0.5)"
    assert chosen()["weights"] and not chosen(weights=False)["weights"]
    assert chosen()["partitions"] == "auto" and chosen(reference=x)["partitions"] is None
    assert chosen(reference=x, one_pass=True)["weights"]


@pytest.mark.parametrize("name", ["quality", "similarity_score", "'similarity=dot'"])
def test_a_column_s_name_does_not_choose_the_similarity(name):
    job = plan_job(3, f"utility(score_column={name})", {"goal": "best"})
    assert job.objective.similarity == "auto"


BY_DOT = ss.LogDet(similarity="dot")


@pytest.mark.parametrize(
    ("objective", "options", "similarity"),
    [
        ("log-det(similarity=cosine)", {}, "cosine"),
        ("log-det", {"similarity": "cosine"}, "cosine"),
        (ss.LogDet(), {}, "cosine"),
        (f"{__name__}:BY_DOT", {}, "dot"),
    ],
)
def test_a_goal_keeps_a_similarity_that_was_chosen(objective, options, similarity):
    assert plan_job(3, objective, {"goal": "diverse", **options}).objective.similarity == similarity


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "divers"}, "did you mean 'diverse'"),
        ({"goal": "best"}, "need score_column="),
        ({"goal": "diverse", "score_column": "score"}, "does not apply to dispersion"),
        ({"goal": "diverse", "similarity": "dot"}, "goes by distance"),
        ({"goal": "diverse", "radius": 0}, "above 0"),
        ({"objective": "coverage", "weights": True}, "takes no feature vectors"),
        ({"objective": ss.LogDet(), "sigma": 2}, "to the objective itself"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(planted(5, 2)[0], 2, **options)

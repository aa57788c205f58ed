"""--goal representative --score-column, as a user meets it."""

import json

import numpy as np
import pytest

import subsieve as ss
from tests.helpers import clusters

N, K = 600, 24
RNG = np.random.default_rng(1)
X = clusters(N)
UNIT = X / np.linalg.norm(X, axis=1, keepdims=True)
SCORES = 3 * UNIT[:, 0] + RNG.normal(size=N)
COSTS = RNG.integers(20, 200, N)
ROUTES = pytest.mark.parametrize("partitions", [1, 3])


def pick(scores=SCORES, k=K, x=X, **options):
    return ss.select(x, k, goal="representative", score_column=scores, **options)


def distances(picks):
    return 1 - UNIT @ UNIT[picks].T


def codes(run):
    return [warning["code"] for warning in run.report["warnings"]]


@ROUTES
def test_a_higher_weight_gives_higher_scores_and_less_coverage(partitions):
    fields = [pick(score_weight=b, partitions=partitions).report["scores"] for b in (0, 1, 8)]
    means, gaps = ([field[name] for field in fields] for name in ("mean", "distance"))
    assert means[0] < means[1] < means[2] < fields[2]["top_mean"]
    assert gaps[0] < gaps[1] < gaps[2] < fields[2]["top_distance"]
    assert fields[1]["distance"] < fields[1]["random_distance"]


@ROUTES
@pytest.mark.parametrize("effort", [1, 0.05])
def test_no_weight_or_equal_scores_give_the_plain_picks(partitions, effort):
    options = {"partitions": partitions, "effort": effort}
    plain = ss.select(X, K, goal="representative", **options)
    unweighted, equal = pick(score_weight=0, **options), pick(np.full(N, 7), **options)
    for run in (unweighted, equal):
        assert (run.indices.tolist(), run.value) == (plain.indices.tolist(), plain.value)
    assert (codes(unweighted), codes(equal), plain.report["scores"]) == ([], ["equal_scores"], None)


def test_only_the_order_of_the_scores_matters():
    expected, lowest = pick(), pick(-SCORES, lower_is_better=True)
    for run in (lowest, pick(np.exp(SCORES)), pick(SCORES * 2.5e307)):
        assert run.indices.tolist() == expected.indices.tolist()
        json.dumps(run.report, allow_nan=False)
    assert lowest.report["scores"]["top_mean"] == -expected.report["scores"]["top_mean"]
    assert "for the lowest scores" in str(lowest)


@ROUTES
@pytest.mark.parametrize("initial", [[], [3, int(SCORES.argmax())]])
def test_the_figures_weights_and_assignments_are_true(partitions, initial):
    run = pick(partitions=partitions, assignments=True, initial=initial or None, score_weight=3)
    field, to_picks = run.report["scores"], distances(run.indices)
    top = [row for row in np.argsort(-SCORES) if row not in initial][:K]
    for prefix, rows in (("", run.indices), ("top_", top)):
        assert field[f"{prefix}mean"] == pytest.approx(SCORES[rows].mean())
        nearest = distances([*rows, *initial]).min(axis=1)
        assert field[f"{prefix}distance"] == pytest.approx(nearest.mean(), rel=1e-4)
    assert field["random_distance"] == run.report["nearest"]["random_mean"]
    if not initial:
        assert run.weights.tolist() == np.bincount(to_picks.argmin(axis=1)).tolist()
        listed = run.assignments["_distance"]
        assert np.asarray(listed) == pytest.approx(to_picks.min(axis=1), abs=1e-5)


@ROUTES
def test_the_random_rows_are_the_same_for_the_score_and_the_distance(partitions):
    field = pick(2.0 ** np.arange(40), 5, X[:40], partitions=partitions).report["scores"]
    rows = np.flatnonzero(round(5 * field["random_mean"]) >> np.arange(40) & 1)
    assert len(rows) == 5
    assert field["random_distance"] == pytest.approx(distances(rows)[:40].min(axis=1).mean(), 1e-4)


@ROUTES
@pytest.mark.parametrize("k", [8, 100])
def test_of_several_copies_the_best_is_picked(partitions, k):
    originals = np.arange(N) % 100
    run = pick(k=k, x=X[originals], partitions=partitions)
    best = SCORES.reshape(-1, 100).max(axis=0)
    assert SCORES[run.indices].tolist() == best[originals[run.indices]].tolist()
    assert len(set(originals[run.indices])) == k


@ROUTES
def test_a_budget_buys_rows_of_the_usual_cost(partitions):
    run = pick(k=None, budget=4000, cost_column=COSTS, partitions=partitions)
    assert 3800 <= COSTS[run.indices].sum() <= 4000
    assert COSTS[run.indices].mean() == pytest.approx(COSTS.mean(), rel=0.1)
    assert run.report["scores"]["mean"] > np.quantile(SCORES, 0.7)


@ROUTES
def test_each_share_of_a_budget_buys_rows_of_its_own_usual_cost(partitions):
    long = np.arange(N) % 2 == 1
    costs, limits = COSTS * (1 + 4 * long), {"balance": long, "balance_by": "cost"}
    run = pick(k=None, budget=60000, cost_column=costs, partitions=partitions, **limits)
    for group in (long, ~long):
        spent = costs[run.indices[group[run.indices]]]
        assert 29000 <= spent.sum() <= 30000
        assert spent.mean() == pytest.approx(costs[group].mean(), rel=0.15)


def test_a_row_above_the_budget_does_not_raise_the_mean_cost():
    costs = np.r_[1e9, np.full(N - 1, 10)]
    assert len(pick(k=None, budget=200, cost_column=costs)) == 20
    assert len(pick(k=None, x=X[:30], scores=SCORES[:30], budget=1, cost_column=[0] * 30)) == 30


@ROUTES
@pytest.mark.parametrize(
    "limits",
    [{}, {"balance": "y"}, {"balance": "y", "balance_by": "cost"}, {"cover": "y"}],
    ids=str,
)
def test_further_picks_spend_what_cheap_picks_leave(partitions, limits):
    data = {"x": X, "s": -COSTS, "c": COSTS, "y": np.where(np.arange(N) % 3, "a", "b")}
    options = {"budget": 3000, "cost_column": "c", "partitions": partitions, "score_weight": 4}
    run = pick("s", None, data, **options, **limits)
    assert 2800 <= COSTS[run.indices].sum() == run.report["budget"]["spent"] <= 3000
    assert len(run) > 1.5 * 3000 / COSTS.mean()
    assert run.weights.tolist() == np.bincount(distances(run.indices).argmin(axis=1)).tolist()
    for quota in run.report["balance"]["groups"] if "balance" in limits else ():
        assert quota["least"] <= quota["count"] <= quota["most"]
    if "cover" not in limits:
        top = -np.sort(COSTS)[: len(run)].mean()
        assert run.report["scores"]["top_mean"] == pytest.approx(top)
    assert len(pick("s", 10, data, **options, **limits)) == 10


def test_quotas_and_covered_values_are_kept():
    data = {"x": X, "s": SCORES, "y": np.where(SCORES < 0, "low", "high")}
    balanced = pick("s", x=data, balance="y")
    assert np.count_nonzero(SCORES[balanced.indices] < 0) == K // 2
    for partitions in (1, 3):
        covering = pick("s", x=data, cover="y", score_weight=10, partitions=partitions)
        assert np.count_nonzero(SCORES[covering.indices] < 0) == 1
        assert covering.report["scores"]["mean"] == pytest.approx(SCORES[covering.indices].mean())


def test_each_group_ranks_its_own_scores():
    groups = np.arange(N) < 200
    run, shifted = (pick(SCORES + shift * groups, 5, group_by=groups) for shift in (0, 100))
    assert run.indices.tolist() == shifted.indices.tolist()
    assert run.report["scores"]["mean"] == pytest.approx(SCORES[run.indices].mean())
    assert run.report["scores"]["distance"] == pytest.approx(run.report["nearest"]["mean"])


def test_leaks_are_neither_picks_nor_top_scores():
    leaks = np.argsort(-SCORES)[:50]
    run = pick("s", x={"x": X, "s": SCORES}, against={"x": X[leaks]}, against_match="exact")
    assert not set(leaks) & set(run.indices)
    assert run.report["scores"]["top_mean"] == pytest.approx(np.sort(SCORES)[-50 - K : -50].mean())


@ROUTES
def test_an_initial_row_without_a_score_covers_its_neighbours_in_full(partitions):
    data, known = {"x": X, "s": SCORES}, X[:8] + np.float32(0.01)
    without, best = (
        pick("s", x=data, initial={"x": known} | more, partitions=partitions)
        for more in ({}, {"s": [SCORES.max()] * 8})
    )
    assert (without.indices.tolist(), without.value) == (best.indices.tolist(), best.value)


def test_the_score_is_no_feature_and_a_row_without_one_is_bad():
    table = {"a": X[:, 0], "b": X[:, 1], "s": SCORES}
    plain = ss.select({"a": X[:, 0], "b": X[:, 1]}, K, goal="representative")
    assert pick("s", x=table, score_weight=0).indices.tolist() == plain.indices.tolist()
    with pytest.raises(ss.InputError, match="'s'"):
        pick("s", x=table | {"s": [None, *SCORES[1:]]})


@pytest.mark.parametrize("rows", [N, pytest.param(40000, marks=pytest.mark.slow)])
def test_one_pass_prefers_high_scores_too(rows):
    x, scores = clusters(rows), np.random.default_rng(0).random(rows)
    run = pick(scores, x=x, one_pass=True)
    assert scores[run.indices].mean() > 0.75
    assert run.report["nearest"]["mean"] < run.report["nearest"]["random_mean"]
    assert (run.report["scores"] is None) == run.report["value_is_estimate"] == (rows > N)


@pytest.mark.slow
@pytest.mark.parametrize("k", [20, 3000])
@pytest.mark.parametrize("values", [2, 10**9])
def test_the_top_scores_are_exact_beyond_the_sample_of_scores(k, values):
    scores = np.random.default_rng(0).integers(values, size=30000)
    report = pick(scores, k, clusters(30000)).report
    assert (report["partitions"] > 1) == (k > 20)
    assert report["scores"]["top_mean"] == pytest.approx(np.sort(scores)[-k:].mean(), rel=1e-12)


def test_the_summary_and_the_page_compare_three_sets(tmp_path):
    run = pick("<s>", x={"x": X, "<s>": SCORES}, report=tmp_path / "page.html")
    mean, random, top = (f"{run.report['scores'][n + 'mean']:.3g}" for n in ("", "random_", "top_"))
    sentence = f"is {mean}, against {random} for random rows and {top} for the top scores."
    page = (tmp_path / "page.html").read_text()
    assert f"mean '<s>' {sentence}" in str(run)
    assert sentence in page and "<s>" not in page


def test_a_score_column_leaves_facility_location_in_a_sum_alone():
    data = {"x": X, "s": SCORES}
    shared = ss.select(data, 5, "facility-location + utility", score_column="s")
    own = ss.select(data, 5, "facility-location + utility(score_column=s)")
    assert shared.value == own.value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"score_column": None, "score_weight": 2}, "score_weight.* needs score_column"),
        ({"score_column": None, "lower_is_better": True}, "lower_is_better.* needs score_column"),
        *(({"score_weight": bad}, "score_weight.* must be") for bad in (-1, np.nan, np.inf, 1e9)),
        ({"score_weight": "high"}, "score_weight.* must be"),
        ({"goal": "best", "score_weight": 2}, "score_weight.* does not apply"),
        ({"redundancy": 1}, "redundancy.* does not apply"),
        ({"reference": {"x": X[:50]}}, "does not work with reference"),
        ({"objective": "scored-cover + graph-cut"}, "does not work in a sum"),
    ],
)
def test_refusals(options, message):
    options = {"goal": "representative", "score_column": "s"} | options
    with pytest.raises(ss.InputError, match=message):
        ss.select({"x": X, "s": SCORES}, K, **options)

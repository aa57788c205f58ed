"""The rows of `cover` as fixed picks, with each goal, route and constraint."""

import itertools
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from scipy.spatial.distance import cdist

from subsieve import select
from tests.subsieve.cover.orders import COVER, FEATURES, orders, shown, warning_codes

TABLE = orders()
X = np.c_[TABLE["a"], TABLE["b"]]
GOALS = {
    "representative": {},
    "sample": {},
    "diverse": {},
    "best": {"score_column": "score"},
    "training": {"label": "late"},
}


def run(k, goal="representative", table=TABLE, **options):
    options = {"cover": COVER, "columns": FEATURES, "standardize": False, **GOALS[goal], **options}
    return select(table, k, goal=goal, **options)


@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize("goal", GOALS)
def test_the_first_picks_cover_everything_and_count_toward_k(goal, partitions):
    picked = run("10%", goal, partitions=partitions, weights=True, assignments=True)
    report, indices = picked.report, picked.indices
    assert shown(picked.rows[: report["fixed_picks"]]) == shown(TABLE)
    assert len(set(indices)) == report["size"] == report["parameters"]["k"] == 30
    assert (report["initial_rows"], report["parameters"]["k_share"]) == (0, 0.1)
    assert picked.gains.sum() == pytest.approx(report["value"], rel=1e-5)
    ranks = np.asarray(picked.assignments["_match_rank"])
    assert np.bincount(ranks)[1:].tolist() == picked.weights.tolist()
    assert ranks[indices].tolist() == list(range(1, 31))
    if goal != "training":
        assert ranks.tolist() == (1 + cdist(X, X[indices]).argmin(axis=1)).tolist()
    if report["nearest"]:
        assert report["nearest"]["mean"] == pytest.approx(cdist(X, X[indices]).min(axis=1).mean())


@pytest.mark.parametrize("goal", ["representative", "sample", "diverse"])
def test_the_goal_fills_the_rest_as_it_would_beside_initial_rows(goal):
    picked = run(30, goal)
    fixed = picked.report["fixed_picks"]
    rest = run(30 - fixed, goal, cover=None, initial=picked.indices[:fixed].tolist())
    assert picked.indices[fixed:].tolist() == rest.indices.tolist()
    assert picked.report["value"] == pytest.approx(rest.report["value"])


def test_gains_and_the_bound_against_all_ways_to_fill_the_rest():
    table = TABLE[:14]
    x, options = X[:14], {"similarity": "rbf", "gamma": 0.5, "columns": FEATURES}
    similar = np.exp(-0.5 * cdist(x, x, "sqeuclidean"))
    picked = select(table, 5, "facility-location", cover="late", **options)
    indices = picked.indices.tolist()
    values = [similar[indices[:size]].max(axis=0).sum() for size in range(1, 6)]
    assert picked.gains == pytest.approx(np.diff(values, prepend=0), abs=1e-5)
    rests = itertools.combinations(range(14), 3)
    best = max(similar[[*indices[:2], *rest]].max(axis=0).sum() for rest in rests)
    assert picked.report["upper_bound"] >= best - 1e-5
    assert "include the fixed picks" in picked.report["guarantee_note"]
    assert "with the same fixed picks" in str(picked)


@pytest.mark.parametrize("partitions", [1, 3])
def test_the_cover_may_take_all_of_k(partitions, tmp_path):
    picked = run(3, cover="mode", partitions=partitions, report=tmp_path / "page.html")
    assert len(set(picked.rows["mode"].to_pylist())) == 3 and picked.weights.sum() == len(TABLE)
    assert not warning_codes(picked) and picked.report["lead_share"] is None
    assert "3 of 3" in (tmp_path / "page.html").read_text()


def test_the_goal_best_covers_a_value_with_its_best_row():
    picked, best = run(15, "best", cover="depot"), TABLE.group_by("depot")
    best = best.aggregate([("score", "max")])["score_max"].to_pylist()
    assert picked.rows["score"].to_pylist()[: len(best)] == sorted(best, reverse=True)


def test_each_group_covers_its_own_values():
    picked = run(20, group_by="late")
    for late in ("yes", "no"):
        in_group = pc.field("late") == late
        assert shown(picked.rows.filter(in_group)) == shown(TABLE.filter(in_group))
    total, groups = picked.report["cover"], picked.report["groups"]
    assert total["covered"] == total["wanted"] == sum(group["cover"]["wanted"] for group in groups)
    enough = run(2, group_by="late").report["cover"]["needed"]
    assert "not_covered" not in warning_codes(run(enough, group_by="late"))
    assert "not_covered" in warning_codes(run(enough - 1, group_by="late"))


def test_values_of_initial_rows_need_no_pick():
    road = TABLE["mode"].to_pylist().index("road")
    for initial in ([road], TABLE[road : road + 1]):
        picked = run(2, cover="mode", initial=initial)
        assert set(picked.rows["mode"].to_pylist()) == {"rail", "barge"}
        assert (picked.report["initial_rows"], picked.report["initial_copies"]) == (1, 0)
        assert picked.gains.sum() < picked.report["value"] and not warning_codes(picked)


def test_a_copy_of_an_initial_row_does_not_pass_for_it():
    table = pa.table({"a": [1.0, 1.0, 2.0, 3.0], "b": [0.0] * 4, "mode": list("pqpr")})
    picked = run(2, table=table, cover="mode", initial=table[:1])
    assert sorted(picked.indices) == [2, 3] and "not_coverable" in warning_codes(picked)


def test_leaks_are_not_picked_to_cover():
    barges = TABLE.filter(pc.field("mode") == "barge")
    picked = run(3, cover="mode", against=barges[1:], match="exact")
    assert barges["id"][0] in picked.rows["id"]


@pytest.mark.parametrize("partitions", [1, 3])
def test_fixed_picks_fill_the_quotas_and_spend_the_budget(partitions):
    picked = run(30, balance="late", budget=120, cost_column="cost", partitions=partitions)
    counts = Counter(picked.rows["late"].to_pylist())
    assert shown(picked.rows) == shown(TABLE) and counts == {"yes": 15, "no": 15}
    assert {g["value"]: g["count"] for g in picked.report["balance"]["groups"]} == counts
    assert picked.report["budget"]["spent"] == pc.sum(picked.rows["cost"]).as_py() <= 120


def test_a_rule_gives_way_to_the_cover_but_a_table_of_quotas_does_not():
    cells = {"mode": list("p" * 5 + "q" * 5), "depot": list("abcde" + "a" * 5)}
    table = pa.table({"a": np.arange(10.0), "b": np.ones(10), **cells})
    by_rule = run(6, table=table, cover="depot", balance="mode")
    assert Counter(by_rule.rows["mode"].to_pylist()) == {"p": 4, "q": 2}
    assert by_rule.report["cover"]["covered"] == 5
    by_table = run(6, table=table, cover="depot", balance="mode", shares={"q": (3, None)})
    assert Counter(by_table.rows["mode"].to_pylist()) == {"p": 3, "q": 3}
    assert by_table.report["cover"]["covered"] == 4 and "loosen --shares" in str(by_table)


def test_a_small_budget_covers_the_cheapest_values_and_names_the_cost_of_all():
    cheapest = TABLE.group_by("depot").aggregate([("cost", "min")])["cost_min"].to_numpy()
    picked = run(None, cover="depot", budget=8, cost_column="cost")
    assert picked.report["cover"]["covered"] == np.count_nonzero(np.sort(cheapest).cumsum() <= 8)
    assert f"at a cost of {cheapest.sum()}: raise --budget" in str(picked)


def test_fixed_picks_are_not_too_alike():
    x = np.array([[1, 0], [1, 0.01], [0, 1], [1, 0.02], [1, 1]])
    table = {"a": x[:, 0], "b": x[:, 1], "depot": list("pqprp")}
    picked = select(table, 3, columns=FEATURES, cover="depot", max_similarity=0.9, exactly_k=True)
    assert (1 - cdist(x[picked.indices], x[picked.indices], "cosine") > 0.9).sum() == 3
    assert picked.report["cover"]["covered"] == 2 and "too_alike_to_cover" in warning_codes(picked)


@pytest.mark.parametrize("partitions", [1, 3])
def test_rows_may_share_an_id(partitions):
    picked = run(30, "sample", id_column="cost", partitions=partitions, assignments=True)
    assert shown(picked.rows[: picked.report["fixed_picks"]]) == shown(TABLE)
    assert np.asarray(picked.assignments["_match_rank"])[picked.indices].tolist() == [*range(1, 31)]

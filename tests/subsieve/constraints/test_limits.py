"""Constraints on more rows than a pool holds, their corners, and their refusals."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog

import subsieve as ss
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.prices import relax
from tests.helpers import clusters
from tests.subsieve.constraints.rules import cosines

RNG, N = np.random.default_rng(0), 20_000
DATA = {
    "x": clusters(N, 8),
    "cost": RNG.lognormal(3, 1, N).round(),
    "lang": RNG.permutation(np.repeat(["en", "de", "fr", "mi"], [N - 2003, 1800, 200, 3])),
    "score": RNG.random(N),
}
SMALL = {name: column[:300] for name, column in DATA.items()}
COSTS, BALANCE = {"cost_column": "cost"}, {"balance": "lang"}
WAYS = {
    "graph-cut": {},
    "by clusters": {"goal": "representative", "partitions": 1},
    "diverse": {"goal": "diverse"},
    "best": {"goal": "best", "score_column": "score"},
    "feature-based": {"objective": "feature-based"},
    "no polish": {"polish": False},
    "partitions": {"goal": "representative", "partitions": 20},
    "best in partitions": {"goal": "best", "score_column": "score", "partitions": 20},
    "diverse in partitions": {"goal": "diverse", "partitions": 20},
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_all_constraints_at_once(way):
    limits = {"budget": 600, "max_similarity": 0.995, **COSTS, **BALANCE}
    picked = ss.select(DATA, 63, initial=[5, 6], **limits, **way)
    own, report = picked.indices, picked.report
    counts = Counter(DATA["lang"][own])
    assert counts == {
        own["value"]: own["count"] for own in report["balance"]["groups"] if own["count"]
    }
    assert counts["mi"] == 3 or "partitions" in way
    assert len(own) >= 62 and np.ptp([counts[name] for name in ("en", "de", "fr")]) <= 1
    assert DATA["cost"][own].sum() == report["budget"]["spent"] <= 600
    assert np.triu(cosines(DATA["x"][[*own, 5, 6]].astype(float)), 1)[:-2].max() <= 0.995 + 1e-6
    assert report["duplicates"]["proved"] and report["duplicates"]["dropped"] > 0
    assert report["random_value"] <= picked.value or way == WAYS["no polish"]


@pytest.mark.parametrize("partitions", [None, 20])
def test_a_budget_alone_finds_the_cheap_rows_and_is_bounded_fractionally(partitions):
    options = {"score_column": "score", "redundancy": 0, "partitions": partitions}
    picked = ss.select(DATA, None, "utility", budget=2000, **COSTS, **options)
    order = np.argsort(DATA["cost"] / DATA["score"])
    relaxed = np.interp(2000, DATA["cost"][order].cumsum(), DATA["score"][order].cumsum())
    assert 0.995 * relaxed <= picked.value <= relaxed <= picked.upper_bound <= 1.005 * relaxed
    assert picked.report["parameters"]["k"] is None
    assert picked.report["random_value"] < 0.3 * picked.value


@pytest.mark.parametrize("partitions", [None, 20])
def test_a_count_a_budget_and_quotas_are_near_their_linear_program(partitions):
    shares = {"en": (0, 100), "fr": (50, 60), "mi": (3, None)}
    options = {"score_column": "score", "redundancy": 0, "partitions": partitions, "shares": shares}
    picked = ss.select(DATA, 300, "utility", budget=2500, **COSTS, **BALANCE, **options)
    en, fr, mi = (1.0 * (DATA["lang"] == name) for name in shares)
    sides = [DATA["cost"], np.ones(N), en, fr, -fr, -mi], [2500, 300, 100, 60, -50, -3]
    relaxed = -linprog(-DATA["score"], *sides, bounds=(0, 1)).fun
    assert (np.array(sides[0])[:, picked.indices].sum(axis=1) <= sides[1]).all()
    assert 0.98 * relaxed <= picked.value <= relaxed <= picked.upper_bound


@pytest.mark.parametrize("seed", range(40))
def test_the_prices_solve_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    gains, costs, quota_groups = rng.random(30), rng.random(30), np.arange(30) % 3
    least, most = rng.integers(3, size=3), rng.integers(3, 7, size=3)
    capacity = Capacity(int(rng.integers(6, 14)), rng.uniform(2.5, 6), least, most)
    prices, chosen = relax(gains, costs, quota_groups, capacity)
    each = np.eye(3)[quota_groups].T
    sides = [costs, np.ones(30), *each, *-each], [capacity.budget, capacity.count, *most, *-least]
    assert (np.array(sides[0])[:, chosen].sum(axis=1) <= sides[1]).all()
    bound = prices.total(capacity) + (gains - prices.of(costs, quota_groups)).clip(min=0).sum()
    assert 0 <= bound + linprog(-gains, *sides, bounds=(0, 1)).fun < 0.1


@pytest.mark.parametrize("partitions", [None, 20])
def test_the_only_rows_that_meet_the_quotas_within_the_budget_are_found(partitions):
    costs = np.where(np.isin(np.arange(N), np.argsort(DATA["x"][:, 0])[:40]), 1.0, 50.0)
    data = DATA | {"cost": costs, "lang": np.argsort(np.argsort(DATA["x"][:, 0])) % 2}
    options = {"budget": 40, "partitions": partitions, **COSTS, **BALANCE}
    assert costs[ss.select(data, 40, "facility-location", **options).indices].tolist() == [1] * 40


def test_the_best_single_row_beats_greedy_by_cost():
    data = {"x": [[1.0, 0], [0, 9801]], "cost": [1, 100]}
    assert ss.select(data, None, "feature-based", budget=100, **COSTS).indices.tolist() == [1]


@pytest.mark.parametrize(
    ("costs", "budget", "size"), [([0, 0, 1], 0, 2), ([0.1] * 3, 0.3, 3), ([2, 3, 4], 1, 0)]
)
def test_the_edges_of_a_budget(costs, budget, size):
    picked = ss.select(
        {"x": np.eye(3), "cost": costs}, None, "feature-based", budget=budget, **COSTS
    )
    assert len(picked) == size and picked.upper_bound == pytest.approx(size, abs=1e-4)


def test_without_k_the_shares_are_bought_at_mean_costs():
    data = {"x": clusters(100), "cost": [1, 4] * 50, "lang": ["a", "b"] * 50}
    picked = ss.select(data, budget=50, **COSTS, **BALANCE)
    assert picked.report["parameters"]["k"] == 20
    assert Counter(picked.indices % 2) == {0: 10, 1: 10}


@pytest.mark.parametrize("partitions", [None, 2])
def test_what_duplicates_leave_of_a_quota_goes_to_the_others(partitions):
    data = {"x": np.eye(20)[[0] * 10 + list(range(1, 20))], "lang": ["a"] * 10 + ["b"] * 19}
    picked = ss.select(
        data, 8, "facility-location", max_similarity=0.9, partitions=partitions, **BALANCE
    )
    assert [own["count"] for own in picked.report["balance"]["groups"]] == [1, 7]


def test_costs_and_labels_are_no_features_and_initial_rows_need_neither():
    table = {
        "a": SMALL["x"][:, 0],
        "b": SMALL["x"][:, 1],
        "cost": SMALL["cost"],
        "lang": np.arange(300) % 2,
    }
    initial = {"a": table["a"][:2], "b": table["b"][:2]}
    report = ss.select(table, 4, budget=90, initial=initial, **COSTS, **BALANCE).report
    assert report["parameters"]["features"] == ["a", "b"]
    assert [own["rows"] for own in report["balance"]["groups"]] == [149, 149]


@pytest.mark.parametrize(
    "shares",
    [
        {"de": (3, 3), "en": (None, 1)},
        [("de", 3, 3), ("en", 0, 1)],
        {"most": [3, 1], "lang": ["de", "en"], "least": [3, None]},
    ],
)
def test_the_forms_of_a_table_of_shares(shares):
    counts = Counter(SMALL["lang"][ss.select(SMALL, 5, shares=shares, **BALANCE).indices])
    assert counts == {"de": 3, "en": 1, "fr": 1} or counts == {"de": 3, "fr": 2}


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (None, {}, "say how many rows"),
        (None, {"max_similarity": 0.9, **BALANCE}, "say how many rows"),
        (3, {"budget": 5}, "budget= needs cost_column="),
        (3, COSTS, "cost_column= needs budget="),
        (3, {"budget": -1, **COSTS}, "budget= must be a number"),
        (3, {"shares": "data"}, "shares= needs balance="),
        (3, {"shares": "fair", **BALANCE}, "must be 'equal', 'data', 'each', or a table"),
        (3, {"shares": {"de": (2, 1)}, **BALANCE}, "at least 2 and at most 1 of 'de'"),
        (3, {"shares": {"de": (0.5, 1)}, **BALANCE}, "no count of rows"),
        (3, {"shares": {"de": (2, 2), "en": (2, 9)}, **BALANCE}, "asks for 4 rows, and k is 3"),
        (3, {"shares": {"DE": (1, 2)}, **BALANCE}, "'DE' cannot be met.*did you mean 'de'"),
        (60, {"budget": 20, **COSTS, **BALANCE}, "quotas of balance= cannot be met.*above budget="),
        (
            60,
            {"budget": 20, "exactly_k": True, **COSTS},
            "60 rows that are asked for cost at least",
        ),
        (9, {"shares": {"de": (9, 9)}, "max_similarity": 0, **BALANCE}, "'de' could not be met"),
        (3, {"balance": "x"}, "holds lists"),
        (3, {"max_similarity": 95}, "from -1 to 1"),
        (3, {"one_pass": True, **BALANCE}, "balance= does not work with one_pass=True"),
        (3, {"objective": "max-cut", **BALANCE}, "balance= does not work with edge lists"),
        (None, {"max_similarity": 0.9, "weights": True}, "weights=True does not work with de-dup"),
    ],
)
def test_refusals(k, options, message):
    data = [(0, 1)] if options.get("objective") else SMALL
    with pytest.raises(ss.InputError, match=message):
        ss.select(data, k, **options)


@pytest.mark.parametrize(
    ("cost", "message"), [(-2, "at least 0"), (None, "empty"), (np.nan, "NaN")]
)
def test_a_bad_cost_names_its_row(cost, message):
    with pytest.raises(ss.InputError, match=f"row 1, column 'cost': .*{message}"):
        ss.select({"x": np.eye(2), "cost": [1.0, cost]}, budget=3, **COSTS)

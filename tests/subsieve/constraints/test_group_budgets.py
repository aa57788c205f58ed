"""--balance-by cost."""

import numpy as np
import pytest

import subsieve as ss
from tests import oracles
from tests.helpers import clusters

N = 2000
RNG = np.random.default_rng(0)
SOURCES = RNG.choice(["web", "code", "books"], N, p=[0.8, 0.15, 0.05])
TOKENS = RNG.integers(10, 60, N) * np.where(SOURCES == "books", 4, 1)
DATA = {"x": clusters(N), "tokens": TOKENS, "source": SOURCES, "score": RNG.random(N)}
BY_COST = {"cost_column": "tokens", "balance": "source", "balance_by": "cost"}
TOTALS = np.array([TOKENS[each == SOURCES].sum() for each in ("web", "code", "books")])


def mix(shares, budget=10_000, k=None, **options):
    options = {"goal": "representative", "vector": "x"} | options
    return ss.select(DATA, k, budget=budget, shares=shares, **BY_COST, **options)


def spending(picked):
    own = SOURCES[picked.indices]
    return np.array(
        [TOKENS[picked.indices][own == each].sum() for each in ("web", "code", "books")]
    )


@pytest.mark.parametrize("name", ["facility-location", "coverage", "graph-cut", "log-det"])
@pytest.mark.parametrize("seed", range(8))
def test_against_all_subsets(name, seed):
    made, rng = oracles.instance(name, seed, 9), np.random.default_rng(seed)
    costs, quota_groups, k = rng.lognormal(size=9).round(1), np.arange(9) % 2, [None, 2][seed % 2]
    data = made.data if isinstance(made.data, dict) else {"x": made.data}
    group_budgets = 0.4 * np.bincount(quota_groups, costs) + 1
    limits = {
        "budget": group_budgets.sum(),
        "shares": {i: (0, group_budgets[i]) for i in (0, 1)},
        **BY_COST,
    }
    picked = ss.select(
        data | {"tokens": costs, "source": quota_groups}, k, made.objective, **limits
    )

    def fits(picks):
        return (
            np.bincount(quota_groups[list(picks)], costs[list(picks)], 2) <= group_budgets + 1e-9
        ).all()

    best = max(made.f(each) for each in oracles.subsets(range(9), k) if fits(each))
    assert fits(picked.indices) and picked.value == pytest.approx(made.f(picked.indices), rel=1e-5)
    assert picked.upper_bound >= best - 1e-9 and picked.value >= 0.85 * best


@pytest.mark.parametrize("partitions", [1, 4])
@pytest.mark.parametrize("goal", [{}, {"goal": "best", "score_column": "score"}], ids=str)
def test_each_value_spends_its_share(goal, partitions):
    picked = mix({"web": 0.5, "code": 0.3, "books": 0.2}, partitions=partitions, **goal)
    left = [5000, 3000, 2000] - spending(picked)
    assert (left >= 0).all() and (left < [60, 60, 240]).all()
    lines = {each["value"]: each for each in picked.report["balance"]["groups"]}
    assert (lines["code"]["budget"], lines["code"]["spent"]) == (3000, spending(picked)[1])
    assert picked.value <= picked.upper_bound


@pytest.mark.parametrize(
    ("shares", "budget", "group_budgets"),
    [
        ("equal", 3000, [1000] * 3),
        ("data", 3000, 3000 * TOTALS / TOTALS.sum()),
        ({"web": 50, "code": 30, "books": 20}, 2000, [1000, 600, 400]),
        ([("web", "50%"), ("code", "30%"), ("books", "20%")], 2000, [1000, 600, 400]),
        ({"web": 1000, "code": 600, "books": 400}, 2000, [1000, 600, 400]),
        ({"web": 0.5}, 2000, [1000, *(1000 * TOTALS[1:] / TOTALS[1:].sum())]),
        ({"web": (None, 500), "code": (1200, None)}, 2000, [500, 1200, 300]),
        ("equal", 36_000, [(36_000 - TOTALS[1]) / 2, TOTALS[1], (36_000 - TOTALS[1]) / 2]),
    ],
    ids=str,
)
def test_ways_to_give_the_shares(shares, budget, group_budgets):
    report = mix(shares, budget, goal=None, polish=False).report
    lines = {each["value"]: each["budget"] for each in report["balance"]["groups"]}
    assert [lines[each] for each in ("web", "code", "books")] == pytest.approx(group_budgets)


def test_a_share_that_k_leaves_unspent_brings_a_warning():
    picked = mix("equal", k=10)
    assert len(picked) == 10 and picked.report["warnings"][-1]["code"] == "share_unspent"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shares": {"web": 0.7, "code": 0.7}}, "asks for 14,000, above"),
        ({"shares": {"wbe": 0.5}}, "share of 'wbe' cannot be met.*web"),
        ({"shares": {"code": 1}, "budget": 50_000}, "its rows have"),
        ({"balance_by": "tokens"}, "must be rows or cost"),
        ({"budget": None, "cost_column": None, "k": 5}, "needs budget"),
        ({"balance_by": "rows", "shares": {"web": 0.5}}, "no count of rows.*balance_by"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(DATA, vector="x", **(BY_COST | {"budget": 10_000} | options))

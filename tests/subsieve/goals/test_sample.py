"""--goal sample, against random rows and against enumeration."""

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from tests import oracles
from tests.tables import bag_of_words

RNG, N = np.random.default_rng(0), 3000
INCOME = RNG.lognormal(10, 1, N)
LOANS = {
    "income": INCOME,
    "debt": INCOME * RNG.random(N),
    "status": RNG.choice(["paid", "bad"], N, p=[0.95, 0.05]),
    "region": RNG.choice(list("ABCDEFGH"), N, p=[0.44] + [0.08] * 7),
}


def share_error(rows):
    columns = (LOANS[name] == value for name in ("status", "region") for value in set(LOANS[name]))
    return max(abs(own[rows].mean() - own.mean()) for own in columns)


def mean_error(rows):
    columns = LOANS["income"], LOANS["debt"]
    return np.mean([abs(own[rows].mean() - own.mean()) / own.std() for own in columns])


def decile_error(rows):
    below = INCOME[:, None] <= np.quantile(INCOME, np.arange(1, 10) / 10)
    return np.abs(below[rows].mean(axis=0) - below.mean(axis=0)).max()


@pytest.mark.parametrize("options", [{}, {"partitions": 2}, {"initial": list(range(50))}], ids=str)
def test_the_picks_and_the_rest_have_the_tables_figures(options):
    picked = ss.select(LOANS, 300, goal="sample", **options)
    rows = np.append(options.get("initial", []), picked.indices).astype(int)
    draws = [np.random.default_rng(seed).choice(N, len(rows), replace=False) for seed in range(20)]
    for error in (share_error, mean_error, decile_error):
        assert error(rows) < 0.4 * np.mean([*map(error, draws)])
    assert share_error(np.setdiff1d(np.arange(N), rows)) < 0.002
    fit = picked.report["fit"]
    assert (fit["mean"], fit["share"]) == pytest.approx((mean_error(rows), share_error(rows)))
    assert len(set(rows)) == len(rows) and len(picked) == 300 and picked.weights is None
    assert picked.report["lead_share"] > 0.9 and not picked.report["warnings"]


@pytest.mark.parametrize("partitions", [1, 3])
def test_copies_are_picked_as_often_as_they_occur(partitions):
    answers = np.random.default_rng(1).choice(["yes", "no", "maybe"], 2000, p=[0.7, 0.25, 0.05])
    picked = ss.select({"answer": answers}, 200, goal="sample", partitions=partitions)
    for value in set(answers):
        assert abs(np.sum(answers[picked.indices] == value) - np.sum(answers == value) / 10) < 2


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_vectors_keep_the_shares_of_their_clusters(form):
    rng = np.random.default_rng(0)
    kinds = rng.choice(4, 2000, p=[0.6, 0.3, 0.08, 0.02])
    x = rng.normal(size=(4, 80))[kinds] + 0.3 * rng.normal(size=(2000, 80))
    picked = ss.select(form(x), 100, goal="sample")
    assert np.abs(np.bincount(kinds[picked.indices]) - np.bincount(kinds) / 20).max() < 1.5


def test_text_and_quotas():
    texts = ["red apple"] * 30 + ["blue car"] * 10
    picked = ss.select(texts, 4, goal="sample", embedder=bag_of_words)
    assert sorted(picked.rows) == ["blue car", *["red apple"] * 3]
    picked = ss.select(LOANS, 100, goal="sample", balance="status")
    assert (
        np.sum(LOANS["status"][picked.indices] == "bad") == 50 and mean_error(picked.indices) < 0.02
    )


@pytest.mark.parametrize("k", [1, 3, 5, 9])
def test_the_value_is_exact_and_the_bound_is_above_the_optimum(k):
    made = oracles.herding(np.random.default_rng(k), 9, k)
    picked = ss.select(made.data, k, made.objective)
    assert len(picked) == k and picked.value == pytest.approx(made.f(picked.indices), rel=1e-6)
    assert picked.upper_bound >= oracles.optimum(made.f, 9, k) * (1 - 1e-7)
    assert picked.report["sieves"] and picked.value >= picked.report["sieve_value"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 5, "cost_column": "debt"}, "favours cheap rows"),
        ({"similarity": "dot"}, "takes the rows as they are"),
        ({"objective": "herding + graph-cut"}, "in a sum"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(LOANS, 5, goal="sample", **options)


@pytest.mark.parametrize("partitions", [1, 3])
def test_weighted_picks_whose_shares_are_far_off_point_to_it(partitions):
    table = {f"x{i}": own for i, own in enumerate(np.random.default_rng(0).normal(size=(14, N)))}
    options = {"goal": "representative", "partitions": partitions}
    picked = ss.select(table | {"region": LOANS["region"]}, 150, **options)
    (message,) = (warning["message"] for warning in picked.report["warnings"])
    share = picked.weights[LOANS["region"][picked.indices] == "A"].sum() / N
    assert f"but {share:.1%} of the weighted picks" in message and "--goal sample" in message
    assert not ss.select(LOANS, 150, **options).report["warnings"]

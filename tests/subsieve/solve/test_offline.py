"""Rounding and the offline solvers."""

import math

import numpy as np
import pytest

import subsieve as ss
from subsieve.sieve.rounding import round_pipage
from subsieve.solve.double_greedy import fractional_solution
from subsieve.solve.polish import solver_within_memory
from subsieve.solve.registry import SOLVERS
from subsieve.solve.row_constraints import RowConstraints
from tests import oracles
from tests.helpers import bound, clusters, greedy, improve

NON_MONOTONE = ["max-cut directed", "max-cut", "graph-cut dot", "own closed form"]


@pytest.mark.parametrize(
    ("x", "k"), [([0.1464] * 13 + [0.0968], 2), ([0.3, 0.9, 0.5, 1, 0, 0.05], 3), ([0.5] * 6, 3)]
)
def test_rounding_keeps_the_size_and_each_probability(x, k):
    rng, counts, draws = np.random.default_rng(0), np.zeros(len(x)), 8000
    for _ in range(draws):
        chosen = round_pipage(np.array(x), k, rng)
        assert math.floor(sum(x) - 1e-9) <= len(set(chosen)) == len(chosen) <= k
        counts[chosen] += 1
    assert counts / draws == pytest.approx(x, abs=0.02)


@pytest.mark.parametrize("name", NON_MONOTONE)
def test_rounding_loses_no_value(name):
    made, rng = oracles.instance(name, 0), np.random.default_rng(0)
    x = rng.dirichlet(np.ones(made.n) * 3) * 3
    mean = np.mean([made.f(round_pipage(x, 3, rng)) for _ in range(3000)])
    assert mean >= oracles.extension(made.f, dict(enumerate(x)))


@pytest.mark.parametrize("name", [*NON_MONOTONE, "coverage"])
def test_double_greedy_meets_its_ratio(name):
    for seed in range(8 if name == "own closed form" else 40):
        n, k = 5 + seed % 4, 1 + seed % 5
        made = oracles.instance(name, seed, n)
        x = fractional_solution(*bound(made), k)
        alpha = 1 / (1 + n / (2 * math.sqrt((n - k) * k))) if n >= 2 * k else 0.5
        assert x.sum() <= k + 1e-9
        assert oracles.extension(made.f, dict(enumerate(x))) >= alpha * oracles.optimum(
            made.f, n, k
        )


def test_double_greedy_shares_among_ties():
    made = oracles.Instance({"tags": [[i] for i in range(6)]}, ss.Coverage(), None, 6)
    assert fractional_solution(*bound(made), 2) == pytest.approx([1 / 3] * 6)


@pytest.mark.parametrize("name", NON_MONOTONE)
def test_random_greedy_meets_its_ratio(name):
    rng = np.random.default_rng(0)
    for seed in range(15):
        made, k = oracles.instance(name, seed, 8), 1 + seed % 5
        function, rows = bound(made)
        sets = [SOLVERS["random-greedy"](function, rows, k, rng) for _ in range(20)]
        assert max(map(len, sets)) <= k
        assert np.mean([made.f(each) for each in sets]) >= oracles.optimum(made.f, 8, k) / math.e


@pytest.mark.parametrize("name", oracles.INSTANCES)
def test_exact_search_finds_the_optimum(name):
    for seed in range(4):
        made, k = oracles.instance(name, seed, 8), 2 + seed
        found = SOLVERS["exact"](*bound(made), k, None)
        assert len(found) <= k
        assert made.f(found) == pytest.approx(oracles.optimum(made.f, 8, k), rel=1e-5)


@pytest.mark.parametrize("name", oracles.INSTANCES)
def test_greedy_is_plain_greedy_and_local_search_only_improves(name):
    made = oracles.instance(name, 2, 40)
    function, rows = bound(made)
    picks = greedy(function, rows, 6).tolist()
    for size in range(len(picks)):
        best = max(made.f([*picks[:size], u]) for u in range(40) if u not in picks[:size])
        if made.objective.spreads and best < size + 1:
            break  # farthest-first is greedy only while some row is beyond the radius
        assert made.f(picks[: size + 1]) == pytest.approx(best, rel=1e-5)
    better = improve(function, rows, 6, np.array(picks), 1, np.random.default_rng(0))
    assert len(set(better)) == len(better) <= 6
    assert made.f(better) >= made.f(picks) * (1 - 1e-6)


@pytest.mark.parametrize("objective", [ss.GraphCut(redundancy=20), ss.FeatureBased()])
def test_greedy_looks_beyond_its_first_contenders(objective):
    function, rows = bound(oracles.Instance(clusters(6000), objective, None, 6000))
    picks = greedy(function, rows, 60)
    for size in range(60):
        gains = function.gains(function.at(rows.take(picks[:size])), rows)
        gains[picks[:size]] = -np.inf
        assert gains[picks[size]] == pytest.approx(gains.max(), rel=1e-4)


def test_a_condensed_pool_values_good_sets_as_f_does():
    x = clusters(3500)
    x[:2500] = x[:5].repeat(500, axis=0)  # most rows are copies of five
    function, rows = bound(oracles.Instance(x, ss.FacilityLocation(), None, 3500))
    warm_start = greedy(function, rows.take(np.arange(0, 3500, 10)), 50) * 10
    limits = RowConstraints.of_count(3500, 50)
    solver, _ = solver_within_memory(
        function, rows.without("similar"), limits, 1, warm_start=warm_start
    )
    assert solver.prepared.nbytes < rows.nbytes / 2
    picks = greedy(solver.surrogate, solver.prepared, 50)
    exact = function.value(rows.take(picks))
    assert solver.surrogate.value(solver.prepared.take(picks)) == pytest.approx(exact, rel=1e-5)
    assert exact > function.value(rows.take(warm_start))


def test_many_copies_of_a_few_rows_do_not_spoil_facility_location():
    x = clusters(3000, 12)
    x[:2400] = x[:4].repeat(600, axis=0)
    exact, estimated = (ss.select(x, 40, ss.FacilityLocation(), effort=e) for e in (1, 0.15))
    random = exact.report["random_value"]
    assert estimated.report["parameters"]["reference_rows"] < 200
    assert estimated.value - random > 0.9 * (exact.value - random)


def test_rows_that_the_draft_serves_perfectly_still_count_in_the_polish():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 12))[(150 * rng.random(3000) ** 2).astype(int)]
    exact, estimated = (ss.select(x, 70, ss.FacilityLocation(), effort=e) for e in (1, 0.5))
    random = exact.report["random_value"]
    assert estimated.value - random > 0.9 * (exact.value - random)

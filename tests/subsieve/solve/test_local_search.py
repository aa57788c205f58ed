"""The searches for coverage and for quadratic functions, against slow and exact solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import subsieve as ss
from subsieve.functions.wrappers import Conditioned
from subsieve.solve import covering, pairs
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.row_constraints import RowConstraints
from subsieve.solve.solver import Solver, solver_for
from tests import oracles
from tests.helpers import bound, greedy, improve


def covers(seed, n, items, weighted):
    rng = np.random.default_rng(seed)
    holds = rng.random((n, items)) < 0.1
    weights = rng.lognormal(size=items) if weighted else np.ones(items)
    objective = ss.Coverage(item_weights=dict(enumerate(weights)))
    data = {"tags": [np.flatnonzero(row).tolist() for row in holds]}
    return holds, weights, *bound(oracles.Instance(data, objective, None, n))


def best_cover(holds, weights, k):
    n, items = holds.shape
    is_row = np.arange(n + items) < n
    limits = [
        LinearConstraint(np.hstack([-1.0 * holds.T, np.eye(items)]), ub=0),
        LinearConstraint(1.0 * is_row, ub=k),
    ]
    costs = np.concatenate([np.zeros(n), -weights])
    return -milp(costs, constraints=limits, integrality=is_row, bounds=Bounds(0, 1)).fun


@pytest.mark.parametrize("weighted", [False, True])
def test_coverage_greedy_is_plain_greedy_given_initial_rows(weighted):
    holds, weights, function, rows = covers(0, 80, 60, weighted)
    picks = greedy(Conditioned(function, rows.take(np.arange(2))), rows, 30, np.array([7]))
    for size in range(1, 30):
        gains = holds @ (weights * ~holds[[0, 1, *picks[:size]]].any(axis=0))
        gains[picks[:size]] = -np.inf
        assert picks[size] == np.flatnonzero(gains >= gains.max() - 1e-9)[0]


def test_coverage_greedy_sees_small_weights_behind_a_huge_one():
    objective = ss.Coverage(item_weights={0: 1e20})
    data = {"tags": [[0, 1], [0, 1, 2, 3, 4], [0, 5, 6], [7]]}
    function, rows = bound(oracles.Instance(data, objective, None, 4))
    assert greedy(function, rows, 3).tolist() == [0, 1, 2]


@pytest.mark.parametrize("weighted", [False, True])
def test_coverage_search_finds_optima_that_greedy_misses(weighted):
    missed = 0
    for seed in range(3):
        holds, weights, function, rows = covers(seed, 50, 40, weighted)
        start, optimum = greedy(function, rows, 7), best_cover(holds, weights, 7)
        picks = improve(function, rows, 7, start, 2, np.random.default_rng(seed))
        assert len(set(picks)) == 7
        assert weights @ holds[picks].any(axis=0) == pytest.approx(optimum, rel=1e-4)
        missed += weights @ holds[start].any(axis=0) < optimum - 1e-3
    assert missed


def test_coverage_search_moves_a_large_set_a_part_at_a_time(monkeypatch):
    for name, value in ("_MOST_MOVABLE", 4), ("_MOST_SWAPS", 80), ("_ROUND_STEPS", 10):
        monkeypatch.setattr(covering, name, value)
    holds, _, function, rows = covers(0, 200, 150, False)
    sets = [
        improve(function, rows, 12, np.arange(12), e, np.random.default_rng(0)) for e in (0.2, 3, 3)
    ]
    values = [holds[picks].any(axis=0).sum() for picks in (np.arange(12), *sets)]
    assert values[0] < values[1] < values[2]
    assert len(set(sets[1])) == 12
    assert sets[1].tolist() == sets[2].tolist()


@pytest.mark.parametrize("name", ["max-cut", "max-cut directed", "graph-cut harsh", "utility"])
def test_tabu_search_finds_the_optimum_from_a_poor_set(name):
    for seed in range(3):
        made = oracles.instance(name, seed, 10)
        picks = improve(*bound(made), 6, np.arange(2), 2, np.random.default_rng(seed))
        assert len(set(picks)) == len(picks) <= 6
        assert made.f(picks) == pytest.approx(oracles.optimum(made.f, 10, 6), rel=1e-5)


def test_tabu_search_cuts_every_edge_of_a_bipartite_graph():
    rng = np.random.default_rng(0)
    side = rng.permutation(120) < 60
    edges = np.triu((rng.random((120, 120)) < 0.07) & (side[:, None] != side))
    function, rows = bound(oracles.Instance(sp.csr_array(1.0 * edges), ss.MaxCut(), None, 120))
    picks = improve(function, rows, 60, np.arange(50), 4, rng)
    assert function.value(rows.take(picks)) == edges.sum()


def test_more_effort_moves_other_rows_of_a_large_set(monkeypatch):
    monkeypatch.setattr(pairs, "_TABU_SIDE", 5)
    made = oracles.instance("max-cut", 0, 60)
    function, rows = bound(made)
    sets = [improve(function, rows, 20, np.arange(20), e, np.random.default_rng(0)) for e in (1, 4)]
    assert made.f(range(20)) < made.f(sets[0]) < made.f(sets[1])


def test_greedy_passes_over_gains_that_are_not_numbers():
    function, rows = bound(oracles.instance("utility", 0, 6))
    gains = np.array([1, np.nan, 3, -np.inf, np.nan, 2])
    for kind in Solver, pairs.PairSolver:
        picks = kind(
            function, rows.adding(gain=gains), RowConstraints.of_count(6, 6, True)
        ).greedy()[0]
        assert sorted(picks) == [0, 2, 5]


@pytest.mark.parametrize("name", ["coverage", "log-det", "facility-location", "graph-cut harsh"])
@pytest.mark.parametrize("n", [30, 300])
def test_an_objectives_own_swaps_keep_to_a_budget_and_to_the_kinds(name, n):
    made, rng = oracles.instance(name, 1, n), np.random.default_rng(0)
    function, rows = bound(made)
    costs, kinds, start = rng.integers(1, 9, n) * 1.0, rng.integers(2, size=n), np.arange(3)
    costs[start], barred = 4, np.arange(n) % 7 == 6
    counts = np.bincount(kinds[start], minlength=2)
    limits = RowConstraints(Capacity(3, 13, counts, counts), costs, kinds, barred)
    picks = solver_for(function, rows, limits).swap(start, 1, rng)
    assert len(set(picks)) == 3 and costs[picks].sum() <= 13 and not barred[picks].any()
    assert (limits.counts(picks) == counts).all() and made.f(picks) > made.f(start)

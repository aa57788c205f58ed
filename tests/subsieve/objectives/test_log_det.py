"""log-det's factors, greedy and exchanges, against determinants of whole matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.solve import determinants
from tests import oracles
from tests.helpers import bound, greedy, improve

KINDS = [("cosine", False), ("dot", False), ("rbf", False), ("cosine", True), ("rbf", True)]


def posed(similarity, sparse, n, d=12, sigma=0.7):
    x = oracles.features(np.random.default_rng(0), n, d, signed=similarity != "dot")
    objective = ss.LogDet(similarity=similarity, sigma=sigma)
    made = oracles.Instance(sp.csr_array(x) if sparse else x, objective, None, n)
    return np.eye(n) + oracles.similarities(x, similarity) / sigma**2, *bound(made)


def gains_given(matrix, picks):
    cross = matrix[picks]
    explained = (cross * np.linalg.solve(cross[:, picks], cross)).sum(axis=0)
    gains = np.log((matrix.diagonal() - explained).clip(min=1))
    gains[picks] = -np.inf
    return gains


@pytest.mark.parametrize(("similarity", "sparse"), KINDS)
def test_a_set_may_grow_in_steps_of_any_size(similarity, sparse):
    matrix, function, rows = posed(similarity, sparse, 300)
    point, size = function.chosen(), 0
    for more in (1, 3, 20, 1, 140, 100):
        point.include(rows.take(slice(size, size := size + more)))
        assert point.value() == pytest.approx(np.linalg.slogdet(matrix[:size, :size])[1], rel=1e-5)
        gains = gains_given(matrix, np.arange(size))[size:]
        assert point.derivatives(rows)[size:] == pytest.approx(gains, abs=1e-5)
    in_order = 2 * np.log(np.linalg.cholesky(matrix).diagonal())
    assert function.inner.exact_gains(rows) == pytest.approx(in_order, abs=1e-5)


@pytest.mark.parametrize(("similarity", "sparse"), KINDS)
def test_greedy_takes_the_best_row_each_time(similarity, sparse):
    matrix, function, rows = posed(similarity, sparse, 200)
    picks = greedy(function, rows, 40, np.array([5, 9]))
    for size in range(2, 40):
        gains = gains_given(matrix, picks[:size])
        assert gains[picks[size]] == pytest.approx(gains.max(), abs=1e-4)


def test_a_pool_too_large_for_the_factor_is_narrowed_down(monkeypatch):
    _, function, rows = posed("rbf", False, 300)
    exact = function.value(rows.take(greedy(function, rows, 48)))
    monkeypatch.setattr(determinants, "_FACTOR_ENTRIES", 3000)
    picks = greedy(function, rows, 48)
    assert len(set(picks)) == 48
    assert function.value(rows.take(picks)) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(("similarity", "sparse"), KINDS)
def test_no_exchange_improves_the_searched_set(similarity, sparse):
    matrix, function, rows = posed(similarity, sparse, 80)
    picks = improve(function, rows, 10, np.arange(10), 1, np.random.default_rng(0))
    assert len(set(picks)) == 10
    for slot in range(10):
        gains = gains_given(matrix, np.delete(picks, slot))
        assert gains[picks[slot]] >= gains.max() - 1e-4


@pytest.mark.parametrize(("scale", "sigma"), [(1e14, 1), (1, 1e-9), (1, 1e9), (1e-20, 1)])
def test_values_keep_their_digits_at_any_scale(scale, sigma):
    x = (np.random.default_rng(0).random((60, 5)) * scale).astype(np.float32)
    picked = ss.select(x, 12, ss.LogDet(similarity="dot", sigma=sigma))
    singular = np.linalg.svd(x[picked.indices].astype(np.float64) / sigma, compute_uv=False)
    assert len(set(picked.indices)) == 12
    assert picked.value == pytest.approx(np.log1p(singular**2).sum(), rel=1e-6, abs=0)


@pytest.mark.parametrize(("similarity", "sparse"), KINDS)
def test_copies_at_a_tiny_sigma_give_finite_gains(similarity, sparse):
    x = np.random.default_rng(0).random((3, 4)).repeat(10, axis=0)
    objective = ss.LogDet(similarity=similarity, sigma=1e-12)
    picked = ss.select(sp.csr_array(x) if sparse else x, 8, objective, samples=2)
    assert len(set(picked.indices)) == 8
    assert set(picked.indices // 10) == {0, 1, 2}
    assert np.isfinite(picked.gains).all()


def test_a_sigma_whose_square_is_out_of_range_is_refused():
    with pytest.raises(ss.InputError, match="sigma"):
        ss.LogDet(sigma=1e-200)


@pytest.mark.parametrize("similarity", ["cosine", "rbf"])
def test_a_gain_does_not_depend_on_the_block(similarity):
    _, function, rows = posed(similarity, False, 300, d=40)
    for size in (3, 10, 130):
        point = function.at(rows.take(np.arange(size)))
        parts = [point.derivatives(rows.take(slice(i, i + 50))) for i in range(0, 300, 50)]
        assert np.concatenate(parts).tolist() == point.derivatives(rows).tolist()

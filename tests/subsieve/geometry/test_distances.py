"""Distances against all pairs in float64."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from subsieve.geometry.distances import Anchors
from subsieve.geometry.tree import ClusterTree
from subsieve.solve.farthest import farthest_first


@pytest.fixture(params=["narrow", "wide", "tight clusters", "huge", "tiny", "sparse"])
def rows(request):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(700, 3 if request.param == "narrow" else 40))
    if request.param == "tight clusters":
        x = x[rng.integers(5, size=700)] + 1e-3 * rng.normal(size=x.shape) + 50
    if request.param == "sparse":
        x *= rng.random(x.shape) < 0.3
    x = (x * {"huge": 1e25, "tiny": 1e-25}.get(request.param, 1)).astype(np.float32)
    return sp.csr_array(x) if request.param == "sparse" else x, cdist(x, x, "sqeuclidean")


def test_the_nearest_anchor(rows):
    x, squares = rows
    index, away = Anchors(x[:90]).nearest(x)
    assert index.tolist() == squares[:, :90].argmin(axis=1).tolist()
    assert away == pytest.approx(squares[:, :90].min(axis=1), rel=1e-9, abs=0)


@pytest.mark.parametrize("share", [0.01, 0.6])
def test_the_pairs_within_a_distance(rows, share):
    x, squares = rows
    limit, found = np.quantile(squares[:, :90], share) * (1 + 1e-7), np.full((700, 90), np.inf)
    for own, others, values in Anchors(x[:90]).within(x, limit):
        found[own, others] = values
    close = squares[:, :90] < limit
    assert (np.isfinite(found) == close).all()
    assert np.allclose(found[close], squares[:, :90][close], rtol=0, atol=1e-7 * limit)


def test_farthest_first_is_the_plain_loop(rows):
    x, squares = rows
    picks, levels = farthest_first(x, 300, x[:2])
    away = squares[:2].min(axis=0)
    for pick, level in zip(picks, levels, strict=True):
        assert away[pick] == pytest.approx(away.max(), rel=1e-6, abs=0)
        assert level == pytest.approx(away[pick], rel=1e-6, abs=0)
        away = np.minimum(away, squares[pick])
    assert len(set(picks)) == 300


def test_farthest_first_takes_copies_last():
    x = np.repeat(np.eye(3, dtype=np.float32), 4, axis=0)
    picks, levels = farthest_first(x, 5)
    assert len(set(picks)) == 5 and set(picks[:3] // 4) == {0, 1, 2}
    assert levels.tolist() == [np.inf, 2, 2, 0, 0]


def test_a_row_visits_the_leaves_of_all_rows_within_the_margin():
    x = np.random.default_rng(0).random((3000, 2), np.float32)
    tree = ClusterTree.learn(x, 70, 200, 0)
    leaves, visits = tree.route(x), set(zip(*tree.neighbours(x, 0.01 * 2**0.5, 8), strict=True))
    assert {(u, leaves[v]) for u, v in np.argwhere(cdist(x, x) < 0.01)} <= visits
    assert len(visits) < 2 * len(x)

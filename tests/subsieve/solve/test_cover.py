"""Facility location's own algorithms, against the formula."""

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.base.arrays import Ragged
from subsieve.base.rows import Rows
from subsieve.geometry.similarity import Kernel
from subsieve.solve.cover import instance as instances
from subsieve.solve.cover.gains import DenseGains, SparseGains
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities
from subsieve.solve.cover.solver import CoverSolver
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import RowConstraints
from tests import oracles
from tests.helpers import clusters


@pytest.fixture(params=[(0, True), (1, False)])
def case(request, monkeypatch):
    """A solver for 400 of 600 rows, whose matrix is held or not, and the formula."""
    seed, held = request.param
    if not held:
        monkeypatch.setattr(instances, "_MOST_HELD", 0)
    rng, x = np.random.default_rng(seed), clusters(600, seed=seed)
    s = oracles.similarities(x.astype(float), "rbf", 3.0)
    weights, base = rng.lognormal(size=600), s[-1] * seed

    class Own(CoverSolver):
        def make_instance(self):
            return FacilityInstance(Kernel("rbf", 3.0), x, x[:400], weights, base)

    def f(picks):
        return weights @ np.vstack([s[list(picks)], base]).max(axis=0)

    return Own(None, Rows(), RowConstraints.of_count(400, 40)), s, f


def test_greedy_and_the_ranks_are_plain_greedy(case):
    solver, s, f = case
    plain, own = oracles.plain_greedy(f, 400, 30), solver.instance
    for kind, similar in (
        (DenseGains, DenseSimilarities(s[:, :400].copy())),
        (SparseGains, SparseSimilarities(Ragged.nonzeros(s[:400]))),
    ):
        chosen = FeasibleSet(RowConstraints.of_count(400, 30), np.array(plain[:7]))
        gains = greedy(kind(similar, own.weights, own.base, chosen.rows), chosen)
        assert chosen.picks == plain
        assert gains == pytest.approx(np.diff([f(plain[:size]) for size in range(7, 31)]))
    assert solver.ranked(np.array(plain)).tolist() == plain
    assert solver.value(np.array(plain)) == pytest.approx(f(plain), rel=1e-6)


@pytest.mark.parametrize("k", [1, 2, 8, 40])
def test_swaps_never_lose_and_mend_a_poor_set(case, k):
    solver, _, f = case
    good = np.array(oracles.plain_greedy(f, 400, k))
    poor = np.argsort(solver.instance.candidates[:, 0])[:k]
    assert f(solver.swap(good, 1, None)) >= f(good) - 1e-4
    mended = solver.swap(poor, 4, None)
    assert len(set(mended)) == k and mended.max() < 400
    assert f(mended) - f(poor) >= 0.9 * (f(good) - f(poor))


def test_dense_gains_see_small_rows_behind_a_huge_one():
    similar = np.diag([1e17, 1, 3, 2]) + np.outer([1e16, 0, 0, 0], [0, 1, 1, 1])
    chosen = FeasibleSet(RowConstraints.of_count(4, 4))
    greedy(DenseGains(DenseSimilarities(similar), np.ones(4), np.zeros(4), chosen.rows), chosen)
    assert chosen.picks == [0, 2, 3, 1]


@pytest.mark.parametrize(
    ("objective", "form"),
    [
        (ss.FacilityLocation(similarity="rbf"), np.asarray),
        (ss.FacilityLocation(), sp.csr_array),
        (ss.FacilityLocation(redundancy=1e-6), np.asarray),
    ],
    ids=["rbf", "sparse", "in a pool"],
)
def test_rare_clusters_get_their_picks(objective, form):
    rng = np.random.default_rng(1)
    labels = np.concatenate([rng.integers(4, size=11_950), np.arange(4, 20).repeat(3)])
    x = 2 * rng.normal(size=(20, 12))[labels] + 0.02 * rng.normal(size=(len(labels), 12))
    run = ss.select(form(x), 20, objective, effort=0.25)
    assert len(set(labels[run.indices])) == 20


@pytest.mark.parametrize("similarity", ["cosine", "dot", "rbf"])
def test_a_search_by_clusters_comes_near_greedy_on_all_rows(similarity):
    x = clusters(2500, 10)
    s = oracles.similarities(x, similarity)
    run = ss.select(x, 25, ss.FacilityLocation(similarity=similarity), effort=0.2, initial=[4])
    best = s[4]
    for _ in range(25):
        best = np.maximum(best, s[np.maximum(s, best).sum(axis=1).argmax()])
    random = run.report["random_value"]
    assert run.value == pytest.approx(s[[4, *run.indices]].max(axis=0).sum(), rel=1e-5)
    assert len(run) == 25 and run.value - random >= 0.9 * (best.sum() - random)


def test_a_low_effort_still_gives_k_rows():
    assert (
        len(set(ss.select(clusters(6000), 2500, "facility-location", effort=0.01).indices)) == 2500
    )

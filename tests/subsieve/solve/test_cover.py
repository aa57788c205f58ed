"""Facility location's own algorithms, against the formula."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.geometry.similarity import Kernel
from subsieve.solve.cover.greedy import greedy
from subsieve.solve.cover.instance import Instance
from subsieve.solve.cover.ranking import best_first
from subsieve.solve.cover.swaps import improve
from tests import oracles
from tests.helpers import clusters


@pytest.fixture(params=[(0, True), (1, False)])
def case(request):
    seed, held = request.param
    rng, x = np.random.default_rng(seed), clusters(200, seed=seed)
    s = oracles.similarities(x.astype(float), "rbf", 3.0)
    weights, base = rng.lognormal(size=200), (s[-1] * seed).astype(np.float32)
    instance = Instance.whole(Kernel("rbf", 3.0), x, weights, base, 120)

    def f(picks):
        return weights @ np.vstack([s[list(picks)], base]).max(axis=0)

    return instance, instance if held else dataclasses.replace(instance, held=None), f


def test_greedy_and_the_ranks_are_plain_greedy(case):
    whole, instance, f = case
    picks, gains = greedy(whole, 30)
    assert picks.tolist() == oracles.plain_greedy(f, 120, 30)
    assert gains == pytest.approx(np.diff([f(picks[:size]) for size in range(31)]), abs=1e-4)
    assert (greedy(whole, 120, picks[:7], floor=gains[19] - 1e-6)[0] == picks[:20]).all()
    assert (best_first(instance, np.sort(picks), np.arange(200)) == picks).all()


@pytest.mark.parametrize("k", [1, 2, 8, 40])
def test_swaps_never_lose_and_mend_a_poor_set(case, k):
    whole, instance, f = case
    good, poor = greedy(whole, k)[0], np.argsort(whole.x[:120, 0])[:k]
    assert f(improve(instance, good, 12)) >= f(good) - 1e-4
    mended = improve(instance, poor, 30)
    assert len(set(mended)) == k and mended.max() < 120
    assert f(mended) - f(poor) >= 0.9 * (f(good) - f(poor))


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


def test_greedy_leaves_numpys_settings_as_they_were():
    x, before = np.abs(clusters(50)).astype(np.float32), np.getbufsize()
    greedy(Instance.whole(Kernel("dot"), x, np.ones(50), np.zeros(50, np.float32), 50), 5)
    assert np.getbufsize() == before

"""targeted, Tanimoto and precomputed matrices, against their formulas."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import subsieve as ss
from tests import oracles

RNG = np.random.default_rng(0)
BITS = (RNG.random((9, 12)) < 0.4) * np.append(np.ones(8), 0)[:, None]
TANIMOTO = 1 - cdist(BITS > 0, BITS > 0, "jaccard")
FORMULAS = {
    "facility-location": oracles.facility_location,
    "graph-cut": oracles.graph_cut,
    "saturated-coverage": lambda s, S: oracles.saturated(s, S, 0.1),
    "log-det": lambda s, S: oracles.log_det(s, S, 1),
}


def check(picked, f, n, k):
    best = oracles.optimum(f, n, k)
    assert picked.value == pytest.approx(f(picked.indices.tolist()), rel=1e-6)
    assert 0.95 * best <= picked.value and best <= picked.upper_bound + 1e-12


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("similarity", ["tanimoto", "precomputed"])
def test_each_objective_keeps_its_formula(similarity, name, form):
    scale = 1 if similarity == "tanimoto" else 7
    data = BITS if similarity == "tanimoto" else scale * TANIMOTO
    picked = ss.select(form(data), 3, name, similarity=similarity)
    check(picked, lambda S: FORMULAS[name](scale * TANIMOTO, S), 9, 3)


@pytest.mark.parametrize("partitions", [1, 5])
def test_fingerprints_beyond_the_exact_size(partitions):
    rng = np.random.default_rng(1)
    bits = (rng.random((30, 64)) < 0.2)[rng.integers(30, size=4500)] ^ (
        rng.random((4500, 64)) < 0.03
    )
    picked = ss.select(
        bits, 30, goal="representative", similarity="tanimoto", partitions=partitions
    )
    away = cdist(bits, bits[picked.indices], "jaccard")
    assert picked.value <= (1 - away.min(axis=1)).sum() + 1e-2 and away.min(axis=1).mean() < 0.3
    assert picked.weights.tolist() == np.bincount(away.argmin(axis=1), minlength=30).tolist()
    assert picked.report["nearest"]["distance"] == "tanimoto"


def test_diverse_fingerprints_go_by_log_det():
    report = ss.select(BITS, 3, goal="diverse", similarity="tanimoto").report
    assert report["parameters"]["objective"] == "log-det(similarity='tanimoto')"


def test_distances_give_the_k_medoids():
    points = RNG.normal(size=(12, 2))
    distances = cdist(points, points)
    table = {f"city {'z' * (12 - i)}": distances[:, i] for i in range(12)}
    picked = ss.select(table, 3, goal="representative", similarity="precomputed-distance")
    check(picked, lambda S: oracles.facility_location(distances.max() - distances, S), 12, 3)
    assert picked.report["nearest"]["mean"] == pytest.approx(
        distances[picked.indices].min(axis=0).mean()
    )
    assert picked.weights.tolist() == np.bincount(distances[picked.indices].argmin(axis=0)).tolist()
    (warning, *_) = ss.select(distances, 3, similarity="precomputed").report["warnings"]
    assert "precomputed-distance" in warning["message"]


def test_a_sparse_graph_of_neighbours_need_not_be_symmetric():
    distances = RNG.random((10, 10)) * (RNG.random((10, 10)) < 0.3) * (1 - np.eye(10))
    s = np.where(distances > 0, distances.max() - distances, np.eye(10) * distances.max())
    options = {"similarity": "precomputed-distance", "initial": [4]}
    picked = ss.select(sp.csr_array(distances), 2, "facility-location", **options)
    check(picked, lambda S: oracles.facility_location(s, [4, *S]), 10, 2)
    whole = ss.select(s, 2, "facility-location", similarity="precomputed", initial=s[4:5])
    assert whole.indices.tolist() == picked.indices.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_any_matrix_gets_the_tight_bound(seed):
    s = np.random.default_rng(seed).random((14, 14)) * 10.0 ** (5 * seed - 24)
    initial = [3] * (seed % 2)
    picked = ss.select(s, 3, "facility-location", similarity="precomputed", initial=initial)
    best = oracles.optimum(lambda S: oracles.facility_location(s, [*initial, *S]), 14, 3)
    assert best <= picked.upper_bound <= 1.03 * best


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones((3, 4)), {}, "3 rows and 4 columns"),
        (-np.eye(3), {}, "row 0.*at least 0"),
        (np.tri(3), {}, "graph-cut needs a symmetric matrix"),
        (1 - np.eye(3), {"objective": "log-det"}, "positive semi-definite"),
        (np.eye(3), {"objective": "log-det", "partitions": 2}, "partitions= does not work with a"),
        (np.eye(3), {"initial": np.ones((1, 3))}, "must be rows of the input"),
    ],
)
def test_matrices_that_are_refused(data, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(data, 2, similarity="precomputed", **options)


@pytest.mark.parametrize("eta", [0, 1, 2.5])
@pytest.mark.parametrize("similarity", ["cosine", "dot", "rbf"])
def test_targeted(similarity, eta):
    rows = oracles.features(np.random.default_rng(3), 13)
    s = oracles.similarities(rows, similarity, 1 / rows[:10].var(axis=0).sum())[:10, 10:]
    picked = ss.select(rows[:10], 3, ss.Targeted(similarity=similarity, eta=eta), like=rows[10:])
    check(picked, lambda S: s[S].max(axis=0, initial=0).sum() + eta * s[S].max(axis=1).sum(), 10, 3)


def test_targeted_on_many_rows_is_as_good_as_greedy_on_all():
    x, like = RNG.normal(size=(30_000, 8)), RNG.normal(size=(40, 8))
    s = (
        1
        + (x / np.linalg.norm(x, axis=1)[:, None])
        @ (like / np.linalg.norm(like, axis=1)[:, None]).T
    ) / 2
    best, own, value = np.zeros(40), s.max(axis=1), 0.0
    for _ in range(60):
        gains = (s - best).clip(min=0).sum(axis=1) + own
        row = gains.argmax()
        value, best, own[row] = value + gains[row], np.maximum(best, s[row]), -np.inf
    picked = ss.select(x, 60, like=like, partitions="auto")
    assert picked.report["parameters"]["objective"] == "targeted"
    assert value * (1 - 1e-6) <= picked.value <= picked.upper_bound
    assert len(ss.Stream(5, like=like).add(x[:500]).result()) == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "targeted"}, "targeted needs like="),
        ({"objective": "log-det", "like": BITS}, "like= is for the objective targeted"),
        ({"like": BITS[:0]}, "like has no rows"),
        ({"like": BITS[:, :3]}, "like, row 0.*has 3 values"),
    ],
)
def test_like_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(BITS, 2, **options)

"""De-duplication, against taking the rows one by one."""

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.routes.distinct import buckets, matcher
from tests import oracles
from tests.subsieve.constraints.rules import cosines
from tests.subsieve.distinct.slow import one_by_one, require_true_assignments


def planted(n, width=24, noise=0.15):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n // 2, width))[rng.integers(n // 2, size=n)]
    return x + rng.uniform(0, noise, (n, 1)) * rng.normal(size=x.shape), rng.random(n)


@pytest.fixture
def _few_pairs(monkeypatch):
    """So that a few hundred rows are too many for all pairs, for a range and for a bucket."""
    monkeypatch.setattr(matcher, "_RANGE_ROWS", 700)
    monkeypatch.setattr(buckets, "_ONE_BUCKET_ROWS", 1000)
    monkeypatch.setattr(matcher, "_PRODUCTS", 32 * 200**2)


@pytest.mark.parametrize("limit", [-0.2, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_chains_end_as_they_do_one_by_one(limit, form):
    x, scores = planted(1500, 4)
    picked = ss.select(
        {"x": form(x), "s": scores}, max_similarity=limit, score_column="s", initial=[7, 8]
    )
    assert picked.indices.tolist() == one_by_one(cosines(x), limit, np.argsort(-scores), [7, 8])
    report = picked.report["duplicates"]
    assert report["proved"] and report["dropped"] == 1498 - len(picked)


@pytest.mark.usefixtures("_few_pairs")
@pytest.mark.parametrize("similarity", ["cosine", "rbf", "tanimoto"])
def test_signatures_find_what_all_pairs_do(similarity):
    x, _ = planted(3000, 48, 0.1)
    x = (x > 0.3) * 1.0 if similarity == "tanimoto" else x + 1e9 * (similarity == "rbf")
    similar = cosines(x) if similarity == "cosine" else None
    if similarity != "cosine":
        y = x - x.mean(axis=0) * (similarity == "rbf")
        products, lengths = y @ y.T, (y * y).sum(axis=1)[:, None] + (y * y).sum(axis=1)
        rbf = np.exp((2 * products - lengths) / y.var(axis=0).sum())
        similar = rbf if similarity == "rbf" else products / (lengths - products)
    limit = 0.8000001 if similarity == "tanimoto" else 0.95
    picked = ss.select(x, max_similarity=limit, similarity=similarity, initial=[2999])
    assert picked.indices.tolist() == one_by_one(similar, limit, range(3000), [2999])
    report = picked.report["duplicates"]
    assert not report["proved"] and "hash tables" in report["checked"] and report["dropped"] > 1000


@pytest.mark.usefixtures("_few_pairs")
def test_a_clump_too_large_for_a_worker_is_split_and_no_row_is_dropped_without_cause():
    x, _ = planted(3000, 3)
    picked = ss.select(x, max_similarity=0.995, assignments=True)
    require_true_assignments(picked, cosines(x), 0.995)
    assert len(picked) < 1.3 * len(one_by_one(cosines(x), 0.995, range(3000)))
    assert "rows were linked in clumps" in picked.report["duplicates"]["checked"]
    assert "missed_pairs" in [warning["code"] for warning in picked.report["warnings"]]


@pytest.mark.usefixtures("_few_pairs")
@pytest.mark.parametrize("noise", [0.05, 0.2])
def test_one_huge_cluster_ends_as_it_does_one_by_one(noise):
    rng = np.random.default_rng(0)
    x, scores = rng.normal(size=(3000, 32)), rng.random(3000)
    x[600:] = x[0] / x[0].std() + noise * x[600:]
    picked = ss.select({"x": x, "s": scores}, goal="distinct", score_column="s", assignments=True)
    assert picked.indices.tolist() == one_by_one(cosines(x), 0.95, np.argsort(-scores))
    assert not picked.report["warnings"]
    require_true_assignments(picked, cosines(x), 0.95)


@pytest.mark.usefixtures("_few_pairs")
def test_pairs_are_found_where_all_cosines_are_high():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 128)) + 2 * np.sign(rng.normal(size=128))
    aside = rng.normal(size=(1000, 128))
    aside -= x[:1000] * (np.vecdot(aside, x[:1000]) / np.vecdot(x, x)[:1000])[:, None]
    aside *= (np.vecdot(x, x)[:1000] / np.vecdot(aside, aside))[:, None] ** 0.5
    x[2000:] = x[:1000] + np.tan(np.arccos(0.9502)) * aside
    picked = ss.select(x, goal="distinct")
    assert (3000 - len(picked)) / 1000 >= picked.report["duplicates"]["chance"] - 0.003 >= 0.98


@pytest.mark.usefixtures("_few_pairs")
def test_any_number_of_exact_copies_leaves_one():
    picked = ss.select(np.eye(3)[np.arange(5000) % 3], max_similarity=0.99)
    assert picked.indices.tolist() == [0, 1, 2] and not picked.report["warnings"]


@pytest.mark.usefixtures("_few_pairs")
def test_duplicates_across_the_borders_of_partitions_are_kept_apart():
    x, _ = planted(3000)
    picked = ss.select(x, 1200, "facility-location", partitions=30, max_similarity=0.95)
    assert len(picked) == 1200 and np.triu(cosines(x[picked.indices]), 1).max() <= 0.95
    loose = ss.select(x, 1200, "facility-location", partitions=30)
    assert np.triu(cosines(x[loose.indices]), 1).max() > 0.95


def test_a_pair_at_the_limit_is_not_above_it_and_zero_rows_are_like_none():
    x = [[3, 4], [4, 3], [0, 0], [0, 0]]
    assert len(ss.select(x, max_similarity=0.96)) == 4
    assert ss.select(x, max_similarity=0.9599).indices.tolist() == [0, 2, 3]
    assert len(ss.select([[1, 2], [1, 2]], max_similarity=1)) == 2


def test_dot_goes_by_all_pairs_or_is_refused(monkeypatch):
    x = np.abs(planted(400, 3)[0])
    picked = ss.select(x, max_similarity=3, similarity="dot")
    assert picked.indices.tolist() == one_by_one(oracles.similarities(x, "dot"), 3, range(400))
    monkeypatch.setattr(matcher, "_PRODUCTS", 32 * 200**2)
    with pytest.raises(ss.InputError, match="among 200 rows at most"):
        ss.select(x, max_similarity=3, similarity="dot")

"""De-duplication, against taking the rows one by one."""

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.routes.distinct import clusters, matcher
from tests import oracles
from tests.subsieve.constraints.rules import cosines


def one_by_one(similar, limit, order, given=()):
    kept = list(given)
    for row in order:
        if row not in given and not (similar[row, kept] > limit).any():
            kept.append(row)
    return kept[len(given) :]


def planted(n, width=24, noise=0.15):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n // 2, width))[rng.integers(n // 2, size=n)]
    return x + rng.uniform(0, noise, (n, 1)) * rng.normal(size=x.shape), rng.random(n)


@pytest.fixture
def _few_pairs(monkeypatch):
    """So that a few hundred rows are already too many for all pairs."""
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


def test_the_stated_chance_holds_for_pairs_at_the_limit():
    rng = np.random.default_rng(0)
    bits = rng.random((20_000, 512)) < 0.5
    both = np.packbits(np.vstack([bits, bits ^ (rng.random(bits.shape) < 0.1)]), axis=1)
    labels, recall = clusters.find_clusters(both.view(np.uint64), 0.1, 100, 1, 0)
    found = np.mean(labels[:20_000] == labels[20_000:])
    assert recall.chance >= 0.995 and found >= recall.chance - 0.001
    assert len(np.unique(labels)) >= 20_000


@pytest.mark.usefixtures("_few_pairs")
def test_a_clump_too_large_for_a_worker_is_split_and_no_row_is_dropped_without_cause():
    x, _ = planted(3000, 3)
    picked = ss.select(x, max_similarity=0.99)
    similar = cosines(x)[picked.indices].max(axis=0)
    assert similar.min() > 0.99 and len(picked) < 600
    assert "3,000 rows were linked in clumps" in picked.report["duplicates"]["checked"]


@pytest.mark.usefixtures("_few_pairs")
def test_any_number_of_exact_copies_leaves_one():
    picked = ss.select(np.eye(3)[np.arange(5000) % 3], max_similarity=0.99)
    assert picked.indices.tolist() == [0, 1, 2] and picked.report["duplicates"]["proved"]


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

"""Patches of the space."""

import numpy as np
import pytest
import scipy.sparse as sp

from subsieve.geometry.tree import ClusterTree


@pytest.mark.parametrize(
    ("form", "offset"), [(np.asarray, 0), (np.asarray, 1e5), (sp.csr_array, 0)]
)
def test_clusters_become_leaves_however_the_rows_arrive(form, offset):
    rng = np.random.default_rng(0)
    labels = rng.integers(5, size=900)
    x = form(
        (4 * rng.normal(size=(5, 700))[labels] + rng.normal(size=(900, 700)) + offset).astype("f4")
    )
    tree = ClusterTree.learn(x, 5, 900, seed=0)
    leaves = tree.route(x)
    assert tree.leaves == len(set(zip(labels, leaves, strict=True))) == len(set(leaves)) == 5
    assert (np.concatenate([tree.route(x[i : i + 37]) for i in range(0, 900, 37)]) == leaves).all()


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_leaves_are_capped_where_k_means_fails_too(scale):
    x = (np.random.default_rng(0).lognormal(sigma=2, size=(3000, 2)) * scale).astype("f4")
    tree = ClusterTree.learn(x, 2, 100, seed=0)
    assert np.bincount(tree.route(x)).max() <= 100 and tree.leaves < 300

"""The compiled loops of de-duplication, against slow code."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from subsieve.routes.distinct import buckets, clusters


def noisy_copies(count, originals, flips):
    rng = np.random.default_rng(0)
    bits = (rng.random((originals, 512)) < 0.5)[rng.integers(originals, size=count)]
    bits ^= rng.random(bits.shape) < flips
    return bits, np.packbits(bits, axis=1).view(np.uint64)


def nothing_known(count):
    return buckets.Known(
        np.arange(count, dtype=np.int32), np.full(count, 512, np.int16), np.zeros(count, bool)
    )


@pytest.mark.parametrize("later", [False, True])
def test_a_table_gives_the_new_similar_pairs_that_agree_in_its_bits(later, monkeypatch):
    monkeypatch.setattr(buckets, "_STEP_ROWS", 7)
    rng, (bits, signatures) = np.random.default_rng(1), noisy_copies(300, 40, 0.03)
    mask, known = buckets.draw_mask(6, rng), nothing_known(300)
    if later:
        known.cluster[:], known.closest[:], known.settled[:] = rng.integers(
            [0, 20, 0], [2, 35, 2], (300, 3)
        ).T
    taken, expected = np.unpackbits(mask.view(np.uint8)) == 1, []
    for a, b in itertools.combinations(range(300), 2):
        differs, both = bits[a] != bits[b], [a, b]
        closer = differs.sum() < known.closest[both].max() and not known.settled[both].all()
        new = known.cluster[a] != known.cluster[b] or closer
        if new and differs.sum() <= 30 and not differs[taken].any():
            expected.append([a, b, differs.sum()])
    pairs, stopped = buckets.similar_pairs(signatures, 30, known, mask)
    assert taken.sum() == 6 and len(expected) > 100 and not stopped
    assert sorted(pairs.tolist()) == expected


@pytest.mark.parametrize(("limit", "each", "stopped"), [(0, 16, 400 - 17), (-1, 0, 400 - 256)])
def test_in_a_crowded_bucket_rows_stop_early(limit, each, stopped):
    same = np.zeros((400, 8), np.uint64)
    pairs, early = buckets.similar_pairs(same, limit, nothing_known(400), same[0])
    assert early == stopped
    assert pairs[:, :2].tolist() == [
        [a, b] for a in range(400) for b in range(a + 1, min(a + 1 + each, 400))
    ]


def test_clusters_are_the_components_of_the_similar_pairs():
    bits, signatures = noisy_copies(600, 150, 0.01)
    similar = (bits[:, None] != bits).sum(axis=2) <= buckets.max_distance(0.1)
    expected = connected_components(similar)[1]
    found, recall = clusters.find_clusters(signatures, 0.1, 600, 1, 0)
    assert ((found[:, None] == found) == (expected[:, None] == expected)).all()
    assert not recall.split


def test_a_cluster_that_is_too_large_keeps_its_closest_rows_together():
    bits = np.repeat(noisy_copies(100, 1, 0.03)[0], 2, axis=0)  # twins meet, however crowded
    bits[1::2, 0] ^= True
    found, recall = clusters.find_clusters(np.packbits(bits, axis=1).view(np.uint64), 0.1, 30, 1, 0)
    assert recall.split == 200 and np.bincount(found).max() <= 30
    assert (found[::2] == found[1::2]).all()

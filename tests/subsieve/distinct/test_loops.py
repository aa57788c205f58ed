"""The compiled loops of de-duplication, against slow code."""

import itertools

import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse.csgraph import connected_components

from subsieve.base.union_find import UnionFind
from subsieve.geometry import shingles
from subsieve.geometry.column_sets import ColumnSets
from subsieve.geometry.jaccard import SetIndex, jaccard
from subsieve.geometry.text_match_rules import WordMatchRule
from subsieve.routes.distinct import buckets, tables
from subsieve.routes.distinct.links import find_links
from subsieve.routes.distinct.signatures import SignatureFormat, signer_for
from tests.subsieve.distinct import slow

BITS = SignatureFormat(1, 0.1)


def noisy_copies(count, originals, flips):
    rng = np.random.default_rng(0)
    bits = (rng.random((originals, 512)) < 0.5)[rng.integers(originals, size=count)]
    bits ^= rng.random(bits.shape) < flips
    return bits, packed(bits)


def packed(bits):
    return np.packbits(bits, axis=1, bitorder="little").view(np.uint64)


def nothing_known(count):
    return tables.KnownLinks(
        np.arange(count, dtype=np.int32), np.full(count, 512, np.int32), np.zeros(count, bool)
    )


def linked(signatures, signature_format):
    """Each row's cluster, and the least chance that a bucket states."""
    count, forest = len(signatures), UnionFind(len(signatures))
    plan, chances = buckets.Buckets.of(signature_format, count, 0), []
    for bucket, signed in plan.split_by_bucket(
        buckets.SignedRows(np.arange(count), signatures)
    ).items():
        links = find_links(plan, bucket, signed, 1, 0)
        forest.join(links.pairs)
        chances.append(links.chance)
    return forest.roots(), min(chances)


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize("width", [1, 4])
def test_a_table_gives_the_new_similar_pairs_that_agree_on_its_band(later, width, monkeypatch):
    monkeypatch.setattr(tables, "_STEP_ROWS", 7)
    rng, (bits, signatures) = np.random.default_rng(1), noisy_copies(300, 40, 0.03)
    mask, known = (
        tables.draw_mask(SignatureFormat(width, 0), 8 // width, np.arange(0), rng),
        nothing_known(300),
    )
    if later:
        known.cluster[:], known.closest[:], known.settled[:] = rng.integers(
            [0, 20, 0], [2, 35, 2], (300, 3)
        ).T
    taken, expected = np.unpackbits(mask.view(np.uint8), bitorder="little") == 1, []
    for a, b in itertools.combinations(range(300), 2):
        differs, both = bits[a] != bits[b], [a, b]
        distance = differs.reshape(-1, width).any(axis=1).sum()
        closer = distance < known.closest[both].max() and not known.settled[both].all()
        new = known.cluster[a] != known.cluster[b] or closer
        if new and distance <= 30 and not differs[taken].any():
            expected.append([a, b, distance])
    pairs, stopped = tables.similar_pairs(signatures, width, 30, known, mask)
    assert taken.sum() == 8 and len(expected) > 100 and not stopped
    assert sorted(pairs.tolist()) == expected


@pytest.mark.parametrize(("limit", "each", "stopped"), [(0, 16, 0), (-1, 0, 400 - 256)])
def test_in_a_full_slot_rows_stop_early(limit, each, stopped):
    same = np.zeros((400, 8), np.uint64)
    pairs, early = tables.similar_pairs(same, 1, limit, nothing_known(400), same[0])
    assert early == stopped
    assert pairs[:, :2].tolist() == [
        [a, b] for a in range(400) for b in range(a + 1, min(a + 1 + each, 400))
    ]


def test_clusters_are_the_components_of_the_similar_pairs():
    bits, signatures = noisy_copies(600, 150, 0.01)
    similar = (bits[:, None] != bits).sum(axis=2) <= tables.max_distance(BITS)
    expected, found = connected_components(similar)[1], linked(signatures, BITS)[0]
    assert ((found[:, None] == found) == (expected[:, None] == expected)).all()


@pytest.mark.parametrize("bucket_rows", [10**6, 3000])
@pytest.mark.parametrize("signature_format", [BITS, SignatureFormat(4, 0.2)])
def test_the_stated_chance_holds_for_pairs_at_the_limit(signature_format, bucket_rows, monkeypatch):
    monkeypatch.setattr(buckets, "_ONE_BUCKET_ROWS", bucket_rows)
    monkeypatch.setattr(buckets, "_BUCKET_ROWS", bucket_rows)
    rng = np.random.default_rng(0)
    bits = rng.random((10_000, 512)) < 0.5
    flipped = np.repeat(
        rng.random((10_000, signature_format.hash_count)) < signature_format.mismatch_chance,
        signature_format.width,
        axis=1,
    )
    labels, chance = linked(packed(np.vstack([bits, bits ^ flipped])), signature_format)
    assert chance >= 0.99 and np.mean(labels[:10_000] == labels[10_000:]) >= chance - 0.002
    assert len(np.unique(labels)) >= 10_000


@pytest.mark.parametrize("record", [False, True])
def test_shingles_give_the_similarities_of_plain_sets(record):
    texts = [
        *slow.documents(60),
        "",
        " ",
        "a",
        "A  b",
        "a b",
        "ｆｕｌｌ\u00a0width",
        "full width",
        "é",
        "e\u0301",
    ]
    shingling = shingles.OF_RECORDS if record else shingles.OF_TEXT
    sets, (a, b) = shingling(pa.array(texts)), np.indices((len(texts),) * 2).reshape(2, -1)
    expected = slow.jaccards(texts, record=record)
    assert jaccard(sets[a], sets[b]).tolist() == expected.ravel().tolist()
    match_rule, rows = (
        WordMatchRule("", 0.5, False, shingling, merges_empty=True),
        ColumnSets((sets,)),
    )
    assert (match_rule.above(rows, rows) == (expected > 0.5)).all()


@pytest.mark.parametrize("floor", [0, 0.3, 0.8])
def test_the_index_finds_the_most_similar_set(floor):
    texts = slow.documents(300)
    sets, similar = shingles.OF_TEXT(pa.array(texts)), slow.jaccards(texts[200:], texts[:200])
    index = SetIndex([sets[:200]], floor, floor)
    index.keep_in_order(np.ones(200, bool), np.zeros(200, bool))
    expected = np.where(similar.max(axis=1) > floor, similar.argmax(axis=1), -1)
    found, _ = index.nearest([sets[200:]], np.zeros(100, bool))
    assert found.tolist() == expected.tolist() and (expected >= 0).sum() > 9


def test_min_hashes_differ_as_often_as_is_planned():
    rng = np.random.default_rng(0)
    texts = [" ".join(map(str, rng.integers(10**6, size=94))) for _ in range(500)]
    shorter = [text.rsplit(" ", 18)[0] for text in texts]  # 72 of the 90 shingles
    match_rule = WordMatchRule("", 0.8, False, shingles.OF_TEXT)
    rows = [ColumnSets.of(pa.array(each), shingles.OF_TEXT) for each in (texts, shorter)]
    signer = signer_for(match_rule, rows[0], 0)
    a, b = map(signer.sign, rows)
    differs = np.unpackbits((a ^ b).view(np.uint8), axis=1).reshape(500, 128, 4).any(axis=2).sum(1)
    flips = signer.signature_format.mismatch_chance
    assert differs.mean() == pytest.approx(128 * flips, rel=0.03)
    assert differs.var() == pytest.approx(128 * flips * (1 - flips), rel=0.25)

"""Links, which are pairs of rows that may be duplicates because their signatures are similar.

`find_links` searches one bucket of signatures with hash tables. The links of all buckets go to a
single worker, where `clusters` joins them. So each bucket sends only a minimum spanning forest of
its pairs: the fewest and closest pairs that still connect the same rows.
"""

import functools
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.threads import parallel_map
from subsieve.routes.distinct import tables
from subsieve.routes.distinct.buckets import Buckets, SignedRows
from subsieve.routes.distinct.union_find import UnionFind

# Hash tables are searched in steps of up to _STEP_TABLES, which run in parallel. Once the recall
# has reached _MIN_RECALL, the search ends after a step that makes at most the share _FEW_JOINS of
# all joins so far. All three values are guesses.
_STEP_TABLES, _MIN_RECALL, _FEW_JOINS = 4, 0.98, 8e-4
# A cluster of up to this many rows is unlikely to be split later, so the search does not look for
# its closest pairs. The value is a guess.
_SMALL_CLUSTER = 64


@dataclass(frozen=True)
class Links:
    """Pairs of rows that may be duplicates, from which the clusters are built.

    They are either the similar signatures of one bucket, or the exact copies within one range of
    rows.

    Attributes:
        name: The bucket's number, or −1 − r for the range r. It gives all links a fixed order.
        pairs: The two row numbers of each pair, closest pairs first.
        distances: The number of hash values in which each pair's signatures differ.
        rows: How many rows were searched.
        tables: How many hash tables were used.
        chance: The chance of finding a pair at the similarity limit, if all buckets are searched as
            thoroughly as this one.
    """

    name: int
    pairs: Array
    distances: Array
    rows: int = 0
    tables: int = 0
    chance: float = 1.0


def find_links(
    buckets: Buckets, bucket: int, signed: SignedRows, effort: float, seed: int
) -> Links:
    """Search one bucket for similar signatures, and return links that connect their rows.

    Hash tables are added until the planned number is reached, or until the recall is high and new
    tables hardly join any more clusters.
    """
    signature_format, signatures, count = buckets.signature_format, signed.signatures, len(signed)
    rng, limit = (
        np.random.default_rng([seed % 2**64, bucket]),
        tables.max_distance(signature_format),
    )
    band_length, recalls = tables.plan_tables(signatures, buckets, effort, rng)
    forest = UnionFind(count)
    known = tables.KnownLinks(
        forest.parent, np.full(count, limit + 1, np.int32), np.zeros(count, bool)
    )
    search = functools.partial(
        tables.similar_pairs, signatures, signature_format.width, limit, known
    )
    found, used, stopped, joins = np.zeros((0, 3), np.int32), 0, 0, 0
    while used < len(recalls):
        more = min(used + 1, _STEP_TABLES, len(recalls) - used)
        masks = [
            tables.draw_mask(signature_format, band_length, buckets.band_of(bucket), rng)
            for _ in range(more)
        ]
        # `known` changes only between steps, so the order in which tables end cannot matter.
        parts, gave_up = zip(*parallel_map(search, masks), strict=True)
        pairs, used, stopped = np.concatenate(parts), used + more, stopped + sum(gave_up)
        new = int(forest.join(pairs[:, :2]).sum())
        for end in (0, 1):
            np.minimum.at(known.closest, pairs[:, end], pairs[:, 2])
        known.settled[:] = forest.sizes[forest.roots()] <= _SMALL_CLUSTER
        known.settled[known.closest <= limit // 2] = True
        found, joins = np.concatenate([found, pairs]), joins + new
        found = _minimum_spanning_forest(found, count) if len(found) > 4 * count else found
        if new <= _FEW_JOINS * joins and recalls[used - 1] >= _MIN_RECALL:
            break
    found, chance = (
        _minimum_spanning_forest(found, count),
        recalls[used - 1] * (1 - stopped / used / count),
    )
    ends = signed.numbers[found[:, :2]]
    return Links(bucket, ends, found[:, 2].astype(np.int16), count, used, float(chance))


def _minimum_spanning_forest(pairs: Array, count: int) -> Array:
    """Return the pairs that form a minimum spanning forest of `count` rows (Kruskal's algorithm).

    Each pair is a row (index a, index b, distance). The result is sorted by rising distance.
    """
    pairs = pairs.take(np.argsort(pairs[:, 2].astype(np.int16), kind="stable"), axis=0)
    return np.asarray(pairs[UnionFind(count).join(pairs[:, :2]) > 0])

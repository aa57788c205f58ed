"""Find *links*: pairs of rows that may be duplicates, judging by their locality-sensitive hashes.

Each worker calls `find_links` on one bucket, which is its share of the hashed rows. A single worker
then joins the links of all buckets into clusters. To keep that worker's load small, a bucket sends
only a minimum spanning forest: the fewest and closest pairs that still connect the same rows.
"""

import functools
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.threads import parallel_map
from subsieve.base.union_find import UnionFind
from subsieve.routes.distinct import tables
from subsieve.routes.distinct.buckets import Buckets, SignedRows

# Hash tables are searched in steps of up to _STEP_TABLES, which run in parallel. Once the recall
# has reached _MIN_RECALL, the search ends after a step that makes at most the share _FEW_JOINS of
# all joins so far. All three values are guesses.
_STEP_TABLES, _MIN_RECALL, _FEW_JOINS = 4, 0.98, 8e-4
# A cluster of up to this many rows is unlikely to be split later, so the search does not look for
# its closest pairs. The value is a guess.
_SMALL_CLUSTER = 64


@dataclass(frozen=True)
class Links:
    """Pairs of rows that may be duplicates, as one worker found them by locality-sensitive hashing.

    Attributes:
        name: An identifier, by which the results of all workers are put in a fixed order.
        pairs: The two row indexes of each pair, most similar pairs first.
        distances: For each pair, the number of hash values in which its two rows differ.
        rows: How many rows were searched.
        tables: How many hash tables were used.
        chance: The chance of finding two rows that are only just similar enough to be duplicates,
            if all workers search as thoroughly as this one.
    """

    # Most links come from searching a bucket, and are named by the bucket's number. Exact copies
    # are paired earlier, within each range r, and are named −1 − r.
    name: int
    pairs: Array
    distances: Array
    rows: int = 0
    tables: int = 0
    chance: float = 1.0


def find_links(
    buckets: Buckets, bucket: int, signed: SignedRows, effort: float, seed: int
) -> Links:
    """Return pairs of possible duplicates among the rows `signed`, by locality-sensitive hashing.

    `signed` holds the hashes of the rows in `bucket`, which is one worker's share of the data.
    Redundant pairs are left out: given (a, b) and (b, c), the pair (a, c) is not needed to put all
    three rows in one cluster. A higher `effort` allows more hash tables, so that fewer duplicates
    are missed.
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
    # Tables are added until the planned number is reached, or until the recall is high and new
    # tables hardly join any more clusters.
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
    """Return the edges of a minimum spanning forest on `count` nodes, by Kruskal's algorithm.

    `pairs` has one edge (node a, node b, distance) per line. The result is sorted by distance.
    """
    pairs = pairs.take(np.argsort(pairs[:, 2].astype(np.int16), kind="stable"), axis=0)
    return np.asarray(pairs[UnionFind(count).join(pairs[:, :2]) > 0])

"""Links: pairs of rows that may be alike, as few as join the same rows."""

import functools
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.threads import parallel_map
from subsieve.routes.distinct import tables
from subsieve.routes.distinct.buckets import Buckets, SignedRows
from subsieve.routes.distinct.union_find import UnionFind

# Tables are added a few at a time. From _LEAST_RECALL on, they stop once those make no more than
# _FEW_JOINS of all joins so far.
_STEP_TABLES, _LEAST_RECALL, _FEW_JOINS = 4, 0.98, 8e-4
_SMALL_CLUSTER = 64  # rows: it is unlikely to be cut, so its closest pairs are not looked for


@dataclass(frozen=True)
class Links:
    """Those of one bucket, or else the exact copies within one range.

    Attributes:
        name: The bucket, or a negative number for a range.
        pairs: The rows' numbers, by rising `distances` of their signatures.
        rows, tables: How many were searched, and with how many tables.
        chance: That a pair at the limit is found, if all buckets are searched so well.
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
    code, signatures, count = buckets.code, signed.signatures, len(signed)
    rng, limit = np.random.default_rng([seed % 2**64, bucket]), tables.max_distance(code)
    length, recalls = tables.plan_tables(signatures, buckets, effort, rng)
    forest = UnionFind(count)
    known = tables.KnownLinks(
        forest.parent, np.full(count, limit + 1, np.int32), np.zeros(count, bool)
    )
    search = functools.partial(tables.similar_pairs, signatures, code.width, limit, known)
    found, used, stopped, joins = np.zeros((0, 3), np.int32), 0, 0, 0
    while used < len(recalls):
        more = min(used + 1, _STEP_TABLES, len(recalls) - used)
        masks = [
            tables.draw_mask(code, length, buckets.places_of(bucket), rng) for _ in range(more)
        ]
        # `known` changes only between steps, so the order in which tables end cannot matter.
        parts, early = zip(*parallel_map(search, masks), strict=True)
        pairs, used, stopped = np.concatenate(parts), used + more, stopped + sum(early)
        new = int(forest.join(pairs[:, :2]).sum())
        for end in (0, 1):
            np.minimum.at(known.closest, pairs[:, end], pairs[:, 2])
        known.settled[:] = forest.sizes[forest.roots()] <= _SMALL_CLUSTER
        known.settled[known.closest <= limit // 2] = True
        found, joins = np.concatenate([found, pairs]), joins + new
        found = _closest(found, count) if len(found) > 4 * count else found
        if new <= _FEW_JOINS * joins and recalls[used - 1] >= _LEAST_RECALL:
            break
    found, chance = _closest(found, count), recalls[used - 1] * (1 - stopped / used / count)
    ends = signed.numbers[found[:, :2]]
    return Links(bucket, ends, found[:, 2].astype(np.int16), count, used, float(chance))


def _closest(pairs: Array, count: int) -> Array:
    """A minimum spanning forest, by Kruskal's algorithm."""
    pairs = pairs.take(np.argsort(pairs[:, 2].astype(np.int16), kind="stable"), axis=0)
    return np.asarray(pairs[UnionFind(count).join(pairs[:, :2]) > 0])

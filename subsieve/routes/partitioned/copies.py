"""Copies of a row would swell a partition without limit, so only a few keep their features.

The others are *spare*. They are picked only to fill up, but random rows may be among them.
"""

import numpy as np

from subsieve.base.arrays import Array, Matrix, ranks_by_label
from subsieve.base.hashing import hash_column, mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import COST, QUOTA_GROUP, WEIGHT
from subsieve.columns.initial import INITIAL_MARK
from subsieve.functions.function import Function
from subsieve.objectives.base import Objective
from subsieve.routes.sample import COPIES, SUMS, distinct
from subsieve.solve.constraints.group_constraints import BARRED, GroupConstraints

HASH = "hash"  # the column that is equal among copies
GAIN = "gain"  # what a spare row is worth by itself
CELL = "cell"  # the leaf of the tree that all workers share
_KEPT = 4  # where a further copy can add something
_KINDS = 8  # so many values of the balanced column keep a copy of their own


def place_of(objective: Objective, rows: Rows) -> Matrix:
    """What partitions are cut by: the features, or for random ones a number for each row."""
    if objective.matches_distribution:
        lots = mix(rows.key ^ hash_column(rows["x"]))  # an id may repeat
        return np.asarray((lots >> np.uint64(11))[:, None] / 2.0**53)
    return rows["x"]


def thin(
    objective: Objective, alone: Function, terms: GroupConstraints | None, rows: Rows
) -> tuple[Rows, Rows]:
    """The rows that keep their features, and the spare ones.

    The best of some copies counts them all as its COPIES. Thinning blocks, and then all that
    they keep, gives what thinning all rows at once does.
    """
    if HASH not in rows.columns:
        rows = rows.adding(
            **{HASH: hash_column(place_of(objective, rows)), COPIES: np.ones(len(rows))}
        )
        rows = rows.adding(**{SUMS[name]: own for name, own in rows.only(*SUMS).columns.items()})
    hashes = np.sort(rows[HASH])
    if (hashes[1:] != hashes[:-1]).all():
        return rows, Rows()
    rows = distinct(rows)
    groups = np.unique(rows[HASH], return_inverse=True)[1]
    signs = ((BARRED, 1), ("score", -1), (COST, 1))
    ranks = ranks_by_label(groups, *(sign * rows[n] for n, sign in signs if n in rows.columns))
    kept = ranks < (1 if objective.needs_population else _KEPT)
    if terms is not None and QUOTA_GROUP in rows.columns:
        kept |= _best_of_their_kinds(terms, rows, groups, ranks)
    counts, first = rows.only(COPIES, *SUMS.values()).columns, ranks == 0
    rows = rows.adding(**{n: np.bincount(groups, own)[groups] * first for n, own in counts.items()})
    if kept.all():
        return rows, Rows()
    spare = rows.where(~kept)
    gains = alone.gains(alone.chosen(), alone.ready(spare))
    lean = spare.only(PAYLOAD, INITIAL_MARK, BARRED, COST, QUOTA_GROUP, WEIGHT, HASH, CELL)
    return rows.where(kept), lean.adding(**{GAIN: gains})


def _best_of_their_kinds(terms: GroupConstraints, rows: Rows, groups: Array, ranks: Array) -> Array:
    """A quota may need a row under a rare label. Lots favour the kinds most in need."""
    pairs = mix(rows[HASH] ^ rows[QUOTA_GROUP])
    best = np.flatnonzero(ranks_by_label(pairs, ranks) == 0)
    need = (terms.capacity.most / terms.cost_histogram.available.clip(min=1))[
        terms.cost_histogram.quota_groups(rows)
    ]
    lots = pairs[best] / 2.0**64 / need[best].clip(min=1e-300)
    kept = np.zeros(len(rows), bool)
    kept[best[ranks_by_label(groups[best], lots) < _KINDS]] = True
    return kept


def distinct_count(copies: Array, share: float) -> float:
    """How many distinct rows there are, from how often each occurs in a sample (Chao and Lin)."""
    once, twice = np.count_nonzero(copies == 1), np.count_nonzero(copies == 2)
    return len(copies) + once**2 * (1 - share) / max(2 * twice * (1 - share) + once * share, 1e-9)

"""Set aside redundant copies of a row, so that they cannot make a cluster too large to solve.

The data is clustered by its features, so rows with equal features always land in the same cluster.
Only a few such copies take part in the search. The others are called *spare*, and their feature
vectors are discarded to save memory.

A spare row is picked only if it is needed to reach k picks or to meet a quota. It may also be drawn
for the random selection that the report compares the picks with.
"""

import numpy as np

from subsieve.base.arrays import Array, Matrix, ranks_by_label
from subsieve.base.hashing import hash_column, mix
from subsieve.base.places import random_places
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import COST, QUOTA_GROUP, WEIGHT
from subsieve.columns.initial import INITIAL_MARK
from subsieve.functions.function import Function
from subsieve.objectives.base import Objective
from subsieve.routes.sample import COPIES, SUMS, distinct_reference
from subsieve.solve.constraints.group_constraints import BARRED, GroupConstraints

HASH = "hash"  # the column with a hash of the features, which is equal among copies
GAIN = "gain"  # the column with a spare row's gain when it is added to the empty set
CELL = "cell"  # the column with a row's cell: its leaf in the tree that all workers share
# How many copies of a row keep their features, if a further copy can add to the objective. The
# value is a guess.
_KEPT_COPIES = 4
# Among the copies of a row, up to this many quota groups keep their best copy too. The value is a
# guess.
_KEPT_QUOTA_GROUPS = 8


def place_of(objective: Objective, rows: Rows) -> Matrix:
    """Return the coordinates by which rows are clustered into separately solved partitions.

    These are usually the features. If the objective is to make the picks distributed like the data,
    each partition must be a random sample. Each row then gets one pseudo-random number instead.
    """
    if objective.matches_distribution:
        return random_places(rows)[:, None]
    return rows["x"]


def thin(
    objective: Objective, alone: Function, terms: GroupConstraints | None, rows: Rows
) -> tuple[Rows, Rows]:
    """Set aside the redundant copies among rows with equal features, to keep the search small.

    Of each set of copies, the few with the highest quality score and the lowest cost are kept.

    Args:
        alone: The objective, for computing a row's gain when nothing else is picked.
        terms: The user's constraints, such as a budget, if there are any.

    Returns:
        The kept rows, and the rows set aside. To save memory, the latter have no features. They
            have their gain under `alone` instead, in the column `GAIN`.
    """
    # The column `COPIES` of the very best copy says how many copies there were. Thinning each block
    # and then all the kept rows together gives the same result as thinning all rows at once.
    if HASH not in rows.columns:
        rows = rows.adding(
            **{HASH: hash_column(place_of(objective, rows)), COPIES: np.ones(len(rows))}
        )
        rows = rows.adding(
            **{SUMS[name]: column for name, column in rows.only(*SUMS).columns.items()}
        )
    hashes = np.sort(rows[HASH])
    if (hashes[1:] != hashes[:-1]).all():
        return rows, Rows()
    rows = distinct_reference(rows)
    copy_groups = np.unique(rows[HASH], return_inverse=True)[1]
    signs = ((BARRED, 1), ("score", -1), (COST, 1))
    ranks = ranks_by_label(copy_groups, *(sign * rows[n] for n, sign in signs if n in rows.columns))
    kept = ranks < (1 if objective.needs_population else _KEPT_COPIES)
    if terms is not None and QUOTA_GROUP in rows.columns:
        kept |= _kept_for_quotas(terms, rows, copy_groups, ranks)
    counts, first = rows.only(COPIES, *SUMS.values()).columns, ranks == 0
    rows = rows.adding(
        **{n: np.bincount(copy_groups, column)[copy_groups] * first for n, column in counts.items()}
    )
    if kept.all():
        return rows, Rows()
    spare = rows.where(~kept)
    gains = alone.gains(alone.chosen(), alone.ready(spare))
    lean = spare.only(PAYLOAD, INITIAL_MARK, BARRED, COST, QUOTA_GROUP, WEIGHT, HASH, CELL)
    if objective.weighs_scores:
        lean = lean.adding(score=spare["score"])
    return rows.where(kept), lean.adding(**{GAIN: gains})


def _kept_for_quotas(
    terms: GroupConstraints, rows: Rows, copy_groups: Array, ranks: Array
) -> Array:
    """Return a mask of extra rows to keep when duplicates are set aside, so that quotas can be met.

    A quota asks for a number of picks with a given label (a value of the `--balance` column).
    Duplicates have equal features but may differ in label, so keeping just one could leave a label
    short of rows. The mask marks the best duplicate for each of several labels.

    Args:
        copy_groups: A number for each row, which its duplicates share.
        ranks: Each row's rank among its duplicates. Lower is better.
    """
    pairs = mix(rows[HASH] ^ rows[QUOTA_GROUP])
    best = np.flatnonzero(ranks_by_label(pairs, ranks) == 0)
    need = (terms.capacity.most / terms.cost_histogram.available.clip(min=1))[
        terms.cost_histogram.quota_groups(rows)
    ]
    # Each set of copies keeps up to `_KEPT_QUOTA_GROUPS` labels. They are drawn at random,
    # favouring those whose quota is large for their number of rows.
    lots = pairs[best] / 2.0**64 / need[best].clip(min=1e-300)
    kept = np.zeros(len(rows), bool)
    kept[best[ranks_by_label(copy_groups[best], lots) < _KEPT_QUOTA_GROUPS]] = True
    return kept


def distinct_count(copies: Array, share: float) -> float:
    """Estimate the number of distinct rows in the data from a sample, by Chao and Lin's method.

    `copies` holds how often each distinct row occurs in the sample, and `share` is the fraction of
    the data that was sampled.
    """
    once, twice = np.count_nonzero(copies == 1), np.count_nonzero(copies == 2)
    return len(copies) + once**2 * (1 - share) / max(2 * twice * (1 - share) + once * share, 1e-9)

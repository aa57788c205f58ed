"""A last local search, which brings the count of each category and tag to within 1 of its share.

The main search lowers the total error of hundreds of moment features, and so may leave one value a
few rows off. This search swaps picks for that value's sake, and chooses the swaps that harm the
other features least.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, column_sums, squared_norms
from subsieve.base.hashing import mix
from subsieve.geometry.products import products

# A count is good enough if it is off by at most this many rows. The errors of partitions add up, so
# each partition aims for the nearest whole number.
_TOLERANCE, _PARTITION_TOLERANCE = 0.99, 0.51
# What each further row of error costs, as a multiple of a row's mean squared distance from the
# mean. The cost is finite so that a count that cannot be met does not ruin all other features. The
# value is a guess.
_PENALTY = 50.0
# The swaps may raise the squared error of all features only by _HARM_SHARE of a random sample's, or
# by the squared error of _HARM_ROWS rows if that is more. Without a limit, exact counts in a table
# with dozens of categorical columns would double the errors of its means. Both values are guesses.
_HARM_SHARE, _HARM_ROWS = 0.01, 1.0
# The limit above is ignored when only a few counts are still wrong. That is when the total miscount
# beyond the tolerance, times the mean number of categories and tags in a row, is at most
# _LITTLE_WORK. The value is a guess.
_LITTLE_WORK = 64
# One try compares this many picks with this many other rows. Both values are guesses.
_LEAVING, _ENTERING = 32, 256
# A value is given up after this many tries that found no swap. A partition tries less often,
# because there are many partitions. Both values are guesses.
_PATIENCE, _PARTITION_PATIENCE = 32, 4
# The most tries at an effort of 1, which bounds the time to about a second. The value is a guess.
_MOST_TRIES = 1000


@dataclass(frozen=True)
class ShareTargets:
    """Says how many picks should have each category or tag.

    Attributes:
        indicators: The indexes of the moment features that say whether a row has some value. Such
            a feature is 2 higher for a row that has the value than for a row without it.
        offsets: How many picks each value should get beyond its share.
        tolerance: How many rows a count may be off.
        patience: How many failed tries it takes to give up on a value.
    """

    indicators: Array
    offsets: Array | float = 0.0
    tolerance: float = _TOLERANCE
    patience: int = _PATIENCE

    @staticmethod
    def of_partition(indicators: Array, counts: Array, places: Array) -> "ShareTargets":
        """Return the targets of one partition, which rounds its part of each count up or down.

        A rare value may be due a third of a pick in every partition, and would get none if each
        rounded to the nearest number. So each partition takes over the fraction of a pick that the
        partitions before it have left. `counts` holds the picks that each value is due in all.
        Each partition owns a slice of the interval from 0 to 1, in proportion to its size. The
        least and the greatest of `places` are the ends of that slice.
        """
        start = mix(indicators) / 2.0**64  # so that rare values do not all get the same partition
        before, after = ((counts * edge + start) % 1 for edge in (places.min(), places.max()))
        return ShareTargets(indicators, before - after, _PARTITION_TOLERANCE, _PARTITION_PATIENCE)

    def errors(self, total: Array) -> Array:
        """Return how many rows each count is too high, given the sum of the centred features."""
        return np.asarray(total[self.indicators] / 2 - self.offsets)

    def excess(self, errors: Array) -> Array:
        """Return the cost of each error: nothing within the tolerance, and then at least 0.1."""
        beyond = np.abs(errors) - self.tolerance
        return np.where(beyond > 0, beyond + 0.1, 0)


def with_exact_shares(
    x: Array,
    mean: Array,
    initial_total: Array,
    quota_groups: Array,
    targets: ShareTargets,
    picks: Array,
    effort: float,
    rng: np.random.Generator,
) -> Array:
    """Return the picks after swaps that bring each 0-or-1 feature's count close to its share.

    The arguments other than `targets` are those of `swaps.swapped`.
    """
    picks = picks.astype(np.int64)
    total = initial_total + column_sums(x[picks]) - len(picks) * mean
    if not targets.excess(targets.errors(total)).any():
        return picks
    has = np.take(x > x.min(axis=0) + 1, targets.indicators, axis=1)
    outside = quota_groups >= 0
    outside[picks] = False
    centre, failures = mean.astype(np.float32), np.zeros(has.shape[1], np.int64)
    row_error = float(squared_norms(x[picks[:256]] - centre).mean())
    penalty = _PENALTY * row_error
    allowed = total @ total + row_error * max(_HARM_SHARE * len(picks), _HARM_ROWS)

    def total_cost() -> float:
        return float(total @ total + penalty * targets.excess(targets.errors(total)).sum())

    best, least_total_cost = picks.copy(), total_cost()
    for _ in range(round(effort * _MOST_TRIES)):
        errors = targets.errors(total)
        fixable_errors = targets.excess(errors) * (failures < targets.patience)
        if not fixable_errors[worst := int(fixable_errors.argmax())]:
            work = targets.excess(errors).sum() * has[picks].sum(axis=1).mean()
            if allowed == np.inf or not 0 < work <= _LITTLE_WORK:
                break
            allowed, failures[:] = np.inf, 0
            continue
        # With too many rows of the value, a pick that has it must leave for a row that lacks it.
        helps_to_leave = has[:, worst] == (errors[worst] > 0)
        entering = _some(np.flatnonzero(outside & ~helps_to_leave), _ENTERING, rng)
        can_leave = helps_to_leave[picks] & np.isin(quota_groups[picks], quota_groups[entering])
        places = _some(np.flatnonzero(can_leave), _LEAVING, rng)
        if not len(places):
            failures[worst] = targets.patience
            continue
        leaving = picks[places]
        cost = _change_of_error(x[leaving] - centre, x[entering] - centre, total)
        cost[cost > allowed - total @ total] = np.inf
        # Each failure makes a value count more, until a swap for it is worth upsetting other
        # values. That gets the search out of a dead end.
        weights = penalty * (1 + failures)
        cost += _change_of_excess(targets, has[leaving], has[entering], errors, weights)
        cost[quota_groups[leaving][:, None] != quota_groups[entering]] = np.inf
        i, j = np.unravel_index(cost.argmin(), cost.shape)
        if cost[i, j] >= 0:
            failures[worst] += 1
            continue
        total += x[entering[j]].astype(np.float64) - x[leaving[i]]
        picks[places[i]], outside[entering[j]], outside[leaving[i]] = entering[j], False, True
        if total_cost() < least_total_cost:
            best, least_total_cost = picks.copy(), total_cost()
    return best


def _some(rows: Array, count: int, rng: np.random.Generator) -> Array:
    """Return up to `count` of `rows`, drawn at random."""
    return rows if len(rows) <= count else rng.choice(rows, count, replace=False)


def _change_of_error(leaving: Array, entering: Array, total: Array) -> Array:
    """Return how ‖total‖² changes with each swap of a row of `leaving` for one of `entering`."""
    rest = (total - leaving).astype(np.float32)
    change = squared_norms(rest)[:, None] + 2 * products(rest, entering) + squared_norms(entering)
    return np.asarray(change - total @ total, np.float64)


def _change_of_excess(
    targets: ShareTargets, leaving: Array, entering: Array, errors: Array, weights: Array
) -> Array:
    """Return how the counts' weighted cost changes with each swap, given the rows' values."""
    added, removed = (
        (weights * (targets.excess(errors + n) - targets.excess(errors))).astype(np.float32)
        for n in (1, -1)
    )
    # An entering row adds to a count, or else makes up for the leaving row that had the value too.
    if_entering = np.where(leaving, -removed, added)
    change = products(if_entering, np.ascontiguousarray(entering, np.float32))
    return np.asarray(change + (leaving * removed).sum(axis=1, dtype=np.float64)[:, None])

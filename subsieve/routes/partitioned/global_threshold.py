"""Decide how many picks each partition (a cluster of similar rows) gets.

Each partition proposes its greedy picks with their gains. If k is the only limit, the k highest
gains overall are what greedy would take on the whole data. The k-th highest is then the threshold
that any further pick must reach. With a budget or quotas, each row has its own threshold, which is
called its *price*.

The proposals are compared twice. `set_prices` finds a first threshold, which is at most the true
one. A partition that had nearly all of its proposals taken then proposes more.
`divide_among_partitions` makes the final choice.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError, option
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.partitioned.candidates import (
    PartitionCandidates,
    PartitionSummary,
    upper_bound,
)
from subsieve.routes.partitioned.partitioning import Name, Partitioning
from subsieve.routes.partitioned.sieves import AcceptedRows, SieveShare, shares
from subsieve.sieve import guesses
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.prices import ShadowPrices, relax
from subsieve.solve.feasible import FeasibleSet, feasible_part
from subsieve.solve.leftover import spend_leftover
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints

# Under constraints, a partition proposes more if this fraction of its candidates in some quota
# group was taken. Without constraints, all must have been taken. The value is a guess.
_NEARLY_ALL = 0.9
# If k follows from the mean cost, all partitions propose more if their first proposals leave more
# than this share of the budget unspent. The value is a guess.
_UNSPENT = 0.03
# Without the polish, the sieves try at most this many guesses of the optimum from a range, since
# each guess runs in every partition. The value is a guess.
_MAX_GUESSES = 16


class GlobalThreshold(NamedTuple):
    """The gain that a row needs to be picked, which is the same in every cluster of the data.

    Two algorithms compete, and each has its own threshold. One is greedy. The other is a streaming
    algorithm, which passes over the rows once and keeps each row whose gain is high enough.

    Attributes:
        prices: Greedy's threshold. It is one number if k is the only limit. With a budget, for
            example, a more costly row needs a higher gain.
        exponents: The thresholds that the streaming algorithm tries, one in each run. The integer i
            stands for a threshold that is proportional to a fixed base to the power i.
    """

    # A row's price depends on its cost and its quota group.
    prices: ShadowPrices
    # The exponent i means (1 + grid_step)^i, a guess of the best possible value, from which a sieve
    # derives its threshold.
    exponents: Array


class PartitionShare(NamedTuple):
    """The rows that one partition (a cluster of rows) contributes to each algorithm's solution.

    Several algorithms each select rows from the whole data, and the best solution is output.

    Attributes:
        picks: The indexes of the partition's rows in greedy's solution.
        random: The indexes of its rows in a random sample, which the report compares the picks
            with.
        sieves: Its rows in the solution of each sieve. A sieve is one pass over the data that keeps
            each row whose marginal gain is above a threshold.
    """

    # All indexes are into `PartitionRows.pickable()`.
    picks: Array
    random: Array
    # The key is the exponent of the sieve's guess.
    sieves: Mapping[int, SieveShare]
    # How much the partition's local search may spend beyond the cost of `picks`.
    spare_budget: float
    # The Lagrange multipliers of k, the budget and the quotas. They are used for the upper bound on
    # the best possible value.
    prices: ShadowPrices
    # The limits that the picks of all partitions obey together. Their count is above the job's k if
    # further picks have spent the rest of a budget.
    capacity: Capacity


def set_prices(
    job: Job, partitioning: Partitioning, first: Sequence[PartitionSummary]
) -> tuple[GlobalThreshold, list[PartitionSummary]]:
    """Find the gain that a row needs to be picked, by comparing the proposals of all partitions.

    A partition is a cluster of similar rows, and `first` holds the picks that greedy proposed in
    each. If k is the only limit, the threshold is the k-th highest gain among all proposals.

    Returns:
        The threshold, and the items of `first` whose partitions should propose more rows. These are
            the partitions in which nearly every proposal reached the threshold.
    """
    # The best proposals are taken, up to k, the budget and the quotas. With a budget or quotas,
    # each row has its own threshold, which is called its price.
    parts = [summary.candidates for summary in first]
    prices, taken, unspent, capacity = _take_best(job, partitioning, parts)
    ran_out = capacity.extra > 0 and unspent > _UNSPENT * capacity.budget
    if ran_out:
        # The proposals were too few or too cheap to spend the budget, so all partitions go on. A
        # gain falls a little faster than the number of picks grows, and the square allows for that.
        fees = prices.fees.clip(min=0) * (1 - unspent / capacity.budget) ** 2
        prices = dataclasses.replace(prices, fees=fees)
    count, unfinished = len(prices.fees), []
    for summary, is_taken in zip(first, taken, strict=True):
        spare = summary.candidates.values == -np.inf
        proposed_counts = np.bincount(summary.candidates.quota_groups[~spare], minlength=count)[
            summary.groups_with_more
        ]
        taken_counts = np.bincount(
            summary.candidates.quota_groups[is_taken & ~spare], minlength=count
        )[summary.groups_with_more]
        if (
            ran_out
            or (
                (taken_counts >= (_NEARLY_ALL if job.search.constraints else 1) * proposed_counts)
                & (proposed_counts > 0)
            ).any()
        ):
            # Spare copies stay in the summary, since greedy would not propose them again.
            # Any other proposal that was not taken is removed.
            unfinished.append(
                dataclasses.replace(summary, candidates=summary.candidates.take(is_taken | spare))
            )
    # Under constraints no sieves run: greedy sees every row, and the paper's proof covers only a
    # limit on the number of picks.
    if job.search.constraints:
        return GlobalThreshold(prices, NO_ROWS), unfinished
    gains = (
        summary.candidates.values[is_taken] for summary, is_taken in zip(first, taken, strict=True)
    )
    return GlobalThreshold(prices, _guesses(job.search, partitioning, first, gains)), unfinished


def divide_among_partitions(
    job: Job,
    partitioning: Partitioning,
    final: Sequence[PartitionSummary],
    accepted: Iterable[AcceptedRows],
) -> dict[Name, PartitionShare]:
    """Decide which rows each partition (a cluster of similar rows) contributes to the selection.

    Two algorithms have proposed rows in every partition: greedy, and a streaming algorithm that
    keeps each row whose gain is above a threshold. Each algorithm's proposals are cut down to one
    selection for the whole data, so that the algorithms can be compared later.

    Args:
        final: Greedy's proposals in each partition, sorted by the partition's name.
        accepted: The streaming algorithm's proposals.

    Returns:
        A dict from a partition's name to its rows in each algorithm's selection.
    """
    prices, taken, unspent, capacity = _take_best(
        job, partitioning, [summary.candidates for summary in final]
    )
    if partitioning.capacity.only_count:
        fee = max(prices.fee, 0.0) if prices.fee < math.inf else 0.0
        prices = ShadowPrices(0.0, np.array([fee]), fee)
    # A random selection is drawn too, as the report's baseline.
    random_parts = [summary.random for summary in final]
    limits, keys = _joined(capacity, random_parts)
    random = _split(random_parts, feasible_part(limits, np.argsort(-keys, kind="stable")))
    # The streaming algorithm ran once for each guess of the best possible value.
    by_guess: dict[int, list[AcceptedRows]] = {}
    for part in sorted(accepted, key=lambda part: (part.exponent, part.name)):
        by_guess.setdefault(part.exponent, []).append(part)
    sieves = {exponent: shares(job.search, parts) for exponent, parts in by_guess.items()}
    size = max(sum(map(np.count_nonzero, taken)), 1)
    return {
        summary.name: PartitionShare(
            summary.candidates.places[is_taken],
            summary.random.places[drawn],
            {
                guess: by_name[summary.name]
                for guess, by_name in sieves.items()
                if summary.name in by_name
            },
            unspent * (np.count_nonzero(is_taken) / size or 1e-300),
            prices,
            capacity,
        )
        for summary, is_taken, drawn in zip(final, taken, random, strict=True)
    }


def _take_best(
    job: Job, partitioning: Partitioning, parts: Sequence[PartitionCandidates]
) -> tuple[ShadowPrices, list[Array], float, Capacity]:
    """Take the best rows that the user's limits allow, from greedy's picks in all clusters.

    `parts` has one item for each cluster of the data, with greedy's rows and their gains. Raise
    `InputError` if the user's other constraints cannot be met within the budget.

    Returns:
        (prices, masks, unspent budget, limits). The prices say what gain a further row would need
            to be taken. If k is the only limit, that is the k-th highest gain. `masks` marks the
            taken rows in each of the `parts`, and `limits` are the limits that those rows obey.
    """
    capacity, fill = partitioning.capacity, partitioning.fills(job.search)
    if capacity.only_count:
        values = np.concatenate([part.values for part in parts])
        useful = len(values) if fill else max(np.count_nonzero(values >= 0), capacity.least[0])
        best = np.argsort(-values, kind="stable")[: min(useful, capacity.largest)]
        full = 0 < len(best) == capacity.largest
        fee = float(values[best[-1]]) if full else -math.inf if fill else 0.0
        return ShadowPrices(0.0, np.array([fee]), fee), _split(parts, best), math.inf, capacity
    limits, values = _joined(capacity, parts)
    spare, finite = values == -np.inf, values[np.isfinite(values)]
    reach = float(np.abs(finite).max(initial=0)) or 1.0
    values = values.clip(finite.min(initial=0) - 1e-6 * reach, 2 * reach)
    prices, best = relax(values, limits.costs, limits.quota_groups, capacity)
    if (spent := float(limits.costs[best].sum())) > capacity.budget:
        raise InputError(
            f"the cheapest rows that were found for the quotas cost {spent:,.12g}, above "
            f"{option('budget')}: raise it, or ask for fewer rows"
        )
    others = np.flatnonzero(np.where(spare, fill and capacity.counted, fill | (values >= 0)))
    merits = values[others] - prices.of(limits.costs[others], limits.quota_groups[others])
    chosen = FeasibleSet(limits, best)
    chosen.add_each(others[np.lexsort((-merits, spare[others]))])

    def extend(wider: Capacity, picks: Array) -> Array:
        more = FeasibleSet(limits.under(wider), picks)
        more.add_each(others[np.argsort(-values[others], kind="stable")])
        return more.rows

    picks, wider = spend_leftover(limits, chosen.rows, partitioning.available, extend)
    if wider is not capacity:
        prices = relax(values, limits.costs, limits.quota_groups, wider)[0]
        chosen = FeasibleSet(limits.under(wider), picks)
    return prices, _split(parts, picks), max(chosen.left, 0), wider


def _joined(
    capacity: Capacity, parts: Sequence[PartitionCandidates]
) -> tuple[RowConstraints, Array]:
    """Concatenate the candidate rows of all clusters of the data, in order to choose among them.

    `parts` holds each cluster's candidates, and `capacity` holds the limits on the whole selection,
    such as k and the budget.

    Returns:
        (constraints, scores). The constraints tell which sets of the candidates obey the limits. A
            candidate with a higher score should be taken first.
    """
    _, values, costs, quota_groups = PartitionCandidates.join(parts)
    if capacity.budget < np.inf or len(capacity.most) > 1:
        costs, quota_groups = costs.astype(np.float64), quota_groups.astype(np.int64)
    return RowConstraints(capacity, costs, quota_groups, np.zeros(len(costs), bool)), values


def _split(parts: Sequence[PartitionCandidates], chosen: Array) -> list[Array]:
    """Turn `chosen`, indexes into all `parts` concatenated, into a boolean mask for each part."""
    ends = np.cumsum([len(part.places) for part in parts])
    mask = np.zeros(ends[-1], bool)
    mask[chosen] = True
    return np.split(mask, ends[:-1])


def _guesses(
    search: SearchPlan,
    partitioning: Partitioning,
    first: Sequence[PartitionSummary],
    taken: Iterable[Array],
) -> Array:
    """Return guesses of the highest value that the objective can reach with k rows.

    The streaming algorithm accepts a row if its gain is above a threshold, which it derives from
    such a guess. Each guess is returned as an integer i, which stands for a fixed base to the power
    i.

    Args:
        first: The results of a first round of greedy in each cluster of the data.
        taken: For each cluster, the gains of its picks that are among the best k overall.
    """
    # The base of the guesses is 1 + `search.parameters.grid_step`.
    base, parameters = math.fsum(summary.base for summary in first), search.parameters
    best_single = max(summary.singles.max(initial=0.0) for summary in first)
    wanted = guesses.paper_range(parameters, search.k, base, best_single)
    # This approximates a value that can be reached, which rules out low guesses.
    known = base + math.fsum(gains.clip(0, best_single).sum() for gains in taken)
    bound = upper_bound(search, partitioning, first)
    needed = guesses.narrow(parameters, wanted, known, bound, spares=False)
    # The report proves its guarantee from an upper bound, so not every guess is needed.
    # With the polish, only the highest plausible guess is tried. Without it, a few evenly spaced
    # ones are.
    kept = needed[-1:] if search.polish else needed[::-1][:: len(needed) // _MAX_GUESSES + 1][::-1]
    if (partitioning.initial or partitioning.fixed_rows) and not search.polish:
        added = guesses.narrow_added(parameters, search.k, base, best_single, known, bound)
        kept = np.union1d(kept, added[::-1][:: len(added) // _MAX_GUESSES + 1])
    return kept

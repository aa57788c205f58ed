"""Run Alaluf and Feldman's streaming algorithm in each cluster of rows, and join the results.

One run of their Algorithm 1 is called a *sieve*. It sees the rows in a fixed random order, and
accepts a row if its gain passes a threshold. An accepted row is held with a fractional weight p, so
the sieve is full after ⌈k/p⌉ rows. The gain is a derivative of the objective's multilinear
extension.

A row's gain depends only on its own cluster, or *partition*. So `run_sieve` runs in each partition
separately, with the same threshold. `shares` then keeps the earliest ⌈k/p⌉ of all accepted rows,
which are the rows that a single sieve over the whole data would hold.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest
from subsieve.base.rows import PAYLOAD
from subsieve.columns.constraint_columns import MASS
from subsieve.columns.initial import candidates, may_be_picked
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.plan.sizes import sieve_reference
from subsieve.routes.partitioned.partitioning import Name, Partitioning, PartitionRows
from subsieve.routes.problem import maximized
from subsieve.routes.sample import summed_over_copies
from subsieve.sieve import sieve
from subsieve.sieve.rounding import round_all_but_one, round_pipage

# With the polish on, a derivative without a closed form is estimated from this many random sets.
# The value is a guess.
_FEW_SAMPLES = 4
# With the polish on, a sieve that holds more rows than this in all partitions together is only
# rounded, and gets no set S₂ from greedy. The value is a guess.
FEW_TO_SOLVE = 1024


class AcceptedRows(NamedTuple):
    """The rows of one cluster whose gain passed a threshold as they were streamed in random order.

    Attributes:
        name: The cluster's identifier.
        exponent: Which threshold was used, as a step on a geometric scale.
        places: The rows' indexes within the cluster.
        keys: A random hash of each row. The rows were streamed in the order of these hashes.
    """

    name: Name
    # The threshold is proportional to (1 + grid_step)^exponent, a guess of the best possible value.
    exponent: int
    # These are indexes into `PartitionRows.pickable()`.
    places: Array
    keys: Array


class SieveShare(NamedTuple):
    """One cluster's part of a fractional selection, in which each row is picked with some weight.

    The weights lie between 0 and 1. Random rounding later turns them into an ordinary set of picks.

    Attributes:
        places: The indexes of the cluster's rows that have a weight.
        p: The one weight that all rows in `places` share, except the last.
        last_weight: The weight of the last row in `places`. It may be less than `p`, so that the
            weights in all clusters add up to at most k, the number of rows to pick.
        size: How many picks the cluster gets when the weights are rounded.
        in_all: How many rows have a weight in all clusters together.
    """

    places: Array
    p: float
    last_weight: float
    size: int
    in_all: int

    @property
    def weights(self) -> Array:
        return np.append(np.full(len(self.places) - 1, self.p), self.last_weight)

    def rounded(self, rng: np.random.Generator) -> Array:
        """Round the rows' weights to 0 or 1 at random, and return the indexes of those that get 1.

        Exactly `self.size` rows get 1.
        """
        # Pipage rounding leaves one row fractional. Whether that row is taken was decided among all
        # partitions, and is part of `size`.
        chosen, fractional, _ = round_all_but_one(self.weights, rng)
        return np.sort(self.places[[*chosen, fractional][: self.size]]).astype(np.int64)


def sieving_job(job: Job, partitioning: Partitioning) -> Job:
    """Return the job with fewer random samples for the streaming algorithm, where few are enough.

    Some objectives have no formula for a row's expected gain, so the streaming algorithm estimates
    it from random sets. A rough estimate is enough if greedy and local search run too, because the
    result then does not rely on the streaming algorithm. A sample count that the user chose is
    never changed.
    """
    if (
        job.search.polish
        and job.search.parameters.samples is None
        and not partitioning.alone.closed_form
    ):
        return job.with_search(
            parameters=dataclasses.replace(job.search.parameters, samples=_FEW_SAMPLES)
        )
    return job


def run_sieve(
    job: Job, partitioning: Partitioning, partition: PartitionRows, exponent: int
) -> AcceptedRows:
    """Stream through one cluster's rows, and return those whose marginal gain passes a threshold.

    This is Algorithm 1 of Alaluf and Feldman. The threshold grows geometrically with `exponent`.
    """
    job, reference = sieving_job(job, partitioning), partition.rows.only("x")
    mass = summed_over_copies(partition.rows, MASS)
    # With the polish, the result does not rely on the sieve. So gains are only estimated on a
    # sample of the cluster's rows, to save time.
    if job.search.polish:
        reference = reference.take(slice(0, sieve_reference(job.search.effort)))
    weights = mass[: len(reference)] * (mass.sum() / (mass[: len(reference)].sum() or 1))
    function = maximized(
        job.search, partitioning.bind(job, reference, weights), partition.initial, len(reference)
    )
    rows = candidates(partition.rows).without(PAYLOAD)
    # The threshold is proportional to (1 + grid_step)^exponent, a guess of the best possible value.
    first = sieve.Sieve(job.search.parameters, job.k, np.array([exponent]), function.point())
    (ended,) = sieve.run(function, [first], rows)
    places = rows.find(ended.uids)
    return AcceptedRows(partition.name, exponent, narrowest(places), rows.key[places])


def has_sieve(partition: PartitionRows) -> bool:
    """Return whether the partition has any pickable row for the streaming algorithm to run on."""
    return bool(may_be_picked(partition.rows).any())


def shares(search: SearchPlan, accepted: Sequence[AcceptedRows]) -> dict[Name, SieveShare]:
    """Merge the rows that the streaming algorithm accepted in each cluster into one selection.

    The selection is fractional: each row is picked with a weight between 0 and 1, and the weights
    may add up to at most k. The clusters together may have accepted more rows than that allows.
    Only those that came earliest in the stream are then kept.

    Returns:
        For each cluster that has a kept row: those rows, their weights, and its number of picks.
            That number is its total weight, rounded at random.
    """
    # `accepted` holds each partition's rows for one guess, sorted by the partition's name. The
    # earliest rows are the ones that a single sieve over all the data would hold.
    parameters, k = search.parameters, search.k
    keys = np.concatenate([part.keys for part in accepted])
    first = np.argsort(keys, kind="stable")[: parameters.support(k)]
    x = np.zeros(len(keys))
    x[first] = parameters.weights(k, 0, len(first))
    weights = np.split(x, np.cumsum([len(part.keys) for part in accepted])[:-1])
    fractions, sizes = np.modf([part_weights.sum() for part_weights in weights])
    rng = np.random.default_rng([search.seed % 2**64, len(first)])
    sizes[round_pipage(fractions, k - int(sizes.sum()), rng)] += 1
    return {
        part.name: SieveShare(
            part.places[part_weights > 0],
            parameters.p,
            float(part_weights[part_weights > 0][-1]),
            int(count),
            len(first),
        )
        for part, part_weights, count in zip(accepted, weights, sizes, strict=True)
        if part_weights.any()
    }

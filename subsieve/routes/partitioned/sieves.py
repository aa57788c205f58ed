"""Run Alaluf and Feldman's streaming algorithm in each cluster of rows, and join the results.

The algorithm reads the rows once, in a fixed random order. It accepts each row whose gain (what the
row adds to the objective) is above a threshold. An accepted row is not yet a pick: it gets a
probability p of being picked in the end. To get k picks, the algorithm therefore stops after it has
accepted about k/p rows.

A row's gain depends only on the rows of its own cluster. So `run_sieve` runs the algorithm in each
cluster separately, with the same threshold. Together, the clusters may accept too many rows.
`shares` keeps those that come first in the random order, which are the rows that one run over the
whole data would have accepted.
"""

# One run of the paper's Algorithm 1 is called a sieve, and is full after ⌈k/p⌉ rows. The gain that
# it tests is a derivative of the objective's multilinear extension.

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
    """The rows of one cluster that the streaming algorithm accepted.

    The algorithm reads the rows in a random order, and accepts each one whose marginal gain is
    above a threshold.

    Attributes:
        name: The cluster's identifier.
        exponent: The threshold was proportional to a fixed base raised to this power.
        places: The rows' indexes within the cluster.
        keys: A random hash of each row. The rows were read in the order of these hashes.
    """

    name: Name
    # The threshold is proportional to (1 + grid_step)^exponent, a guess of the best possible value.
    exponent: int
    # These are indexes into `PartitionRows.pickable()`.
    places: Array
    keys: Array


class SieveShare(NamedTuple):
    """Some rows of one cluster of the data, each with a weight: its probability of being picked.

    The streaming algorithm outputs such weights. The actual picks are drawn from them later.

    Attributes:
        places: The indexes of the cluster's rows that have a weight.
        p: The one weight that all rows in `places` share, except the last.
        last_weight: The weight of the last row in `places`. It may be less than `p`, so that the
            weights in all clusters add up to at most k, the number of rows to pick.
        size: How many picks are drawn from this cluster.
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
        """Return `self.size` picks, drawn at random from the row indexes in `self.places`.

        `self.weights` holds each row's probability of being picked.
        """
        # Pipage rounding leaves one row fractional. Whether that row is taken was decided among all
        # partitions, and is part of `size`.
        chosen, fractional, _ = round_all_but_one(self.weights, rng)
        return np.sort(self.places[[*chosen, fractional][: self.size]]).astype(np.int64)


def sieving_job(job: Job, partitioning: Partitioning) -> Job:
    """Return the job, with fewer random samples for estimating gains if rough estimates will do.

    Some objectives have no formula for a row's expected gain, so the streaming algorithm estimates
    it from random sets of rows. Rough estimates will do if greedy and local search run too, because
    the result then does not rely on the streaming algorithm. A sample count that the user chose is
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
        job.search, partitioning.bind(job, reference, weights), partition.start, len(reference)
    )
    rows = candidates(partition.rows).without(PAYLOAD)
    # The threshold is proportional to (1 + grid_step)^exponent, a guess of the best possible value.
    first = sieve.Sieve(job.search.parameters, job.k, np.array([exponent]), function.point())
    (ended,) = sieve.run(function, [first], rows)
    places = rows.find(ended.uids)
    return AcceptedRows(partition.name, exponent, narrowest(places), rows.key[places])


def has_sieve(partition: PartitionRows) -> bool:
    """Return whether `partition`, a cluster of rows, has any row not chosen before this run."""
    # Only such a partition has anything for a sieve to run on.
    return bool(may_be_picked(partition.rows).any())


def shares(search: SearchPlan, accepted: Sequence[AcceptedRows]) -> dict[Name, SieveShare]:
    """Divide the k picks among the clusters of the data, for one run of the streaming algorithm.

    `accepted` holds the rows that the algorithm accepted in each cluster. The algorithm does not
    pick a row outright, but gives it a probability of being picked. The rows get their
    probabilities in the order in which they were read, until the total reaches k. Later rows are
    left out.

    Returns:
        A dict from a cluster's name to its remaining rows, their probabilities, and how many picks
            to draw from them. Clusters with no remaining row are left out.
    """
    # `accepted` holds each partition's rows for one guess, sorted by the partition's name. The
    # earliest rows are the ones that a single sieve over all the data would hold.
    parameters, k = search.parameters, search.k
    keys = np.concatenate([part.keys for part in accepted])
    first = np.argsort(keys, kind="stable")[: parameters.support(k)]
    x = np.zeros(len(keys))
    x[first] = parameters.weights(k, 0, len(first))
    weights = np.split(x, np.cumsum([len(part.keys) for part in accepted])[:-1])
    # A partition's number of picks is its total weight, rounded up or down at random.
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

"""The paper's sieve (Algorithm 1), run in each partition separately and then joined.

A sieve accepts a row u, with the weight p, if the derivative ∂ᵤF of the objective's multilinear
extension passes a threshold. That derivative depends only on u's partition. So each partition runs
a sieve with the whole job's threshold (`run_sieve`). A single sieve over all rows would hold the
first ⌈k/p⌉ rows, by order key, that any of the partitions accepts (`shares`).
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
    """The rows that one partition's sieve accepted, for one guess of the optimum.

    Attributes:
        name: The partition's name.
        exponent: The exponent that names the guess.
        places: The rows' indexes into `PartitionRows.pickable`.
        keys: The rows' order keys: random hashes that give the order in which a sieve sees rows.
    """

    name: Name
    exponent: int
    places: Array
    keys: Array


class SieveShare(NamedTuple):
    """One partition's part of the fractional solution that a sieve over all rows ends with.

    Attributes:
        places: The indexes of the partition's rows in the solution.
        p: The weight of each of those rows but the last.
        last_weight: The weight of the last row, which may be less than `p`.
        size: How many rows the partition contributes when the solution is rounded to a set.
        in_all: How many rows the solution has in all partitions together.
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
        """Round the fractional weights to a set of `size` rows, and return the rows' indexes.

        Pipage rounding leaves one row fractional. Whether that row is taken was decided among all
        partitions, and is part of `size`.
        """
        chosen, fractional, _ = round_all_but_one(self.weights, rng)
        return np.sort(self.places[[*chosen, fractional][: self.size]]).astype(np.int64)


def sieving_job(job: Job, partitioning: Partitioning) -> Job:
    """Return the job with the settings that the partitions' sieves run with.

    If the polish (greedy and local search) is on, no proof rests on the sieves. Derivatives that
    must be sampled then use only a few samples, unless the user chose a number.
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
    """Run the paper's sieve on one partition, and return the rows that it accepts.

    `exponent` names the sieve's guess of the optimum. If the polish (greedy and local search) is
    on, the sieve saves time by estimating the objective on the partition's first few rows, weighted
    to represent all of them.
    """
    job, reference = sieving_job(job, partitioning), partition.rows.only("x")
    mass = summed_over_copies(partition.rows, MASS)
    if job.search.polish:
        reference = reference.take(slice(0, sieve_reference(job.search.effort)))
    weights = mass[: len(reference)] * (mass.sum() / (mass[: len(reference)].sum() or 1))
    function = maximized(
        job.search, partitioning.bind(job, reference, weights), partition.initial, len(reference)
    )
    rows = candidates(partition.rows).without(PAYLOAD)
    first = sieve.Sieve(job.search.parameters, job.k, np.array([exponent]), function.point())
    (ended,) = sieve.run(function, [first], rows)
    places = rows.find(ended.uids)
    return AcceptedRows(partition.name, exponent, narrowest(places), rows.key[places])


def has_sieve(partition: PartitionRows) -> bool:
    """Return whether a sieve runs in this partition, which needs a row that may be picked."""
    return bool(may_be_picked(partition.rows).any())


def shares(search: SearchPlan, accepted: Sequence[AcceptedRows]) -> dict[Name, SieveShare]:
    """Join all partitions' sieves for one guess of the optimum, and return each partition's share.

    `accepted` must be sorted by the partitions' names. The joined sieve keeps the accepted rows of
    the lowest order keys until it is full, as one sieve over all rows would. Each partition's total
    weight is then rounded to a whole number of picks. Partitions without a kept row are left out.
    """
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

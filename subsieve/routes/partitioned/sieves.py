"""Algorithm 1, split by partition.

∂ᵤF depends on u's partition alone, so each runs its own sieve with the whole job's threshold. The
x of the whole is the first ⌈k/p⌉ rows, by order key, that any of them accepts.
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

_FEW_SAMPLES = 4
FEW_TO_SOLVE = 1024  # with the polish on, a larger support gets no S₂


class AcceptedRows(NamedTuple):
    """What one partition's sieve took, as indexes into its rows that may be picked."""

    name: Name
    exponent: int
    places: Array
    keys: Array


class SieveShare(NamedTuple):
    """A partition's part of a sieve's x, and how many rows it gives to S₁."""

    places: Array
    p: float
    last_weight: float
    size: int
    in_all: int  # the size of the whole support

    @property
    def weights(self) -> Array:
        return np.append(np.full(len(self.places) - 1, self.p), self.last_weight)

    def rounded(self, rng: np.random.Generator) -> Array:
        """Pipage rounding. The row that it leaves fractional was settled among all partitions."""
        chosen, held, _ = round_all_but_one(self.weights, rng)
        return np.sort(self.places[[*chosen, held][: self.size]]).astype(np.int64)


def sieving_job(job: Job, partitioning: Partitioning) -> Job:
    """With the polish on, no proof rests on the sieves, so a few samples will do."""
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
    """With the polish on, rows meet only the first few of their partition, which stand for all."""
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
    return bool(may_be_picked(partition.rows).any())


def shares(search: SearchPlan, accepted: Sequence[AcceptedRows]) -> dict[Name, SieveShare]:
    """From all partitions' sieves for one guess, in the order of their names."""
    parameters, k = search.parameters, search.k
    keys = np.concatenate([each.keys for each in accepted])
    first = np.argsort(keys, kind="stable")[: parameters.support(k)]
    x = np.zeros(len(keys))
    x[first] = parameters.weights(k, 0, len(first))
    weights = np.split(x, np.cumsum([len(each.keys) for each in accepted])[:-1])
    left, whole = np.modf([own.sum() for own in weights])
    rng = np.random.default_rng([search.seed % 2**64, len(first)])
    whole[round_pipage(left, k - int(whole.sum()), rng)] += 1
    return {
        each.name: SieveShare(
            each.places[own > 0], parameters.p, float(own[own > 0][-1]), int(count), len(first)
        )
        for each, own, count in zip(accepted, weights, whole, strict=True)
        if own.any()
    }

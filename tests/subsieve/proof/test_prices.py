"""The tight bound against the exact optimum."""

import itertools

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.plan.sizes import SampleSizes
from subsieve.routes.partitioned import run as route
from subsieve.solve.cover import bound, solver
from tests import oracles
from tests.helpers import DIGITS


def optimum(s, k, initial=()):
    base = s[list(initial)].max(axis=0, initial=0)
    sets = np.array([*itertools.combinations(range(len(s)), k)])
    return np.maximum(s[sets].max(axis=1), base).sum(axis=1).max()


@pytest.mark.parametrize("seed", range(18))
def test_facility_location(seed):
    rng, similarity = np.random.default_rng(seed), ("cosine", "dot", "rbf")[seed % 3]
    x = oracles.features(rng, 40, signed=similarity != "dot")[rng.integers(40, size=40)]
    k, initial = int(rng.integers(1, 4)), [5] * (seed % 2)
    options = {"similarity": similarity, "initial": initial, "polish": seed < 12, "effort": 16}
    picked = ss.select(x, k, "facility-location", **options)
    best = optimum(oracles.similarities(x, similarity), k, initial)
    assert best <= picked.upper_bound <= 1.03 * best


@pytest.mark.parametrize("seed", range(8))
def test_facility_location_in_partitions(seed, monkeypatch):
    x, seen, run = np.random.default_rng(seed).normal(size=(36, 3)), [], route.propose
    monkeypatch.setattr(route, "propose", lambda *all: seen.append(all[2]) or run(*all))
    picked = ss.select(x, 4, "facility-location", partitions=2, effort=16)
    home = np.isin(np.arange(36), seen[0].rows.position)
    best = optimum(oracles.similarities(x, "cosine") * (home[:, None] == home), 4)
    assert best <= picked.upper_bound <= 1.03 * best


@pytest.mark.parametrize("pooled", ["all rows", "a few"])
@pytest.mark.parametrize("seed", range(8))
def test_coverage(seed, pooled, monkeypatch):
    if pooled == "a few":
        monkeypatch.setattr(SampleSizes, "sample_share", lambda *_: 0.2)
        monkeypatch.setattr(SampleSizes, "top_row_count", lambda *_: 2)
    rng = np.random.default_rng(seed)
    holds, weights, initial = rng.random((45, 30)) < 0.15, rng.random(30) * 3, [0] * (seed % 2)
    weighted = dict(enumerate(weights))
    picked = ss.select(holds, 3, "coverage", item_weights=weighted, initial=initial, effort=8)
    best = optimum(holds * weights, 3, initial)
    assert best <= picked.upper_bound
    assert (picked.report["rows_pooled"] < 44) == (pooled == "a few")
    if pooled == "all rows":
        assert picked.upper_bound <= 1.12 * best
    else:  # With a small pool the bound is looser, but no looser than the three best single gains.
        covered = holds[initial].any(axis=0)
        single_gains = np.sort((holds & ~covered) @ weights)
        assert picked.upper_bound <= 1.001 * (covered @ weights + single_gains[-3:].sum())


def test_it_certifies_the_digits_and_effort_buys_more(monkeypatch):
    x = np.loadtxt(DIGITS, delimiter=",", skiprows=1)[:, 2:]

    def share(**options):
        return ss.select(x, 30, "facility-location", **options).report["lead_share"]

    tight = share()
    assert share(effort=4) > tight >= 0.95
    monkeypatch.setattr(solver, "cover_bound", lambda *_: np.inf)
    assert share() < 0.8


def test_a_partition_with_a_loose_bound_takes_further_steps(monkeypatch):
    rng = np.random.default_rng(1)
    columns = {f"c{n}": rng.choice(list("abcdefg"[:n]), 6000) for n in (5, 7, 4)}
    table = pa.table(columns | {"x": rng.lognormal(size=6000)})
    patient = ss.select(table, 120, goal="representative", partitions=6)
    monkeypatch.setattr(bound, "_OVERTIME", 0)
    hasty = ss.select(table, 120, goal="representative", partitions=6)
    assert hasty.value == patient.value <= patient.upper_bound
    assert patient.report["lead_share"] > hasty.report["lead_share"] + 0.04

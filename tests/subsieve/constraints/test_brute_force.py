"""Small instances of every objective under drawn constraints, against all their subsets."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import subsieve as ss
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.partitioned.run import partition
from tests import oracles
from tests.subsieve.constraints.rules import cosines, draw

N = 9
MONOTONE = [
    "facility-location",
    "facility-location rbf",
    "facility-location dot",
    "saturated-coverage",
    "log-det",
    "feature-based",
    "feature-based log1p",
    "coverage",
    "graph-cut mild",
]
OTHERS = ["graph-cut", "graph-cut harsh", "utility", "distinct-utility", "dispersion", "mixture"]


def posed(name, seed):
    made, rng = oracles.instance(name, seed, N), np.random.default_rng([seed, 1])
    data = made.data if isinstance(made.data, dict) else {"x": made.data}
    data = {"x": rng.normal(size=(N, 3))} | data if name == "coverage" else data
    x = data.get("x", data.get("a"))
    x, kind = x.toarray() if sp.issparse(x) else x, getattr(made.objective, "similarity", "cosine")
    rules = draw(rng, N, cosines(x) if kind == "cosine" else oracles.similarities(x, kind))
    return made, data | {"cost": rules.costs, "label": rules.labels}, rules


def share_of_the_optimum(name, seed):
    made, data, rules = posed(name, seed)

    def f(picks):
        return made.f([*rules.initial, *picks])

    values = [f(each) for each in oracles.subsets(range(N), rules.k) if rules.hold(each)]
    try:
        picked = ss.select(data, rules.k, made.objective, initial=rules.initial, **rules.options)
    except ss.InputError as error:
        assert not values and "quota" in str(error)
        return None
    assert picked.value == pytest.approx(f(picked.indices), rel=1e-5, abs=1e-6)
    if not values:  # a value ran out of rows that are unlike, and the others got its places
        assert "max_similarity" in rules.options and isinstance(rules.options["shares"], str)
        others = {n: v for n, v in rules.options.items() if n != "balance"}
        assert dataclasses.replace(rules, options=others).hold(picked.indices)
        return None
    assert rules.hold(picked.indices)
    assert picked.upper_bound >= max(values) - 1e-9
    assert not picked.guarantee or picked.value >= picked.guarantee * picked.upper_bound
    if "budget" in rules.options:
        assert picked.report["budget"]["spent"] == pytest.approx(rules.costs[picked.indices].sum())
    return picked.value / max(values) if max(values) > 0 else None


@pytest.mark.parametrize("name", MONOTONE + OTHERS)
def test_results_obey_and_bounds_hold(name):
    first = 100 * (MONOTONE + OTHERS).index(name)
    shares = [share_of_the_optimum(name, seed) for seed in range(first, first + 20)]
    shares = [share for share in shares if share is not None]
    assert len(shares) >= 10 and np.mean(shares) >= (0.97 if name in MONOTONE else 0.9)


@pytest.mark.parametrize("name", ["facility-location", "log-det", "utility"])
def test_in_partitions_results_obey_and_bounds_hold(name):
    """The optimum is of the partitioned objective, which scoring every subset would give."""
    checked = 0
    for seed in range(12):
        made, data, rules = posed(name, seed)
        options = {"partitions": 2, "initial": rules.initial} | rules.options
        try:
            picked = ss.select(data, rules.k, made.objective, **options)
        except ss.InputError as error:
            assert "quota" in str(error)
            continue
        relaxed = {n: v for n, v in rules.options.items() if n != "balance"}
        shared_out = "max_similarity" in rules.options and isinstance(options.get("shares"), str)
        assert dataclasses.replace(rules, options=relaxed if shared_out else rules.options).hold(
            picked.indices
        )
        f = partitioned(name, made, data)
        assert picked.value == pytest.approx(f([*rules.initial, *picked.indices]), rel=1e-5)
        subsets = filter(rules.hold, oracles.subsets(range(N), rules.k))
        best = max((f([*rules.initial, *each]) for each in subsets), default=-np.inf)
        assert picked.upper_bound >= best - 1e-9
        checked += 1
    assert checked >= 8


def partitioned(name, made, data):
    job = plan_job(2, made.objective, {"partitions": 2})
    run = BatchRun(
        job, LoadedInput(job, {n: data[n] for n in data.keys() - {"cost", "label"}}).blocks
    )
    homes = np.zeros(N)
    for each in partition(job, partitioning_of(job, "", *run.draw(), run.scales), run.blocks):
        homes[each.rows.position.astype(int)] = each.name[1]
    s = oracles.similarities(data["x"], "cosine") * (homes[:, None] == homes)
    if name == "utility":
        return lambda S: data["score"][S].sum() - 0.5 * np.triu(s[np.ix_(S, S)], 1).sum()
    return lambda S: (oracles.log_det if name == "log-det" else oracles.facility_location)(s, S)


@pytest.mark.parametrize("seed", range(3))
def test_budgeted_coverage_is_near_the_exact_optimum(seed):
    rng = np.random.default_rng(seed)
    holds = rng.random((200, 120)) < rng.uniform(0.01, 0.08, (200, 1))
    costs = (holds.sum(axis=1) * rng.lognormal(sigma=0.4, size=200)).round() + 1
    limits = [
        LinearConstraint(np.hstack([holds.T * 1, -np.eye(120)]), 0),
        LinearConstraint(np.append(costs, np.zeros(120)), ub=45),
    ]
    exact = milp(
        -np.repeat([0, 1], [200, 120]), constraints=limits, integrality=1, bounds=Bounds(0, 1)
    )
    data = {"items": [list(map(str, np.flatnonzero(row))) for row in holds], "cost": costs}
    picked = ss.select(data, objective="coverage", items="items", budget=45, cost_column="cost")
    assert costs[picked.indices].sum() <= 45
    assert 0.95 * -exact.fun <= picked.value <= -exact.fun + 1e-6 <= picked.upper_bound + 2e-6
    assert picked.upper_bound <= 1.2 * -exact.fun

"""Each bound against its formula written out, so that no term of it can go missing."""

import dataclasses
import math

import numpy as np
import pytest

import subsieve as ss
from subsieve.base.arrays import Ragged
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.functions import bounds
from subsieve.geometry.scatter import ScatterBound
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from subsieve.routes.partitioned import candidates
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.whole import pool
from subsieve.routes.whole.survey import known_bound
from subsieve.sieve.sieve import Support
from subsieve.solve.cover.bound import lowest_prices
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities
from tests import oracles
from tests.helpers import bound, clusters

K = 3


def best(gains):
    return sum(sorted((max(each, 0) for each in gains), reverse=True)[:K])


def given(f, picks, n):
    return f(picks) + best(f([*picks, u]) - f(picks) for u in range(n) if u not in picks)


def just_above(value):
    return pytest.approx(value * (1 + 2e-4), rel=2.001e-4)


def posed(made, initial=None, **options):
    job = plan_job(K, made.objective, options)
    loaded = LoadedInput(job, made.data)
    return BatchRun(with_sides_in_memory(job, loaded, initial=initial), loaded.blocks)


def test_the_gains_given_a_set():
    made = oracles.instance("feature-based", 0, 9)
    function, rows = bound(made)
    assert bounds.from_set(function, rows, np.array([2, 5]), K) == just_above(
        given(made.f, [2, 5], 9)
    )


def test_the_singletons_given_initial_rows():
    made = oracles.instance("utility", 1, 9)
    run = ss.select(made.data, K, made.objective, initial=[int(np.argmax(made.data["score"]))])
    assert run.upper_bound == just_above(given(made.f, [int(np.argmax(made.data["score"]))], 9))


def test_the_gains_given_the_draft():
    made = oracles.instance("feature-based saturate", 0, 12)
    run = posed(made)
    problem = run.summarize()
    warm_start = run.blocks[0].find(problem.warm_start_uids).tolist()
    assert given(made.f, warm_start, 12) < given(made.f, [], 12)
    assert known_bound(run.job.search, problem, run.survey(problem)) == just_above(
        given(made.f, warm_start, 12)
    )


@pytest.mark.parametrize("elsewhere", [0.0, 1e3])
def test_the_derivatives_at_a_sieves_x(elsewhere):
    made = oracles.instance("max-cut directed", 3, 8)
    function, rows = bound(made)
    top = max(range(8), key=lambda u: made.f([u]))
    x = {top: 0.15, (top + 1) % 8: 0.1}
    steps = {u: (1 - x.get(u, 0)) * oracles.derivative(made.f, x, u) for u in range(8)}
    assert steps[top] == max(steps.values())
    wanted = (oracles.extension(made.f, x) + best([*steps.values(), *[elsewhere] * K])) / 0.85
    own = bounds.from_point(function, rows, np.array([*x]), np.array([*x.values()]), K, elsewhere)
    assert own == just_above(wanted)


def test_rows_that_an_open_sieve_turned_down_count_though_they_are_gone():
    tags = [list(range(200)), *[[]] * 600, *([200 + i] for i in range(29))]
    run = ss.select({"tags": tags}, 30, ss.Coverage(), one_pass=True)
    assert run.value < 229 <= run.upper_bound < math.inf


def test_an_open_sieves_threshold_bounds_what_any_row_adds_to_its_support():
    made = oracles.instance("feature-based", 0, 9)
    (function, rows), job = bound(made), plan_job(K, made.objective, {})
    sieve = Support(np.array([20]), rows.uid[:2], np.full(2, job.search.parameters.p), False)
    own = pool._open_bound(job.search, function, rows, [(sieve, np.arange(2))])
    assert own == just_above(made.f([0, 1]) + job.search.parameters.c * 1.05**20)


def ceiling(function):
    return bounds.from_ceiling(function, function.exact_ceiling(K))


X = clusters(9).astype(np.float64)
LENGTHS = np.linalg.norm(X, axis=1)


@pytest.mark.parametrize(
    ("objective", "wanted"),
    [
        (ss.FacilityLocation(), 9),
        (ss.FacilityLocation(similarity="dot"), LENGTHS.max() * LENGTHS.sum()),
        (ss.GraphCut(), 5 * 4),
        (ss.GraphCut(redundancy=0.5), 5 * 6.5),
        (ss.GraphCut(similarity="dot"), 5 * 4 * LENGTHS.max() ** 2),
        (ss.SaturatedCoverage(), 0.1 * oracles.similarities(X, "cosine").sum()),
        (ss.SaturatedCoverage(similarity="rbf"), (K + 2) * 9),
        (ss.LogDet(sigma=0.5), (K + 2) * math.log(5)),
        (2 * ss.FacilityLocation() + 3 * ss.LogDet(), 18 + 3 * (K + 2) * math.log(2)),
    ],
)
def test_the_ceilings_with_two_initial_rows(objective, wanted):
    function = posed(oracles.Instance(X, objective, None, 9), [0, 1]).summarize().function
    assert ceiling(function) == just_above(wanted)


@pytest.mark.parametrize(("directed", "wanted"), [(True, 9), (False, 7)])
def test_the_ceiling_of_max_cut(directed, wanted):
    made = oracles.Instance(
        [(0, 1, 2), (1, 0, 3), (1, 2, 4)], ss.MaxCut(directed=directed), None, 3
    )
    assert ceiling(bound(made)[0]) == just_above(wanted)


@pytest.mark.parametrize("fee", [None, 0.3])
def test_prices_and_profits(fee):
    s, rng = oracles.similarities(X, "cosine"), np.random.default_rng(0)
    weights, prices = rng.random(9) + 1, rng.uniform(0.7, 0.95, 9)
    profits = (s - prices).clip(min=0) @ weights
    wanted = weights @ prices + (
        best(profits) if fee is None else (profits - fee).clip(min=0).sum()
    )
    fees = None if fee is None else np.full(9, fee)
    for similar in SparseSimilarities(Ragged.nonzeros(s)), DenseSimilarities(s.T.copy()):
        found = lowest_prices(similar, weights, np.zeros(9), prices, 0, K, 0, fees)[0]
        assert found == pytest.approx(wanted)


def test_partitions_get_their_fees_back():
    x = np.repeat(np.eye(6), [5, 4, 3, 3, 2, 2], axis=0)
    x += np.random.default_rng(0).random(x.shape) * 1e-2
    objective = ss.FacilityLocation(similarity="rbf", gamma=5)
    run = ss.select(x, K, objective, partitions=2)
    assert 11.9 < run.value < run.upper_bound < 12.1  # its last resort would be the value itself


def test_the_profits_of_rows_outside_the_pool():
    tags = [[i, 5000 + i % 3] for i in range(3000)]
    run = ss.select({"tags": tags}, 5, ss.Coverage(), effort=0.05)
    assert (
        run.report["rows_pooled"] < 3000 and run.value == 8 < run.upper_bound < 10
    )  # 5 × 2 by singletons


def proposal(gains, singles, size, ceiling=100.0):
    own = candidates.PartitionCandidates(
        np.arange(len(gains)), np.array(gains, float), *np.zeros((2, len(gains)))
    )
    unseen = gains[-1] if 0 < len(gains) < size else 0.0
    sent = np.array(singles, float), size - len(singles), unseen, 0.0
    return candidates.PartitionSummary(
        (0, 0), size, size, 1.0, ceiling, True, *sent, own, own, np.arange(0)
    )


@pytest.mark.parametrize(
    ("name", "parts", "wanted"),
    [
        ("utility", [proposal([], [5], 1), proposal([], [4, 2], 9)], 2 + 5 + 4 + 2),
        ("utility", [proposal([], [5], 2), proposal([], [1], 9)], 2 + 5 + 5 + 1),  # one is unsent
        ("utility", [proposal([], [5], 9, 3), proposal([], [4], 9, 4)], 3 + 4),
        ("log-det", [proposal([9, 1], [9], 2), proposal([8, 1], [8], 2)], 2 + 17 + K * 1.01),
        ("log-det", [proposal([20, 1], [20], 2), proposal([4], [4], 9)], 2 + 20 + K * 4.04),
    ],
)
def test_the_bounds_over_partitions(name, parts, wanted):
    run = posed(oracles.instance(name, 0, 9), partitions=2)
    partitioning = partitioning_of(run.job, "", *run.draw(), run.scales)
    assert candidates.upper_bound(run.job.search, partitioning, parts) == just_above(wanted)
    doubted = [dataclasses.replace(each, gain_rounding_error=0.01) for each in parts]
    more = K * 0.01 * partitioning.alone.monotone
    assert candidates.upper_bound(run.job.search, partitioning, doubted) == just_above(
        wanted + more
    )


@pytest.mark.parametrize("name", sorted(oracles.INSTANCES))
def test_doubts_cover_what_rounding_took(name):
    for seed in range(3):
        made = oracles.instance(name, seed, 9)
        function, rows = bound(made)
        point, rest = function.at(rows.take(np.arange(3))), rows.take(np.arange(3, 9))
        gains = [made.f([0, 1, 2, u]) - made.f([0, 1, 2]) for u in range(3, 9)]
        value, top_gains = (
            made.f([0, 1, 2]),
            bounds.gain_upper_bounds(point, rest, point.derivatives(rest)),
        )
        slack = 1e-3 * max(abs(value), *np.abs(gains))  # Without a limit, infinity would pass.
        assert value <= bounds.value_upper_bound(point) <= value + slack
        assert (top_gains >= np.subtract(gains, 1e-13)).all()
        assert (top_gains <= np.add(gains, slack)).all()


def test_no_point_is_more_similar_to_the_rows_than_their_scatter_allows():
    rng = np.random.default_rng(0)
    for _ in range(200):
        centres = rng.normal(size=(rng.integers(1, 5), rng.integers(1, 4))) * rng.lognormal()
        x = centres[rng.geometric(rng.uniform(0.3, 0.95), 60) % len(centres)]
        x, gamma = x + rng.normal(size=x.shape) * rng.choice([1e-3, 1]), rng.lognormal(sigma=3)
        scatter = ScatterBound(x[: rng.choice([2, 60])])
        most = scatter.most_similar(scatter.sums(x), gamma)
        assert oracles.similarities(x, "rbf", gamma).mean(axis=1).max() <= most <= 1


def test_graph_cut_with_rbf_keeps_its_guarantee_in_many_dimensions():
    x = np.random.default_rng(0).normal(size=(700, 128))
    run = ss.select(x, 3, ss.GraphCut(similarity="rbf", redundancy=0), effort=0.05, initial=[0])
    assert run.value < 0.2 * 4 * 700 and run.value >= run.guarantee * run.upper_bound
    assert run.upper_bound > 0.5 * 4 * 700

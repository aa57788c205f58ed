"""The work that one pass skips or shares, against slow code that does all of it."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.plan.planning import plan_job
from subsieve.routes.one_pass import OnePass
from subsieve.routes.sieve_worker import supports_of
from tests import oracles
from tests.helpers import bound, clusters, pick
from tests.subsieve.sieve.test_sieve import as_dicts, assert_same


def streamed(x, k, objective, batch, reference=None, **options):
    job = plan_job(k, objective, {**options, "one_pass": True})
    loaded = LoadedInput(job, x)
    job = with_sides_in_memory(job, loaded, reference=reference)
    rows, state = Rows.concat(loaded.blocks), OnePass(job)
    for start in range(0, len(rows), batch):
        state.feed(job, rows.take(slice(start, min(start + batch, len(rows)))))
    return job, state, as_dicts(supports_of(state.workers), Rows.concat(state.workers[0].held))


def counts(n, d):
    """Whole numbers, half of them 0, with a row of zeros and features that come late."""
    rng = np.random.default_rng(0)
    x = rng.integers(1, 4, (n, d)) * (rng.random((n, d)) < rng.random((n, 1)))
    x[3], x[: n // 2, -5:] = 0, 0
    return x.astype(np.float32)


def counts_partial(rows, phi):
    """∂ᵤF from the exact distribution of each feature's whole stock."""
    rows, stocks, known = rows.astype(int), np.arange(64), {}
    steps = phi(stocks + np.arange(4)[:, None]) - phi(stocks)

    def partial(x, u):
        if (key := tuple(x.items())) not in known:
            chances = np.tile(stocks == 0, (rows.shape[1], 1)).astype(float)
            for v, weight in key:
                moved = np.take_along_axis(chances, (stocks - rows[v][:, None]) % 64, axis=1)
                chances += weight * (moved - chances)
            known[key] = chances
        return (known[key] * steps[rows[u]]).sum()

    return partial


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("concave", "phi"), [("sqrt", np.sqrt), ("log1p", np.log1p)])
def test_feature_based_ends_as_algorithm_1_does_whatever_the_batches(concave, phi, form):
    x, k, options = counts(200, 40), 6, {"p": 0.4, "grid_step": 0.2}
    objective, partial = ss.FeatureBased(concave=concave), counts_partial(x, phi)
    job, state, ended = streamed(form(x), k, objective, 200, **options)
    assert (
        sum(each.room > 0 for each in state.workers[0].sieves) >= 8
    )  # enough to share their bounds
    assert ended == streamed(form(x), k, objective, 23, **options)[2]
    for exponent, ours in ended.items():
        tau = 1.2**exponent
        assert_same(
            ours, oracles.algorithm_1(partial, range(200), k, 0.4, job.search.parameters.c, tau)
        )


@pytest.mark.parametrize("scale", [1e-25, 1, 1e20])
@pytest.mark.parametrize("concave", oracles.CONCAVE)
def test_shared_bounds_are_above_the_derivatives_and_near_them(concave, scale):
    x = clusters(120, 12) * (clusters(120, 12, seed=1) > 0.3) * np.float32(scale)
    function, rows = bound(oracles.Instance(x, ss.FeatureBased(concave=concave), None, 120), k=1)
    points, rest = [function.point() for _ in range(3)], pick(rows, range(40, 120))
    for point, size in zip(points[1:], (2, 40), strict=True):
        point.add(pick(rows, range(size)), np.full(size, 0.1464))
    exact = np.array([point.derivatives(rest) for point in points])
    most = points[0].at_most(points, rest)
    assert (exact <= most).all() and most.sum() < 1.05 * exact.sum()


def test_scouts_end_as_algorithm_1_does_and_leave_their_space_to_a_sample():
    x, k = clusters(700), 6
    job, state, ended = streamed(x, k, "facility-location", 700, x[:40])
    _, other, again = streamed(x, k, "facility-location", 17, x[:40])
    assert ended == again and np.array_equal(
        state.intake.sample.position, other.intake.sample.position
    )
    assert 1 < len(ended) < 8 and len(state.intake.sample) == 700
    guesses = 2 + math.log(k / job.search.parameters.c, 1.05)
    assert state.intake.polish_sample_size <= (guesses - len(ended)) * math.ceil(k / 0.1464)

    s = oracles.similarities(x.astype(float), "cosine")[:, :40]

    def partial(held, u):
        levels = np.vstack([-np.sort(-s[list(held)], axis=0), np.zeros(40)])
        chances = 0.8536 ** np.arange(len(levels)) * np.append(np.full(len(held), 0.1464), 1)
        return chances @ (s[u] - levels).clip(min=0).sum(axis=1)

    for exponent, ours in ended.items():
        tau = 1.05**exponent
        assert_same(ours, oracles.algorithm_1(partial, range(700), k, 0.1464, 0.25, tau))
    report = state.result(job).report
    assert report["sieve_value"] >= report["guarantee"] * 40


def test_all_guesses_run_if_the_scouts_prove_too_little_or_there_is_no_polish():
    x = np.eye(60, dtype=np.float32)[np.repeat(np.arange(60), [50] + [1] * 59)]
    narrow = ss.FacilityLocation(similarity="rbf", gamma=10)
    for objective, options in (narrow, {}), (ss.FacilityLocation(), {"polish": False}):
        job, _, ended = streamed(x, 6, objective, 200, x[49:], **options)
        assert len(ended) >= math.log(6 / job.search.parameters.c, 1.05)


@pytest.mark.parametrize("name", ["feature-based", "feature-based log1p"])
def test_a_stream_that_ends_with_its_opening_keeps_the_guess_below_the_optimum(name):
    made = oracles.instance(name, 0, n=9)
    run = ss.select(made.data, 3, made.objective, one_pass=True)
    best, sieves = oracles.optimum(made.f, 9, 3), run.report["sieves"]
    assert sieves[0]["tau"] <= best <= 1.05 * sieves[-1]["tau_max"]
    assert sum(each["guesses"] for each in sieves) < 20 and run.report["rows_pooled"] == 9

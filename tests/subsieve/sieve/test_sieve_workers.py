"""Algorithm 2 on several workers, against its pseudocode and against brute force."""

import numpy as np
import pytest

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.features.usage import ColumnUsage
from subsieve.plan.planning import plan_job
from subsieve.routes.one_pass import OnePass
from subsieve.routes.sieve_worker import supports_of
from tests import oracles
from tests.helpers import clusters
from tests.subsieve.sieve.test_sieve import as_dicts, assert_same

NAMES = ["graph-cut dot", "coverage", "feature-based"]


def each_in_its_own_order(made, k, workers, seed, **options):
    """The first worker gets the rows by rising value, so that m grows at each."""
    options |= {"one_pass": True, "polish": False, "sieve_workers": workers, "seed": seed}
    job = plan_job(k, made.objective, options)
    loaded = LoadedInput(job, made.data)
    job = with_sides_in_memory(job, loaded, reference=made.data)
    stream, rng = OnePass(job), np.random.default_rng(seed)
    rows = stream.admit(job, Rows.concat(loaded.blocks), ColumnUsage())
    orders = [sorted(range(made.n), key=lambda u: made.f([u]))]
    orders += [rng.permutation(made.n).tolist() for _ in range(1, workers)]
    for worker, order in zip(stream.workers, orders, strict=True):
        for part in np.array_split(order, 5):
            worker.take(job, rows.take(part))
    return job, stream, rows, orders


@pytest.mark.parametrize("workers", [2, 3, 20])
@pytest.mark.parametrize("name", NAMES)
def test_each_guess_ends_as_algorithm_2_does_on_its_workers_order(name, workers):
    made, k, ended = oracles.instance(name, 5, n=9), 2, []
    job, stream, rows, orders = each_in_its_own_order(made, k, workers, 0, p=0.4, grid_step=0.3)

    def partial(x, u):
        return oracles.derivative(made.f, x, u)

    for worker, order in zip(stream.workers, orders, strict=True):
        ours = as_dicts(supports_of([worker]), rows)
        literal = oracles.algorithm_2(made.f, partial, order, k, 0.4, job.search.parameters.c, 0.3)
        for exponent, x in ours.items():
            assert_same(x, literal[exponent])
        ended += ours
    assert sorted(ended) == sorted(literal)  # each guess, once


@pytest.mark.parametrize("name", NAMES)
def test_the_guarantee_holds_though_the_orders_differ(name):
    for seed in range(6):
        made, k = oracles.instance(name, seed, n=8), 1 + seed % 3
        runs = (each_in_its_own_order(made, k, 2 + seed % 3, own) for own in range(2))
        results = [stream.result(job) for job, stream, _, _ in runs]
        values = [made.f(each.picks.position.tolist()) for each in results]
        best, report = oracles.optimum(made.f, made.n, k), results[0].report
        assert report["guarantee"] == pytest.approx(1 / 4.2, abs=1e-4)
        assert np.mean(values) >= report["guarantee"] * best
        assert report["upper_bound"] >= best * (1 - 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "feature-based", "initial": [0, 1]},
        {"objective": "facility-location", "reference": clusters(40)},  # a few guesses
        {"objective": "feature-based", "tau": 5.0},
        {"goal": "representative", "effort": 0.02},
    ],
)
def test_on_one_order_the_number_of_workers_changes_nothing(options):
    x = clusters(700)
    one, three = (ss.select(x, 6, one_pass=True, sieve_workers=w, **options) for w in (1, 3))
    assert one.indices.tolist() == three.indices.tolist()
    assert one.report | {"rows_held": 0} == three.report | {"rows_held": 0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sieve_workers": 2}, "sieve_workers= needs one_pass=True"),
        ({"sieve_workers": 0, "one_pass": True}, "a whole number from 1 to 256, not 0"),
        ({"sieve_workers": 1.5, "one_pass": True}, "a whole number from 1 to 256, not 1.5"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(clusters(9), 2, "feature-based", **options)

"""The sieves against the paper's pseudocode, and the paper's lemmas."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from subsieve.routes.one_pass import OnePass
from subsieve.routes.sieve_worker import supports_of
from subsieve.routes.whole.sieving import final_supports
from subsieve.sieve import guesses, sieve
from subsieve.sieve.parameters import resolve
from tests import oracles
from tests.helpers import bound, clusters, pick


def as_dicts(supports, rows):
    """x by exponent, with rows by their number."""
    return {
        int(exponent): dict(zip(rows.position[rows.find(s.uids)].tolist(), s.weights, strict=True))
        for s in supports
        for exponent in s.exponents
    }


def assert_same(ours, theirs):
    assert list(ours) == list(theirs)
    assert list(ours.values()) == pytest.approx(list(theirs.values()))


def run_sieves(made, k, order, **options):
    parameters = resolve(**options)
    function, rows = bound(made, k, **options)
    best = max(made.f([u]) for u in range(made.n)) - made.f([])
    exponents = guesses.paper_range(parameters, k, made.f([]), best)
    first = sieve.Sieve(parameters, k, exponents, function.point())
    return parameters, rows, sieve.run(function, [first], pick(rows, order))


@pytest.mark.parametrize("name", oracles.INSTANCES)
def test_each_guess_ends_as_algorithm_1_does(name):
    made, k = oracles.instance(name, 3, n=9), 2
    function, _ = bound(made)
    options = {"p": 0.35, "grid_step": 0.25} | (
        {} if function.closed_form else {"samples": "theory"}
    )
    if not function.closed_form:
        options["grid_step"] = 0.02  # so many samples that they are as good as exact
    order = np.random.default_rng(0).permutation(9).tolist()
    parameters, rows, sieves = run_sieves(made, k, order, **options)
    ended = as_dicts([each.support() for each in sieves], rows)
    for exponent in list(ended)[:: max(len(ended) // 10, 1)]:
        tau = (1 + parameters.grid_step) ** exponent
        literal = oracles.algorithm_1(
            lambda x, u: oracles.derivative(made.f, x, u), order, k, 0.35, parameters.c, tau
        )
        assert_same(ended[exponent], literal)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["graph-cut", "facility-location"])
def test_priming_and_pruning_change_nothing(kind, seed):
    x = clusters(500, seed=seed)
    s = oracles.similarities(x.astype(float), "dot")
    cut = kind == "graph-cut"
    partial = oracles.graph_cut_partial(s, 1) if cut else oracles.facility_location_partial(s)
    job = plan_job(4 if cut else 12, f"{kind}(similarity=dot)", {"seed": seed, "polish": False})
    rows = Rows.concat(LoadedInput(job, x).blocks)
    run = BatchRun(job, [rows.take(slice(start, start + 100)) for start in range(0, 500, 100)])
    problem = run.summarize()
    sieved = run.sieve(problem, run.survey(problem))
    order = rows.in_order().position.tolist()
    assert 0 < sieved[0].sampled < 300
    assert sum(part.received for part in sieved) > 0
    for exponent, ours in as_dicts(final_supports(sieved), rows).items():
        literal = oracles.algorithm_1(
            partial, order, job.k, 0.1464, job.search.parameters.c, 1.05**exponent
        )
        assert_same(ours, literal)


def test_screening_bounds_the_derivative_from_above():
    function, rows = bound(oracles.Instance(clusters(300), ss.FacilityLocation(), None, 300))
    point = function.point()
    point.add(pick(rows, range(40)), np.full(40, 0.1464))
    rest = pick(rows, range(40, 300))
    exact = point.derivatives(rest)
    floor = np.quantile(exact, 0.9)
    screened = point.screen(rest, floor)
    assert (screened >= exact * (1 - 1e-5)).all() and (screened != exact).any()
    assert screened[screened >= floor] == pytest.approx(exact[exact >= floor])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("concave", oracles.CONCAVE)
def test_feature_based_screens_rows_to_the_right_side(concave, form):
    x = clusters(300, 12) * (clusters(300, 12, seed=1) > 0.3)
    function, rows = bound(oracles.Instance(form(x), ss.FeatureBased(concave=concave), None, 300))
    point, rest = function.point(), pick(rows, range(40, 300))
    point.add(pick(rows, range(40)), np.full(40, 0.1464))
    exact = point.derivatives(rest)
    floor, top = np.quantile(exact, [0.6, 0.8])
    screened = point.screen(rest, floor, top)
    assert np.clip(screened, floor, top) == pytest.approx(np.clip(exact, floor, top), rel=1e-5)
    assert (screened != exact)[exact < floor].mean() > 0.5


@pytest.mark.parametrize("batch", [1, 4, 100])
@pytest.mark.parametrize("name", ["graph-cut dot", "coverage", "own closed form"])
def test_one_pass_ends_as_algorithm_2_does_and_late_guesses_as_if_run_from_the_start(name, batch):
    made, k = oracles.instance(name, 5, n=12), 2
    job = plan_job(k, made.objective, {"p": 0.4, "grid_step": 0.3, "one_pass": True})
    loaded = LoadedInput(job, made.data)
    job = with_sides_in_memory(job, loaded, reference=made.data)
    order = sorted(range(12), key=lambda u: made.f([u]))  # m grows at every row
    rows, state = Rows.concat(loaded.blocks), OnePass(job)
    seen = set()
    for start in range(0, 12, batch):
        state.feed(job, pick(rows, order[start : start + batch]))
        seen |= {int(h) for each in supports_of(state.workers) for h in each.exponents}

    def partial(x, u):
        return oracles.derivative(made.f, x, u)

    ours = as_dicts(supports_of(state.workers), Rows.concat(state.workers[0].held))
    literal = oracles.algorithm_2(made.f, partial, order, k, 0.4, job.search.parameters.c, 0.3)
    assert ours.keys() == literal.keys()
    assert batch > 1 or seen > ours.keys()  # some guesses closed
    for exponent, x in ours.items():
        assert_same(x, literal[exponent])
        assert_same(
            x, oracles.algorithm_1(partial, order, k, 0.4, job.search.parameters.c, 1.3**exponent)
        )


@pytest.mark.parametrize("name", ["graph-cut dot", "max-cut directed", "feature-based", "coverage"])
def test_lemmas_on_the_shape_and_the_value_of_x(name):
    full = 0
    for seed in range(5):
        made, k, p = oracles.instance(name, seed, n=14), 2, 0.3
        parameters, rows, sieves = run_sieves(made, k, range(14), p=p)
        for support in (each.support() for each in sieves):
            assert (support.weights[:-1] == p).all()
            if not support.full:
                assert (support.weights == p).all() and support.weights.sum() < k
                continue
            full += 1
            x = as_dicts([support], rows)[int(support.exponents[-1])]
            assert sum(x.values()) == pytest.approx(k)
            assert oracles.extension(made.f, x) >= parameters.c * 1.05 ** support.exponents[-1]
    assert full


def test_identical_sieves_share_their_work():
    x = clusters(300)
    report = ss.select(x, 3, preset="polynomial", one_pass=True, reference=x).report
    guessed = sum(entry["guesses"] for entry in report["sieves"])
    assert guessed == pytest.approx(math.log(3 / report["parameters"]["c"]) / 1e-4, abs=5)
    assert len(report["sieves"]) < guessed / 20


@pytest.mark.parametrize("seed", range(10))
def test_one_pass_stays_within_the_space_bound(seed):
    rng = np.random.default_rng(seed)
    k, p, step = 2, 0.5, 0.5
    x = rng.random((400, 3)) * 1.04 ** np.arange(400)[:, None]  # rising, so every row is wanted
    stream = ss.Stream(k, ss.FeatureBased(), p=p, grid_step=step)
    for batch in np.array_split(x, 400 if seed % 2 else 37):
        stream.add(batch)
    report = stream.result().report
    sieves = 1 + (1 + math.log(k / report["parameters"]["c"])) / math.log(1 + step)
    assert k < report["rows_held"] <= sieves * math.ceil(k / p)


def test_kept_samples_estimate_the_derivative_whatever_the_batches():
    made = oracles.instance("revenue", 0, n=7)
    function, rows = bound(made, samples=4000)
    together, apart = function.point(), function.point()
    together.add(pick(rows, range(5)), np.full(5, 0.3))
    for u in range(5):
        apart.add(pick(rows, [u]), np.full(1, 0.3))
    exact = [oracles.derivative(made.f, dict.fromkeys(range(5), 0.3), u) for u in (5, 6)]
    estimate = together.derivatives(pick(rows, [5, 6]))
    assert estimate == pytest.approx(exact, abs=0.3)
    assert estimate == pytest.approx(apart.derivatives(pick(rows, [5, 6])))

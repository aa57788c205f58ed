"""The theorems and the bounds, against brute force."""

import math

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.sieve.parameters import resolve
from subsieve.sieve.sampling import theory_samples
from tests import oracles
from tests.helpers import clusters

PROVABLE = ["max-cut directed", "graph-cut dot", "coverage", "facility-location redundant"]
# The instances that get no guarantee under the default options, each with the report's reason.
NO_GUARANTEE = {
    **dict.fromkeys(
        ["graph-cut harsh", "utility", "distinct-utility", "dispersion", "dispersion sparse"],
        "cannot go negative",
    ),
    **dict.fromkeys(
        [
            *("saturated-coverage", "saturated-coverage rbf", "log-det", "log-det rbf"),
            *("revenue", "revenue directed", "mixture of networks", "own function"),
        ],
        "derivatives were estimated",
    ),
}


def reordered(made, order):
    """The same instance, arriving in this order."""
    if isinstance(made.data, dict):
        data = {name: [column[u] for u in order] for name, column in made.data.items()}
    else:
        data = (
            made.data[order][:, order] if hasattr(made.objective, "directed") else made.data[order]
        )
    return oracles.Instance(data, made.objective, lambda S: made.f([order[u] for u in S]), made.n)


def one_pass(made):
    return {"one_pass": True} | (
        {"reference": made.data} if made.objective.depends_on_all_rows() else {}
    )


def test_the_presets_have_the_published_constants():
    default, polynomial = resolve("default"), resolve("polynomial")
    assert (default.alpha, default.c) == pytest.approx((0.4142, 0.25), abs=5e-5)
    assert default.share / 1.05 == pytest.approx(1 / 4.2, abs=1e-4)
    assert polynomial.alpha == pytest.approx(0.460674, abs=1e-6) and polynomial.alpha < 0.460675
    assert 1 / 4.282 <= polynomial.share / 1.0001 < 1 / 4.281
    for epsilon in (1, 0.5, 0.01):
        exhaustive = resolve("exhaustive", epsilon=epsilon)
        assert 1 / (3 + epsilon) <= exhaustive.share / (1 + exhaustive.grid_step) < 0.5
    assert resolve(offline="random-greedy").alpha == 1 / math.e
    assert resolve(c=0.4).share == pytest.approx(0.4142 * 0.4536 / (0.4142 + 0.8536**2), abs=1e-4)


@pytest.mark.parametrize("preset", ["default", "polynomial", "exhaustive"])
@pytest.mark.parametrize("name", [*PROVABLE, "own closed form"])
def test_each_preset_meets_its_guarantee_without_polish(name, preset):
    for seed in range(6 if name == "own closed form" else 24):
        n, k = 7 + seed % 3, 1 + seed % 3
        made, options = oracles.instance(name, seed, n), {}
        if seed % 2:  # hostile orders: the best singletons last, or first
            order = sorted(range(n), key=lambda u: made.f([u]), reverse=seed % 4 == 1)
            made = reordered(made, order)
            options = one_pass(made)
        best = oracles.optimum(made.f, n, k)
        runs = [
            ss.select(made.data, k, made.objective, preset=preset, polish=False, seed=s, **options)
            for s in range(2)
        ]
        assert runs[0].guarantee >= 1 / 4.282  # the least that any preset promises
        assert np.mean([made.f(run.indices) for run in runs]) >= runs[0].guarantee * best
        for run in runs:
            assert run.value == run.report["sieve_value"]
            assert best <= run.upper_bound < math.inf and len(run) <= k


@pytest.mark.parametrize("offline", ["double-greedy", "random-greedy", "exact"])
def test_the_guarantee_holds_where_sieves_fill_up(offline):
    for seed in range(12):
        made = oracles.instance("max-cut directed", seed, 16)
        run = ss.select(made.data, 2, made.objective, p=0.45, offline=offline, polish=False)
        assert {entry["solver"] for entry in run.report["sieves"] if entry["norm"]} == {offline}
        assert any(entry["norm"] == 2 for entry in run.report["sieves"])
        assert made.f(run.indices) >= run.guarantee * oracles.optimum(made.f, 16, 2)


@pytest.mark.parametrize("name", oracles.INSTANCES)
def test_the_value_is_exact_and_the_bound_is_above_the_optimum(name):
    for seed in range(8):
        made, k = oracles.instance(name, seed, 9), 1 + seed
        options = {"p": 0.9, "effort": 0.001} if seed % 2 and "facility" not in name else {}
        options = (
            one_pass(made) if seed == 2 and "rbf" not in name and name != "mixture" else options
        )
        run = ss.select(made.data, k, made.objective, like=made.like, seed=seed, **options)
        best = oracles.optimum(made.f, 9, k)
        assert len(set(run.indices)) == len(run) <= k
        assert not run.report["value_is_estimate"]
        assert run.value == pytest.approx(made.f(run.indices), rel=1e-5, abs=1e-5)
        assert run.upper_bound is not None and best <= run.upper_bound < math.inf


@pytest.mark.parametrize("name", oracles.INSTANCES)
@pytest.mark.parametrize("streaming", [False, True])
def test_initial_rows_count_and_are_not_picked_again(name, streaming):
    made, initial = oracles.instance(name, 4, 9), [1, 6]
    options = {"one_pass": True} if streaming else {}
    if streaming and made.objective.depends_on_all_rows():
        options["reference"] = made.data
    run = ss.select(made.data, 3, made.objective, initial=initial, like=made.like, **options)
    best = oracles.optimum(lambda S: made.f([*initial, *S]), 9, 3)
    values = [made.f([*initial, *run.indices[:size]]) for size in range(len(run) + 1)]
    assert not set(run.indices) & set(initial)
    assert run.value == pytest.approx(values[-1], rel=1e-5)
    assert run.gains == pytest.approx(np.diff(values), abs=1e-5 * abs(best))
    assert best <= run.upper_bound < math.inf
    if name in NO_GUARANTEE:
        assert run.guarantee is None and NO_GUARANTEE[name] in run.report["guarantee_note"]
        assert run.value >= 0
    else:
        assert run.guarantee > 0 and run.value >= run.guarantee * best


@pytest.mark.parametrize("name", PROVABLE)
def test_algorithm_1_gives_c_tau_for_a_tau_up_to_the_optimum(name):
    for seed in range(10):
        made = oracles.instance(name, seed, 9)
        tau = oracles.optimum(made.f, 9, 3) * (1 - seed / 20)
        run = ss.select(made.data, 3, made.objective, tau=tau, polish=False)
        assert [entry["tau"] for entry in run.report["sieves"]] == [tau]
        assert made.f(run.indices) >= 0.25 * tau
        assert run.guarantee is None and "If τ is no more" in run.report["guarantee_note"]


def test_algorithm_3_with_the_papers_sample_count_meets_its_guarantee():
    assert theory_samples(1, 0.5, 0.5, 1) == math.ceil(4800 * 9 * 16 * math.log(160))
    for seed in range(8):
        made = oracles.instance("revenue directed", seed, 9)
        run = ss.select(made.data, 2, made.objective, p=0.4, samples="theory", polish=False)
        assert 0.1 < run.guarantee < resolve(p=0.4).paper_share / 1.05
        assert made.f(run.indices) >= run.guarantee * oracles.optimum(made.f, 9, 2)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("graph-cut harsh", {}, "negative"),
        ("utility", {}, "negative"),
        ("log-det", {}, "32 samples"),
        ("graph-cut", {"samples": 5}, "5 samples"),
        ("graph-cut", {"c": 0.9}, "no positive share"),
        ("graph-cut", {"exactly_k": True}, "--exactly-k"),
    ],
)
def test_no_guarantee_is_printed_without_a_proof(name, options, reason):
    made = oracles.instance(name, 0)
    report = ss.select(made.data, 7, made.objective, **options).report
    assert report["guarantee"] is None and reason in report["guarantee_note"]


@pytest.mark.parametrize("name", ["facility-location", "graph-cut rbf", "saturated-coverage"])
def test_an_estimated_objective_still_gets_its_exact_value(name):
    made = oracles.instance(name, 0, 700)
    run = ss.select(made.data, 4, made.objective, effort=0.05, initial=[3])
    assert run.report["parameters"]["reference_rows"] == (32 if name == "facility-location" else 52)
    assert run.value == pytest.approx(made.f([3, *run.indices]), rel=1e-6)
    assert run.gains[0] == pytest.approx(made.f([3, run.indices[0]]) - made.f([3]), rel=1e-4)
    assert made.f(oracles.plain_greedy(made.f, 700, 5)) <= run.upper_bound < math.inf
    if name == "facility-location":  # its sieves run on a stand-in
        assert "This very run reaches" in run.report["guarantee_note"]
        assert run.value >= run.guarantee * run.upper_bound
    else:
        reason = "cannot go negative" if name == "graph-cut rbf" else NO_GUARANTEE[name]
        assert run.guarantee is None and reason in run.report["guarantee_note"]


def test_the_bound_uses_the_gains_given_the_picks_on_all_rows():
    x = clusters(3000).astype(float) ** 4
    run = ss.select(x, 10, ss.FeatureBased(), effort=0.1)
    assert run.report["rows_pooled"] < 1000
    gains = np.delete(np.sqrt(x + x[run.indices].sum(axis=0)).sum(axis=1) - run.value, run.indices)
    assert run.value < run.upper_bound <= (run.value + np.sort(gains)[-10:].sum()) * (1 + 1e-5)


def test_the_papers_lower_bound_instance():
    """Until w arrives last, no algorithm can tell the rows u, which go with w, from the rows v."""
    k = 5

    def f(rows):
        kinds = rows["kind"].to_pylist()
        return k + kinds.count("u") if "w" in kinds else len(kinds)

    rows = pa.table({"kind": ["v"] * 100 + ["u"] * (k - 1) + ["w"]})
    objective = ss.SetFunction(f, nonnegative=True)
    streamed = ss.select(rows, k, objective, one_pass=True, samples=8, polish=False)
    assert streamed.value == k  # just over half of the optimum, which is the limit for one pass
    assert 2 * k - 1 <= streamed.upper_bound < math.inf
    assert ss.select(rows, k, objective, samples=8).value == 2 * k - 1


@pytest.mark.parametrize("options", [{}, {"one_pass": True}])
def test_greedy_and_sieve_streaming_fail_on_a_star_where_this_does_not(options):
    """The leaves point at the hub, and the hub, which comes first, has a slightly better edge."""
    k = 20
    edges = [(0, k + 1, 1.1)] + [(leaf, 0, 1.0) for leaf in range(1, k + 1)]

    def f(nodes):
        return sum(w for a, b, w in edges if a in nodes and b not in nodes)

    def sieve_streaming(tau):
        held = []
        for u in range(k + 2):
            if len(held) < k and f([*held, u]) - f(held) >= (tau / 2 - f(held)) / (k - len(held)):
                held.append(u)
        return f(held)

    assert f(oracles.plain_greedy(f, k + 2, k)) == 1.1
    assert max(sieve_streaming(1.05**h) for h in range(100)) == 1.1
    run = ss.select(edges, k, ss.MaxCut(directed=True), polish=False, **options)
    assert run.value == f(run.indices) >= k / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "exhaustive"}, r"10\^\d+ subsets of 1,600 rows.*lower k"),
        ({"samples": "theory"}, r"needs \d\.\d+e\+\d+ samples.*samples= a number"),
        ({"grid_step": 1e-9}, r"[\d,]+ guesses.*grid_step="),
        ({"preset": "polynomial", "one_pass": True}, r"[\d,]+ sieves of 417 rows"),
    ],
)
def test_a_run_that_cannot_finish_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(clusters(2000), 100, ss.FeatureBased(), **options)

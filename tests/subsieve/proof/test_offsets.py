"""Offsets, outliers and tiny scales on enough rows for samples, centres and partitions."""

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.base.moments import Moments
from subsieve.functions import bounds
from subsieve.geometry.distances import Anchors
from subsieve.geometry.similarity import Kernel
from subsieve.solve.farthest import farthest_first
from tests import oracles
from tests.helpers import DIGITS, bound, clusters, greedy

EPOCH_MS = 1.7e12
GRID = np.round(clusters(1500, 3).astype(np.float64) * 4096) / 4096  # a shift rounds nothing
SCORES = np.random.default_rng(0).random(len(GRID))
RBF = {
    "facility-location": {},
    "facility-location(gamma=30)": {"effort": 0.1},
    "facility-location(gamma=20)": {"partitions": 3, "weights": True},
    "facility-location(gamma=10)": {"standardize": True},
    "graph-cut": {"effort": 0.1},
    "saturated-coverage(saturation=0.01)": {"effort": 0.1},
    "log-det": {},
    "log-det(gamma=3)": {"one_pass": True, "samples": 2},
    "utility(score_column=s)": {"partitions": 2},
    "dispersion": {"effort": 0.1},
    "distinct-utility(score_column=s)": {"partitions": 3},
}


@pytest.mark.parametrize("objective", RBF)
def test_a_shifted_column_changes_nothing_under_rbf(objective):
    def run(x):
        data = {"x": x, "s": SCORES}
        extras = {"initial": {"x": x[:2], "s": SCORES[:2]}}
        if "one_pass" in RBF[objective]:
            extras["reference"] = {"x": x[::5], "s": SCORES[::5]}
        return ss.select(data, 12, objective, similarity="rbf", **extras, **RBF[objective])

    plain, shifted = run(GRID.astype(np.float32)), run(GRID + np.array([EPOCH_MS, 0, -48]))
    assert shifted.indices.tolist() == plain.indices.tolist()
    assert shifted.value == pytest.approx(plain.value, rel=1e-9)
    assert shifted.upper_bound == pytest.approx(plain.upper_bound, rel=1e-6)
    assert shifted.report["nearest"]["mean"] == pytest.approx(plain.report["nearest"]["mean"])
    assert shifted.report["initial_copies"] == 0


@pytest.mark.parametrize("scale", [2.0**-83, 2.0**48])
@pytest.mark.parametrize(
    ("objective", "power", "options"),
    [
        ("facility-location(similarity=rbf)", 0, {"partitions": 3}),
        ("facility-location(similarity=dot)", 2, {"effort": 0.1}),
        ("facility-location(similarity=dot)", 2, {"partitions": 3}),
        ("graph-cut(similarity=dot, redundancy=30)", 2, {}),
        ("saturated-coverage(similarity=dot, saturation=0.01)", 2, {"effort": 0.1}),
        ("feature-based", 0.5, {"effort": 0.1}),
    ],
)
def test_the_picks_are_as_good_at_any_scale(scale, objective, power, options):
    plain, scaled = (ss.select(GRID * each, 12, objective, **options) for each in (1, scale))
    assert scaled.value == pytest.approx(plain.value * scale**power, rel=2e-3, abs=0)
    assert scaled.upper_bound == pytest.approx(plain.upper_bound * scale**power, rel=0.02, abs=0)


@pytest.mark.parametrize("width", [2, 40])
@pytest.mark.parametrize("sparse", [False, True])
def test_distances_in_two_far_towns_beside_an_outlier(width, sparse):
    x = np.random.default_rng(0).random((60, width))
    x[:30, 0] += EPOCH_MS
    x[7] = 1e15
    squares, given = ((x[:, None] - x) ** 2).sum(axis=2)[:, ::3], sp.csr_array(x) if sparse else x
    kernel, anchors = Kernel("rbf", 0.5), Anchors(given[::3])
    assert kernel.matrix(given, given[::3]) == pytest.approx(np.exp(-squares / 2), rel=1e-5)
    assert kernel.nearest(given, given[::3])[1] == pytest.approx(np.exp(-squares.min(axis=1) / 2))
    assert anchors.nearest(given)[1] == pytest.approx(squares.min(axis=1), rel=1e-8)
    found = sum(len(rows) for rows, _, _ in anchors.within(given, width / 8))
    assert found == np.count_nonzero(squares < width / 8)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_moments_keep_a_small_spread_beside_an_offset(form):
    x = np.column_stack([GRID[:, 0] + EPOCH_MS, np.full(len(GRID), 0.1), GRID[:, 1] > 0.5])
    merged = Moments.of(form(x[:700])).merge(Moments.of(form(x[700:])))
    assert merged.squares / len(x) == pytest.approx(
        [GRID[:, 0].var(), 0, x[:, 2].var()], rel=1e-9, abs=0
    )


def test_equal_rows_standardize_to_zero():
    assert ss.select([[0.1, 0.1]] * 4, 1, ss.FacilityLocation(), standardize=True).value == 2


def test_a_goal_tells_close_epoch_times_apart():
    table = {"time": EPOCH_MS + np.arange(0, 900, 3.0), "place": np.full(300, 48.8566)}
    run = ss.select(table, 3, goal="representative", initial=[{"time": EPOCH_MS, "place": 48.8566}])
    assert len(run) == 3 and not run.report["warnings"] and not run.report["initial_copies"]


def test_cosine_takes_rows_that_are_too_short_for_float32():
    for form in (np.asarray, sp.csr_array):
        tiny, plain = (ss.select(form(GRID[:50] * each), 3) for each in (2.0**-200, 1))
        assert (tiny.indices.tolist(), tiny.value) == (plain.indices.tolist(), plain.value)


@pytest.mark.parametrize("options", [{}, {"one_pass": True}, {"partitions": 2}])
def test_the_copies_of_an_initial_row_are_counted(options):
    x = np.concatenate([GRID[:40], GRID[[0, 0, 1]]])
    run = ss.select(x, 43, ss.LogDet(), initial=x[:2], **options)
    assert (len(run), run.report["initial_rows"], run.report["initial_copies"]) == (38, 2, 3)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_an_initial_row_is_recognized_after_a_way_through_text(form):
    x = np.random.default_rng(0).random((20, 3)) + 40
    narrow = x.astype(np.float32)
    ways = [
        (x, np.nextafter(x, 0)),
        (x, narrow),
        (narrow, narrow.astype(str).astype(float)),
        (narrow.astype(float), narrow.astype(str).astype(float)),
    ]
    for data, read in ways:
        assert (
            len(ss.select(form(data), 20, "log-det", similarity="dot", initial=form(read[:5])))
            == 15
        )
    other = form(narrow[:5].astype(float) + 1e-7)
    assert len(ss.select(form(x), 20, "log-det", similarity="dot", initial=other)) == 20


@pytest.mark.parametrize("name", ["feature-based", "facility-location", "graph-cut"])
@pytest.mark.parametrize(("options", "share"), [({"one_pass": True}, 0.5), ({"polish": False}, 0)])
def test_the_sieves_add_to_many_initial_rows(name, options, share):
    x = np.loadtxt(DIGITS, delimiter=",", skiprows=1)[:900, 2:]
    given = {"initial": list(range(60)), "reference": x[::3]}
    own, best = ss.select(x, 10, name, **given, **options), ss.select(x, 10, name, **given)
    random = best.report["random_value"]
    assert own.value - random > share * (best.value - random) >= 0


def test_saturation_limits_are_exact_or_marked_as_estimates():
    x = np.random.default_rng(0).normal(size=(600, 8))
    s, objective = oracles.similarities(x, "rbf", 1), "saturated-coverage(saturation=0.002)"
    sure, unsure = (
        ss.select(x, 5, objective, similarity="rbf", gamma=1, effort=e) for e in (0.02, 0.01)
    )
    assert sure.report["parameters"]["reference_rows"] < 600
    assert sure.value == pytest.approx(oracles.saturated(s, sure.indices, 0.002), rel=1e-6)
    assert not sure.report["value_is_estimate"]
    assert unsure.report["value_is_estimate"] and unsure.report["lead_share"] is None


def test_a_guarantee_about_an_estimate_needs_the_runs_own_certificate():
    x = np.random.default_rng(0).normal(size=(600, 4))
    wide, narrow = (
        ss.select(x, 3, ss.GraphCut(similarity="rbf", gamma=g, redundancy=0), effort=0.05)
        for g in (None, 5)
    )
    assert wide.value >= wide.guarantee * wide.upper_bound
    assert narrow.guarantee is None and "an estimate" in narrow.report["guarantee_note"]


@pytest.mark.parametrize(
    ("data", "k", "objective", "message"),
    [
        ({"mass": GRID[:9, 0] * 1e-60}, 2, "feature-based", "column 'mass' are too small.*--stand"),
        ([(0, 1, 1e-60), (1, 2, 1e-60)], 1, "max-cut", "weights are too small"),
        ({"a": [1, 2], "s": [1e308, 1]}, 1, "utility(score_column=s)", "'s': is beyond the limit"),
        (
            {"a": GRID[:500, 0] / 4 + 1e13, "b": GRID[:500, 1] + 2e13},
            450,
            "log-det(similarity=dot)",
            "column 'b' is too large.*--standardize",
        ),
        (
            {"a": [9e14 + 0.125, 3e14 + 0.1, 1e-3, 2e-3], "b": [0, 0, 1e-3, 0]},
            3,
            "graph-cut(similarity=dot)",
            "column 'a' has several values.*--similarity cosine",
        ),
        (clusters(9, 40), 2, "dispersion(radius=1e-5)", "column 'vector'.*raise --radius"),
    ],
)
def test_a_range_that_cannot_be_computed_is_refused_by_name(data, k, objective, message):
    initial = {"initial": [0, 1]} if objective.startswith("graph-cut") else {}
    with pytest.raises(ss.InputError, match=message):
        ss.select(data, k, objective, **initial)


@pytest.mark.parametrize("name", ["log-det", "feature-based", "graph-cut", "facility-location"])
def test_no_search_spins_on_a_gain_that_is_not_a_number(name):
    function, rows = bound(oracles.instance(name, 0, 12))
    columns = {n: own * np.nan for n, own in rows.columns.items()}
    with np.errstate(invalid="ignore"):
        assert len(greedy(function, rows.adding(**columns), 4)) <= 4
        assert len(farthest_first(columns["x"], 4)[0]) == 4
    assert bounds.from_gains(1.0, np.array([np.nan, 2.0]), 1) == np.inf

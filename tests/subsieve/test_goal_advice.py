"""--lower-is-better, the warnings about goals, and the curve of distances that a page draws."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.command.options import flags
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from subsieve.report.projection import principal_plane
from subsieve.routes.batch import BatchRun
from tests.helpers import clusters

RNG = np.random.default_rng(0)
HITS = {"v": RNG.normal(size=(30, 16)), "distance": np.linspace(0.1, 2, 30)}


def codes(picked):
    return [warning["code"] for warning in picked.report["warnings"]]


def test_low_scores_may_come_first():
    best = {"goal": "best", "score_column": "distance"}
    assert codes(ss.select(HITS, 3, **best)) == ["scores_upside_down"]
    picked = ss.select(HITS, 3, lower_is_better=True, **best)
    assert picked.indices.tolist() == [0, 1, 2] and not codes(picked)
    assert "--lower-is-better" in (words := picked.report["parameters"]["goal_flags"])
    assert flags.COMMANDS["select"][1]().parse_args(words).lower_is_better
    twins = {"t": ["a", "a"], "s": [2, 1]}
    assert ss.select(twins, goal="distinct", score_column="s", lower_is_better=True).indices == [1]
    with pytest.raises(ss.InputError, match="needs score_column"):
        ss.select(twins, goal="distinct", lower_is_better=True)


def test_more_redundancy_points_to_the_radius():
    best = {"goal": "best", "score_column": "distance", "lower_is_better": True, "redundancy": 100}
    assert codes(ss.select(HITS, 3, **best)) == ["redundancy_unused"]
    assert "redundancy_unused" not in codes(ss.select(HITS, 3, radius=1.2, **best))


def test_lengths_that_the_cosine_would_disregard():
    x = RNG.random((200, 16)) * np.geomspace(0.1, 10, 200)[:, None]
    assert "uneven_lengths" in codes(ss.select(x, 5, goal="diverse"))
    assert "uneven_lengths" not in codes(ss.select(x, 5, goal="diverse", similarity="cosine"))
    assert "uneven_lengths" not in codes(ss.select(HITS["v"], 5, goal="diverse"))


def test_the_command_can_turn_scaling_off():
    parser = flags.COMMANDS["select"][1]()
    lines = [], ["--standardize"], ["--no-standardize"]
    assert [parser.parse_args(line).standardize for line in lines] == [None, True, False]


@pytest.mark.parametrize("partitions", [1, 4])
def test_the_curve_is_of_the_first_picks(partitions):
    x, job = (
        clusters(500, 8),
        plan_job(60, None, {"goal": "representative", "partitions": partitions}),
    )
    job = job.with_output(draws_page=True)
    result = BatchRun(job, (loaded := LoadedInput(job, x)).blocks, loaded.usage).run()
    curve, apart = result.examples.curve, cdist(x, x[result.picks.position], "cosine")
    expected = [apart[:, :size].min(axis=1).mean() for size in curve.sizes]
    assert curve.picks == pytest.approx(expected, rel=1e-4) and curve.sizes[-1] == 60
    assert curve.random[-1] == pytest.approx(result.report["nearest"]["random_mean"])
    assert (np.diff(curve.random[np.isfinite(curve.random)]) <= 0).all()


@pytest.mark.parametrize("outlier", [0.5, -100, 1e6])
@pytest.mark.parametrize("more", [{}, {"partitions": 3}, {"initial": [1, 2]}], ids=str)
def test_a_budget_is_filled_with_the_highest_scores(outlier, more):
    rng = np.random.default_rng(1)
    costs, scores = np.ceil(rng.lognormal(4, 1, 1500)), np.append(outlier, rng.random(1499))
    data = {"v": rng.normal(size=(1500, 32)), "c": costs, "s": scores}
    options = {"score_column": "s", "budget": 6000, "cost_column": "c", **more}
    picked, order = ss.select(data, goal="best", **options), np.argsort(-scores)
    top = np.setdiff1d(order[np.cumsum(costs[order]) <= 6000], more.get("initial", []))
    assert costs[np.intersect1d(picked.indices, top)].sum() > 0.9 * 6000
    assert 0.99 * 6000 < costs[picked.indices].sum() <= 6000 and picked.upper_bound >= picked.value
    spelled = picked.report["parameters"]["goal_flags"][1]
    again = ss.select(data, None, spelled, exactly_k=True, **options)
    assert again.value == pytest.approx(picked.value)


def test_a_few_outliers_do_not_turn_the_map():
    x = np.random.default_rng(0).normal(size=(500, 5)) * [3, 2, 0.1, 0.1, 0.1]
    x[:3, 4] = 1000
    keys = np.arange(500, dtype=np.uint64)
    basis = principal_plane(Rows(keys, keys, {"x": x - np.median(x, axis=0)}))
    assert np.abs(basis.axes[:2]).max(axis=1) == pytest.approx(1, abs=0.02)

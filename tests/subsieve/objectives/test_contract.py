"""What every objective must satisfy, against enumeration of all subsets."""

import pickle

import cloudpickle
import numpy as np
import pytest

from subsieve.functions.gradients import gradient_on
from subsieve.goals.registry import all_objectives
from tests import oracles
from tests.helpers import bound, pick

N = 6
OTHERS = {"herding": oracles.herding, "class-cover": oracles.class_cover}
NAMES = [*oracles.INSTANCES, *OTHERS]


def instance(name, seed):
    if name in OTHERS:
        return OTHERS[name](np.random.default_rng(seed), N)
    return oracles.instance(name, seed, n=N)


@pytest.fixture(params=[(name, seed) for name in NAMES for seed in (0, 1)], ids=str)
def case(request):
    made = instance(*request.param)
    scale = max(abs(made.f(subset)) for subset in oracles.subsets(range(N)))
    return made.f, *bound(made), 1e-5 * scale


def test_every_objective_has_an_instance():
    covered = {instance(name, 0).objective.name for name in NAMES}
    assert covered == {*all_objectives(), "mixture", "custom"}


def test_values_and_gains(case):
    f, function, rows, noise = case
    for subset in oracles.subsets(range(N)):
        point = function.at(pick(rows, subset))
        assert point.value() == pytest.approx(f(subset), abs=noise)
        others = [u for u in range(N) if u not in subset]
        gains = [f([*subset, u]) - f(subset) for u in others]
        assert function.gains(point, pick(rows, others)) == pytest.approx(gains, abs=noise)


def test_gains_in_order(case):
    f, function, rows, noise = case
    values = [f(range(size)) for size in range(N + 1)]
    plain = getattr(function, "inner", function)
    assert plain.exact_gains(rows) == pytest.approx(np.diff(values), abs=noise)


def test_extension_and_derivatives(case):
    f, function, rows, noise = case
    if not function.closed_form:  # the paper's own estimate, with enough samples to be exact
        function = type(function)(function.inner, 10**15, seed=0, fresh=True)
    x = dict(enumerate([0.1464, 0.9, 1.0, 0.3]))
    point = function.point()
    point.add(pick(rows, [0]), np.array([x[0]]))
    point = pickle.loads(cloudpickle.dumps(point))
    point.add(pick(rows, [1, 2, 3]), np.array([x[1], x[2], x[3]]))
    assert point.value() == pytest.approx(oracles.extension(f, x), abs=noise)
    outside = [oracles.derivative(f, x, u) for u in (4, 5)]
    assert point.derivatives(pick(rows, [4, 5])) == pytest.approx(outside, abs=noise)
    assert (point.at_least(pick(rows, [4, 5])) <= np.array(outside) + noise).all()
    gradient = gradient_on(function, pick(rows, list(x)))(np.array(list(x.values())))
    assert gradient == pytest.approx([oracles.derivative(f, x, u) for u in x], abs=noise)


def test_a_copy_is_independent(case):
    _, function, rows, _ = case
    for point in (function.chosen(), function.point()):
        point.add(pick(rows, [0, 1]), np.ones(2))
        before = point.value(), point.derivatives(pick(rows, [4, 5])).tolist()
        point.copy().add(pick(rows, [2, 3]), np.ones(2))
        assert (point.value(), point.derivatives(pick(rows, [4, 5])).tolist()) == before


def test_a_row_in_x_gains_no_more_than_it_would_outside(case):
    """Sieves accept runs of rows on this ground."""
    _, function, rows, noise = case
    if function.builtin:
        without, within = function.point(), function.point()
        without.add(pick(rows, [0, 1]), np.full(2, 0.4))
        within.add(pick(rows, [0, 1, 2]), np.full(3, 0.4))
        row = pick(rows, [2])
        assert within.derivatives(row) <= without.derivatives(row) + noise


def test_submodularity_and_claims(case):
    f, function, _, noise = case
    least = min(f([u]) - f([]) for u in range(N))
    for subset in oracles.subsets(range(N)):
        others = [u for u in range(N) if u not in subset]
        assert f(subset) <= function.ceiling(len(subset)) + noise
        assert f(subset) >= -noise or not function.stays_nonnegative(len(subset), least)
        for u in others:
            gain = f([*subset, u]) - f(subset)
            assert gain >= -noise or not function.monotone
            assert all(
                f([*subset, v, u]) - f([*subset, v]) <= gain + noise for v in others if v != u
            )


def test_interactions(case):
    f, function, rows, noise = case
    if function.quadratic:
        lost = [
            [(f([u]) + f([v]) - f([u, v]) - f([])) * (u != v) for v in range(N)] for u in range(N)
        ]
        assert function.interactions(rows) == pytest.approx(np.array(lost), abs=noise)

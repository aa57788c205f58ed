"""What every objective must satisfy, against enumeration of all subsets."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest

from subsieve.functions.gradients import gradient_on
from subsieve.goals.registry import all_objectives
from tests import oracles
from tests.helpers import bound, pick

N = 6
OTHERS = {
    "herding": oracles.herding,
    "class-cover": oracles.class_cover,
    "scored-cover": oracles.scored_cover,
}
NAMES = [*oracles.INSTANCES, *OTHERS]

# Some properties hold only for the objectives that claim them. The tests compare each claim with
# these lists, so that an objective cannot escape a check by dropping its claim.
USER_DEFINED = {"own function", "own closed form"}
QUADRATIC = {
    *("graph-cut", "graph-cut dot", "graph-cut rbf", "graph-cut sparse"),
    *("graph-cut mild", "graph-cut harsh", "max-cut", "max-cut directed"),
    *("utility", "distinct-utility", "dispersion", "dispersion sparse"),
}
NOT_MONOTONE = {
    *(QUADRATIC - {"graph-cut mild"}),
    *("facility-location redundant", "revenue", "revenue directed", "herding"),
    *("mixture", "mixture of networks", "own closed form"),
}
NO_CEILING = {
    *("feature-based", "feature-based log1p", "feature-based saturate", "coverage"),
    *("utility", "distinct-utility", "dispersion", "dispersion sparse"),
    *("revenue", "revenue directed", "mixture", "mixture of networks", *USER_DEFINED),
}
# For objectives that may go negative: the smallest size of a set at which they may.
MAY_BE_NEGATIVE_FROM = {
    "graph-cut harsh": 0,
    "utility": 0,
    "distinct-utility": 0,
    "dispersion": 0,
    "dispersion sparse": 0,
    "herding": 4,
}


def instance(name, seed):
    if name in OTHERS:
        return OTHERS[name](np.random.default_rng(seed), N)
    return oracles.instance(name, seed, n=N)


@pytest.fixture(params=[(name, seed) for name in NAMES for seed in (0, 1)], ids=str)
def name_and_seed(request):
    return request.param


@pytest.fixture
def name(name_and_seed):
    return name_and_seed[0]


@pytest.fixture
def case(name_and_seed):
    made = instance(*name_and_seed)
    scale = max(abs(made.f(subset)) for subset in oracles.subsets(range(N)))
    return made.f, *bound(made), 1e-5 * scale


def test_every_objective_has_an_instance():
    covered = {instance(name, 0).objective.name for name in NAMES}
    assert covered == {*all_objectives(), "mixture", "custom"}


def test_the_lists_of_claims_name_only_instances():
    assert {*QUADRATIC, *NOT_MONOTONE, *NO_CEILING, *MAY_BE_NEGATIVE_FROM} <= set(NAMES)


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


def test_a_row_in_x_gains_no_more_than_it_would_outside(name, case):
    """A sieve relies on this property when it accepts several rows at once."""
    _, function, rows, noise = case
    assert function.builtin == (name not in USER_DEFINED)
    if name in USER_DEFINED:  # A user's function need not have it, so sieves must not rely on it.
        assert not function.in_runs(function.point())
        return
    for u in range(2, N):
        without, within = function.point(), function.point()
        without.add(pick(rows, [0, 1]), np.full(2, 0.4))
        within.add(pick(rows, [0, 1, u]), np.full(3, 0.4))
        row = pick(rows, [u])
        assert within.derivatives(row) <= without.derivatives(row) + noise


def test_submodularity_and_claims(name, case):
    f, function, _, noise = case
    least = min(f([u]) - f([]) for u in range(N))
    assert function.monotone == (name not in NOT_MONOTONE)
    for subset in oracles.subsets(range(N)):
        others = [u for u in range(N) if u not in subset]
        ceiling = function.ceiling(len(subset))
        assert math.isfinite(ceiling) == (name not in NO_CEILING)
        assert f(subset) <= ceiling + noise
        nonnegative = len(subset) < MAY_BE_NEGATIVE_FROM.get(name, math.inf)
        assert function.stays_nonnegative(len(subset), least) == nonnegative
        assert f(subset) >= -noise or not nonnegative
        for u in others:
            gain = f([*subset, u]) - f(subset)
            assert gain >= -noise or name in NOT_MONOTONE
            assert all(
                f([*subset, v, u]) - f([*subset, v]) <= gain + noise for v in others if v != u
            )


def test_interactions(name, case):
    f, function, rows, noise = case
    assert function.quadratic == (name in QUADRATIC)
    if name not in QUADRATIC:
        with pytest.raises(NotImplementedError):
            function.interactions(rows)
        return
    lost = np.array(
        [[(f([u]) + f([v]) - f([u, v]) - f([])) * (u != v) for v in range(N)] for u in range(N)]
    )
    assert lost.max() > noise, "no two rows interact, so a matrix of zeros would pass"
    assert function.interactions(rows) == pytest.approx(lost, abs=noise)

"""The search that assigns units to parts, against brute force."""

import itertools

import numpy as np
import pytest

from subsieve.base import sparse as sp
from subsieve.solve.parts.assign import SearchSettings, assign
from subsieve.solve.parts.search import WindowProblem, best_parts
from subsieve.solve.parts.targets import PartTargets
from subsieve.solve.parts.units import Units
from subsieve.solve.parts.windows import windows_of

SHARES = np.array([0.5, 0.3, 0.2])


def window(seed, count):
    """A problem, and the error of an assignment straight from the vectors."""
    rng = np.random.default_rng(seed)
    vectors, excess = rng.standard_normal((count, 4)), rng.standard_normal((3, 4))
    sizes = rng.integers(1, 6, count) * 1.0
    room = SHARES * sizes.sum()

    def error(parts):
        members = np.array(parts) == np.arange(3)[:, None]
        errors = excess + (members - SHARES[:, None]) @ vectors
        overflow = (members @ sizes - room).clip(min=0)
        return ((errors**2).sum(axis=1) + 0.5 * overflow**2) @ (1 / SHARES)

    arrays = vectors @ vectors.T, excess @ vectors.T, SHARES, 1 / SHARES, sizes, room
    return WindowProblem(*arrays, 0.5), error


@pytest.mark.parametrize("seed", range(5))
def test_a_few_units_get_the_best_assignment(seed):
    problem, error = window(seed, 7)
    best = min(map(error, itertools.product(range(3), repeat=7)))
    assert error(best_parts(problem, 128, np.random.default_rng(0))) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(3))
def test_no_move_or_swap_improves_the_result(seed):
    problem, error = window(seed, 30)
    parts = best_parts(problem, 1, np.random.default_rng(0))
    for u, v in itertools.combinations(range(30), 2):
        swapped, moved = parts.copy(), parts.copy()
        swapped[[u, v]], moved[u] = parts[[v, u]], v % 3
        assert min(error(swapped), error(moved)) > error(parts) - 1e-3


def units(sizes, classes, seed=0):
    points = np.random.default_rng(seed).standard_normal((len(sizes), 3), np.float32)
    counts = sp.csr_array((sizes * 1.0, (np.arange(len(sizes)), classes)))
    return Units(np.arange(len(sizes)), sizes, counts, points * sizes[:, None].astype("f4"), points)


def test_the_excess_is_what_the_parts_got_beyond_their_shares():
    rng = np.random.default_rng(0)
    given = units(rng.zipf(2.5, 500).clip(max=9), rng.integers(4, size=500))
    targets = PartTargets.of(SHARES, given.sizes.sum(), given.class_counts.sum(axis=0))
    parts, excess = assign(given, targets, SearchSettings(64, 1, 0))
    signs = (parts == np.arange(3)[:, None]) - SHARES[:, None]
    totals = given.sizes, given.class_counts.toarray(), given.features
    for found, total in zip(excess, totals, strict=True):
        assert found == pytest.approx(signs @ total, abs=1e-3)
    assert np.abs(excess.sizes).max() < 1 and np.abs(excess.class_counts).max() < 1.5


def test_windows_hold_every_unit_once_with_the_largest_first():
    sizes = np.random.default_rng(0).zipf(3, 1000)
    windows = list(windows_of(units(sizes, sizes * 0), 100))
    order = np.concatenate(windows)
    assert sorted(order) == list(range(1000)) and max(map(len, windows)) <= 100
    assert (np.diff(sizes[order]) <= 0).all()


def test_the_targets_fill_what_a_large_unit_leaves():
    targets = PartTargets.of(np.array([0.5, 0.5]), 100, np.array([40.0, 60.0]))
    large = units(np.array([15, 5]), np.array([0, 1]))
    left = targets.after(large, np.array([0, 1])).class_shares * [25, 55]
    assert left == pytest.approx(np.array([[5, 30], [20, 25]]))

import functools

import numpy as np
import pytest

from subsieve.geometry.similarity import Kernel
from subsieve.goals.training.ridge import NormalEquations, Nystrom

RNG = np.random.default_rng(0)
X, LABELS = RNG.normal(size=(40, 5)), RNG.integers(3, size=40)


def scores_without(row, rows):
    others = [each for each in rows if each != row]
    x, y = X[others], np.eye(3)[LABELS[others]]
    return X[row] @ np.linalg.solve(x.T @ x + 0.03 * np.eye(5), x.T @ y)


@pytest.mark.parametrize("step", [1, 4, 30])
def test_held_out_scores_are_those_of_a_fit_without_the_row(step):
    parts = (np.arange(start, min(start + step, 30)) for start in range(0, 30, step))
    merged = functools.reduce(
        NormalEquations.merge, (NormalEquations.of(X[p], LABELS[p], 3) for p in parts)
    )
    scores = merged.solved(0.03).held_out(X, LABELS, np.arange(40) < 30)
    assert scores == pytest.approx(np.array([scores_without(i, range(30)) for i in range(40)]))


def test_the_features_of_the_landmarks_give_the_kernel():
    features = Nystrom.of(Kernel("rbf", 0.3), X)(X)
    kernel = np.exp(-0.3 * ((X[:, None] - X) ** 2).sum(axis=2))
    assert features @ features.T == pytest.approx(kernel, abs=1e-3)

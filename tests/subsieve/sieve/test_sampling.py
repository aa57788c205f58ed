"""Sieves on kept samples, with all their short cuts, against the paper's pseudocode."""

import numpy as np
import pytest

from subsieve.base.hashing import mix, seeded
from subsieve.sieve import guesses, sampling, sieve
from subsieve.sieve.parameters import resolve
from tests import oracles
from tests.helpers import bound


@pytest.mark.parametrize("name", ["log-det", "log-det rbf", "saturated-coverage", "revenue"])
@pytest.mark.parametrize("most_whole", [0, 512])
def test_each_guess_ends_as_algorithm_1_does_on_the_samples(name, most_whole, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_WHOLE", most_whole)
    made, k, parameters = oracles.instance(name, 0, 40), 3, resolve(grid_step=0.5)
    function, rows = bound(made, samples=8)
    coins = mix(seeded(np.arange(8), function.seed)[:, None] ^ rows.key) / 2.0**64

    def partial(x, u):
        sets = ([v for v in x if coin[v] <= x[v]] for coin in coins)
        return np.mean([made.f([*each, u]) - made.f(each) for each in sets])

    exponents = guesses.paper_range(parameters, k, 0, max(made.f([u]) for u in range(40)))
    start = sieve.Sieve(parameters, k, exponents, function.point())
    for each in sieve.run(function, [start], rows):
        for tau in guesses.taus(parameters, each.exponents):
            x = oracles.algorithm_1(partial, range(40), k, parameters.p, parameters.c, tau)
            assert rows.find(each.uids).tolist() == list(x)

"""Set cover and its candidates, against slow versions that look at everything."""

import functools
import itertools

import numpy as np
import pytest

from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from subsieve.routes.cover import candidates
from subsieve.routes.cover.candidates import CoverCandidates
from subsieve.solve.set_cover import greedy_cover, without_redundant
from tests.subsieve.cover.orders import COVER, FEATURES, orders


def slow_greedy(sets, costs, wanted):
    left, chosen = set(wanted), []
    while useful := [(i, len(left & s)) for i, s in enumerate(sets) if left & s]:
        chosen.append(min(useful, key=lambda pair: (costs[pair[0]] / pair[1], -pair[1]))[0])
        left -= sets[chosen[-1]]
    return chosen


@pytest.mark.parametrize("seed", range(20))
def test_greedy_equals_a_slow_greedy_and_keeps_no_needless_set(seed):
    rng = np.random.default_rng(seed)
    sets = [set(rng.integers(25, size=rng.integers(1, 7)).tolist()) for _ in range(30)]
    costs, wanted = (rng.integers(4, size=30) * (seed % 2)).tolist(), set(range(20))
    chosen = greedy_cover(sets, costs, wanted)
    assert chosen == slow_greedy(sets, costs, wanted)

    def covered(indexes):
        return wanted & set().union(*(sets[i] for i in indexes))

    kept = without_redundant(sets, chosen, wanted)
    assert covered(kept) == covered(range(30))
    assert all(
        covered(less) < covered(kept) for less in itertools.combinations(kept, len(kept) - 1)
    )


@pytest.mark.parametrize("options", [{}, {"balance": "late"}, {"budget": 9, "cost_column": "cost"}])
def test_candidates_are_few_and_do_not_depend_on_the_blocks(options, monkeypatch):
    monkeypatch.setattr(candidates, "_ROWS_IN_ALL", 70)
    job = plan_job(20, None, {"cover": COVER, "columns": FEATURES, **options})
    (rows,) = LoadedInput(job, orders(600)).blocks
    at_once = CoverCandidates.of(job, {}, rows)
    pieces = np.array_split(np.random.default_rng(0).permutation(600), 13)
    parts = [CoverCandidates.of(job, {}, rows.take(piece)) for piece in pieces]
    merged = functools.reduce(CoverCandidates.merge, parts)
    assert merged.rows.position.tolist() == at_once.rows.position.tolist()
    assert len(merged.rows) <= 70 and merged.row_count == 600

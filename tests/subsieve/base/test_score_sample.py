"""The sample of scores gives ranks, and finds the rows that may have the top scores."""

import functools

import numpy as np
import pytest

from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.base.score_sample import ScoreSample


def scored(scores, ids=None):
    positions = np.arange(len(scores), dtype=np.uint64)
    keys = mix(positions if ids is None else ids.astype(np.uint64))
    return Rows(keys, positions, {"score": np.asarray(scores, float)})


def test_equal_scores_share_their_mean_rank():
    scores, ranks = ScoreSample.of(scored([5, 1, 5, 9, 5])).ranks()
    assert (scores.tolist(), ranks.tolist()) == ([1, 5, 9], [0, 0.5, 1])


@pytest.mark.parametrize("ids", [50000, 40])
def test_the_ranks_do_not_depend_on_the_blocks(ids):
    rows = scored(np.random.default_rng(0).random(50000), np.arange(50000) % ids)
    parts = [ScoreSample.of(rows.take(slice(at, at + 10000))) for at in range(40000, -1, -10000)]
    scores, ranks = functools.reduce(ScoreSample.merge, parts).ranks()
    assert np.array_equal([scores, ranks], ScoreSample.of(rows).ranks())
    assert scores[[0, -1]].tolist() == [rows["score"].min(), rows["score"].max()]
    assert ranks == pytest.approx(scores, abs=0.02)


@pytest.mark.parametrize("values", [1, 3, 10**9])
@pytest.mark.parametrize("count", [1, 500, 10000])
def test_few_rows_may_be_top_and_all_top_rows_are_among_them(values, count):
    rows = scored(np.random.default_rng(0).integers(values, size=100000))
    mask = ScoreSample.of(rows).may_be_top(rows, count, len(rows))
    assert mask[np.lexsort((rows.key, -rows["score"]))[:count]].all()
    assert mask.sum() < 1.5 * count + 800

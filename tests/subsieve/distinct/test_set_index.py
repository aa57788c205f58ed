"""The index of sets: its answers against plain sets, and its work on templated text."""

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.geometry import shingles
from subsieve.geometry.jaccard import SetIndex
from subsieve.routes.distinct import matcher, templates
from tests.subsieve.distinct import slow

ROWS = {
    "template": [(text,) for text in slow.templated(300)],
    "documents": [(text,) for text in slow.documents(200)],
    "columns": slow.questions(200),
}


def columns_of(rows, shingling=shingles.OF_TEXT):
    return [shingling(pa.array(texts)) for texts in zip(*rows, strict=True)]


@pytest.fixture(scope="module", params=ROWS)
def case(request):
    return ROWS[request.param], slow.lowest_jaccards(ROWS[request.param])


@pytest.mark.parametrize("limit", [0, 0.5, 0.75, 0.8, 0.95, 1])
def test_the_first_of_the_most_similar_rows_is_found(case, limit):
    rows, similar = case
    index, ignored = SetIndex(columns_of(rows[:120]), limit, limit), np.arange(120) % 9 == 0
    index.keep_in_order(np.ones(120, bool), ignored)
    found, top = index.nearest(columns_of(rows), np.zeros(len(rows), bool))
    similar = similar[:, :120] * ~ignored
    matched = similar.max(axis=1) > limit
    assert found.tolist() == np.where(matched, similar.argmax(axis=1), -1).tolist()
    assert top[matched].tolist() == similar.max(axis=1)[matched].tolist()


@pytest.mark.parametrize("limit", [0.5, 0.8, 0.9])
@pytest.mark.parametrize("reach", [1, 0.6])
def test_rows_are_kept_as_they_are_one_by_one_with_or_without_near_misses(case, limit, reach):
    rows, similar = case
    numbers = np.arange(len(rows))
    index = SetIndex(columns_of(rows), limit, reach * limit)
    found, top = index.keep_in_order(numbers < 5, numbers < 0)
    kept = [*range(5), *slow.one_by_one(similar, limit, numbers, range(5))]
    assert np.flatnonzero(top <= limit).tolist() == kept
    earlier = similar * np.isin(numbers, kept) * (numbers < numbers[:, None])
    assert found[top > limit].tolist() == earlier.argmax(axis=1)[top > limit].tolist()
    assert top[found >= 0].tolist() == similar[numbers, found][found >= 0].tolist()
    assert ((found >= 0) == (earlier.max(axis=1) > reach * limit))[5:].all()


def words(rng, count):
    return " ".join(map(str, rng.integers(10**9, size=count)))


SHARED = " ".join(f"w{i}" for i in range(70))
GROWING = {
    "prefix": lambda rng: (f"{SHARED} {words(rng, 10)}",),
    "suffix": lambda rng: (f"{words(rng, rng.integers(9, 30))} {SHARED}",),
    "one passage": lambda rng: (SHARED, words(rng, 6)),
    "one question": lambda rng: (words(rng, 70), "What is it about?"),
    "either": lambda rng: (SHARED, words(rng, 6))[:: rng.choice([1, -1])],
}


@pytest.mark.parametrize("name", GROWING)
@pytest.mark.parametrize("floor", [0.8, 0.48])
def test_the_work_for_a_row_does_not_grow_with_the_rows_that_share_its_template(name, floor):
    rng, steps = np.random.default_rng(0), []
    rows = [GROWING[name](rng) for _ in range(2000)]
    for count in (200, 2000):
        index = SetIndex(columns_of(rows[:count]), 0.8, floor)
        index.keep_in_order(np.zeros(count, bool), np.zeros(count, bool))
        steps.append(index.steps / count)
    assert steps[1] <= 1.5 * steps[0] + 5


def test_templated_texts_are_compared_in_all_pairs_while_that_is_affordable(monkeypatch):
    monkeypatch.setattr(matcher, "_MOST_TEXTS", 200)
    texts = [text for (text,) in ROWS["template"]]
    picked = ss.select(texts, goal="distinct")
    assert picked.report["duplicates"]["proved"]
    assert picked.indices.tolist() == slow.one_by_one(slow.jaccards(texts), 0.8, range(300))
    assert not ss.select(slow.documents(300), goal="distinct").report["duplicates"]["proved"]
    monkeypatch.setattr(templates, "_STEPS_PER_ROW", 1)
    assert not ss.select(texts, goal="distinct").report["duplicates"]["proved"]

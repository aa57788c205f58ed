"""Which rows a split keeps together."""

import uuid

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.base.joined_text import join_columns
from subsieve.base.rows import Rows
from subsieve.geometry import shingles
from subsieve.geometry.match_rules import VectorMatchRule
from subsieve.geometry.similarity import Kernel
from subsieve.geometry.text_match_rules import WordMatchRule
from subsieve.routes.distinct import matcher
from tests import pictures
from tests.subsieve.split.tables import (
    HALVES,
    act_large,
    chained_texts,
    codes,
    components,
    is_whole,
    message,
    visits,
)
from tests.tables import bag_of_words


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("limit", [0.0, 0.3, 0.6])
def test_texts_are_joined_as_the_full_matrix_joins_them(columns, limit):
    rng = np.random.default_rng(columns)
    words = rng.integers(4 + 3 * (limit == 0), size=(columns, 300, 9)).astype(str)
    cells = [[" ".join(row[: rng.integers(10)]) for row in column] for column in words]
    joined = join_columns([pa.array(column, pa.large_string()) for column in cells])
    rule = WordMatchRule("t", limit, False, shingles.OF_TEXT)
    x = rule.features(Rows(columns={"t": pa.table({"text": joined})}))
    expected = components(rule.above(x, x))
    assert rule.components(x).tolist() == expected.tolist()
    assert len(set(expected)) < 300 or columns > 1


def test_vectors_are_joined_as_the_full_matrix_joins_them():
    x = np.random.default_rng(0).standard_normal((1500, 4))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    rule = VectorMatchRule("x", 0.985, False, Kernel("cosine"), True)
    found, expected = rule.components(x.astype(np.float32)), components(x @ x.T > 0.985)
    assert is_whole(found, expected) and is_whole(expected, found) and np.bincount(found).max() > 9


@pytest.mark.parametrize("large", [False, True])
def test_a_value_in_any_column_joins_rows_and_chains_count(large, monkeypatch):
    if large:
        act_large(monkeypatch)
    rng = np.random.default_rng(0)
    users, items = rng.integers(3000, size=(2, 1500))
    table = {"user": users, "item": items, "x": rng.random(1500)}
    result = ss.split(table, folds=4, keep_together=["user", "item"])
    expected = components((users[:, None] == users) | (items[:, None] == items))
    assert is_whole(expected, result.parts)
    assert result.report["units"]["count"] == len(set(expected))
    assert result.report["units"]["largest"][0]["rows"] == np.bincount(expected).max()
    assert [part["rows"] for part in result.report["parts"]] == [375] * 4


@pytest.mark.parametrize(
    ("cells", "units", "empty"),
    [
        (["a", None, "", " ", "NA", "nan", "a ", "A"], 7, 5),
        (["12", "12.0", " 12", "012", "1.50", "1.5", "True", "true"], 4, 0),
        ([1.0, np.nan, np.nan, 1.0, 2.0**60, 2.0**60, 0.5, -0.0], 6, 2),
        ([2**62, 2**62 + 1, 2**62, None, None, 1, 2, 3], 7, 2),
        ([["a", "b"], ["b", "c"], ["c"], [], None, [None], ["d"], ["d", "d"]], 5, 3),
        ([uuid.UUID(int=number % 4).bytes for number in range(8)], 4, 0),
        (pa.array(list("aabbccdd")).dictionary_encode(), 4, 0),
        (np.arange(8).astype("datetime64[D]").astype("datetime64[W]").astype("M8[s]"), 2, 0),
    ],
)
def test_equal_values_join_and_empty_ones_do_not(cells, units, empty):
    table = pa.table({"key": cells, "x": np.arange(8) ** 2})
    result = ss.split(table, HALVES, keep_together="key")
    assert result.report["units"]["count"] == units
    assert result.report["units"]["empty_values"] == {"key": empty}
    assert ("empty_keep_together" in codes(result)) == bool(empty)


def test_texts_are_matched_by_default_and_chains_stay_whole():
    texts, chains = chained_texts()
    result = ss.split(texts, folds=5, embedder=bag_of_words, match="words")
    assert is_whole(chains, result.parts) and result.report["units"]["count"] == 20
    assert result.report["matching"]["proved"] and result[0] == result["0"] and len(result[0]) == 16
    assert ss.split(texts, folds=5, embedder=bag_of_words).report["matching"]["match"] == "meaning"


def test_hashing_keeps_near_copies_and_a_very_large_cluster_together(monkeypatch):
    act_large(monkeypatch)
    monkeypatch.setattr(matcher, "_PRODUCTS", 32 * 100**2)
    rng = np.random.default_rng(0)
    groups = np.concatenate([np.zeros(700, int), np.ones(300, int), 2 + np.arange(2000) // 2])
    noise = 0.03 * rng.standard_normal((3000, 32)) * (groups != 1)[:, None]
    result = ss.split(rng.standard_normal((1002, 32))[groups] + noise, folds=3, match="meaning")
    assert is_whole(groups, result.parts) and result.report["units"]["count"] == 1002
    assert not result.report["matching"]["proved"] and "No pair that was found" in repr(result)


def test_records_are_matched_only_on_request_and_blank_ones_never():
    names = ["".join(row) for row in np.random.default_rng(0).choice(list("abcdefgh"), (30, 20))]
    table = {"name": [*names, *(name + "x" for name in names), "", "", ""]}
    assert ss.split(table, HALVES).report["matching"] is None
    result = ss.split(table, HALVES, match="words", columns="name")
    assert result.report["units"]["count"] == 33
    assert (result.parts[:30] == result.parts[30:60]).all()


def test_copies_of_an_image_stay_together():
    images = [pictures.picture(number % 6, 32 + 16 * (number // 6)) for number in range(18)]
    result = ss.split(images, folds=3)
    assert is_whole(np.arange(18) % 6, result.parts) and result.report["units"]["count"] == 6
    assert result[0][0] in images and "data:image/" in result._html()


def test_a_unit_that_is_too_large_is_named_and_the_rest_is_even():
    table = {"site": ["big"] * 50 + [f"s{n}" for n in range(60)], "x": np.arange(110) % 7}
    result = ss.split(table, folds=4, keep_together="site")
    assert sorted(part["rows"] for part in result.report["parts"]) == [20, 20, 20, 50]
    assert "the unit with site = 'big' has 50 rows" in message(result, "uneven_parts")


def test_large_units_leave_room_for_the_small_ones(monkeypatch):
    act_large(monkeypatch)
    sites = np.concatenate([np.repeat(np.arange(5), 120), 5 + np.arange(400)])
    table = {"site": sites, "x": np.random.default_rng(0).random(1000)}
    result = ss.split(table, "a=80%,b=10%,c=10%", keep_together="site")
    assert [part["rows"] for part in result.report["parts"]] == [800, 100, 100]


def test_every_part_gets_a_unit_or_the_run_says_why_not():
    table = visits(30, 3)
    result = ss.split(table, {"a": 0.98, "b": 0.01, "c": 0.01}, keep_together="patient")
    assert [part["units"] for part in result.report["parts"]] == [1, 1, 1]
    with pytest.raises(ss.InputError, match=r"form only 3 units.*value of 'patient'"):
        ss.split(table, folds=5, keep_together="patient")
    with pytest.raises(ss.InputError, match="5 parts from only 3 rows"):
        ss.split(table[:3], folds=5)
    with pytest.raises(ss.InputError, match="no rows to split"):
        ss.split(table[:0], folds=5)

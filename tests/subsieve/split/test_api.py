"""`subsieve.split` on data in memory: its arguments, its result and its page."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

import subsieve as ss
from tests.subsieve.split.tables import HALVES, THREE, visits

TABLE = visits(120, 30)
X = np.random.default_rng(0).random((40, 6))


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table,
        lambda table: table.to_pandas(),
        lambda table: table.to_pylist(),
        pl.from_arrow,
    ],
)
def test_a_part_comes_back_in_the_inputs_type_with_the_same_rows(convert):
    data = convert(TABLE)
    result = ss.split(data, THREE, keep_together="patient")
    assert result.parts.tolist() == ss.split(TABLE, THREE, keep_together="patient").parts.tolist()
    assert list(result) == list(THREE) and type(result["test"]) is type(data)
    assert len(result["test"]) == np.count_nonzero(result.parts == "test")


def test_matrices_and_lazy_frames_are_split_too():
    result = ss.split(X, HALVES)
    assert (result["test"] == X[result.parts == "test"]).all()
    assert ss.split(scipy.sparse.csr_array(X), HALVES)["test"].shape == (20, 6)
    assert isinstance(ss.split(pl.from_arrow(TABLE).lazy(), HALVES)["test"], pl.DataFrame)


def test_arrays_may_stand_for_columns_as_in_scikit_learn():
    groups, y = [f"g{n // 2}" for n in range(40)], pd.Series(np.arange(40) // 2 % 2)
    result = ss.split(X, folds=5, keep_together=groups, stratify=y)
    folds = list(result.folds())
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(40))
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(40)) and y[test].sum() == 4
        assert not {groups[i] for i in train} & {groups[i] for i in test}


def test_the_parts_follow_the_seed_and_not_the_order_of_the_rows():
    order = np.random.default_rng(0).permutation(len(TABLE))
    parts = ss.split(TABLE, THREE).parts
    assert (ss.split(TABLE.take(order), THREE).parts == parts[order]).all()
    assert (ss.split(TABLE, THREE, seed=1).parts != parts).any()


def test_a_table_with_nothing_to_balance_is_still_split():
    result = ss.split(TABLE.select(["patient"]), HALVES, keep_together="patient")
    assert len(result["test"]) == 60 and "No column could be balanced" in repr(result)
    assert len(ss.split({"x": [1] * 10}, HALVES)["test"]) == 5


@pytest.mark.parametrize(
    "parts", ["a=75%, b=25%", "a=.75,b=0.25", "a=75,b=25", {"a": "75%", "b": 0.25}]
)
def test_shares_may_be_written_in_several_ways(parts):
    assert len(ss.split(X, parts)["b"]) == 10


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "give either parts="),
        ({"parts": HALVES, "folds": 2}, "give either parts="),
        ({"parts": "a=80%,b=30%"}, "add up to 110%"),
        ({"parts": "a=100%"}, "2 to 1,000 parts"),
        ({"parts": "80%,20%"}, "needs a share above 0"),
        ({"parts": {"a": 1, "b": 0}}, "'b' needs a share above 0"),
        ({"parts": [0.8, 0.2]}, "a name and a share"),
        ({"parts": "a=50%,A=50%"}, "'A' twice"),
        ({"parts": "../a=50%,b=50%"}, "cannot be called '../a'"),
        ({"folds": 1}, "from 2 to"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": 2, "keep_together": "patients"}, "did you mean 'patient'"),
        ({"folds": 2, "stratify": np.arange(3)}, "3 values, for 120 rows"),
        ({"folds": 2, "keep_together": np.full(120, np.nan)}, "no row has a value"),
        ({"folds": 2, "match": "words", "max_similarity": 2}, "from 0 to 1"),
        ({"folds": 2, "delimiter": ";"}, "is for files"),
    ],
)
def test_a_wrong_option_is_named(options, said):
    with pytest.raises(ss.InputError, match=said):
        ss.split(TABLE, **options)


def test_an_unknown_option_or_part_gets_a_suggestion():
    with pytest.raises(TypeError, match="did you mean 'stratify'"):
        ss.split(TABLE, HALVES, stratified="ward")
    with pytest.raises(KeyError, match="did you mean 'test'"):
        ss.split(TABLE, HALVES)["tests"]


def test_the_report_is_saved_and_users_text_stays_text(tmp_path):
    evil = "<script>alert(1)</script>"
    table = {evil: [evil, "b"] * 10, "key": [f"{evil}{n // 2}" for n in range(20)]}
    paths = [tmp_path / "r.html", tmp_path / "r.json"]
    result = ss.split(table, HALVES, keep_together="key", stratify=evil, report=paths[1])
    pickle.loads(pickle.dumps(result)).save_report(paths[0])
    assert json.loads(paths[1].read_text()) == result.report
    assert "&lt;script&gt;" in paths[0].read_text()
    assert "<script" not in paths[0].read_text() + result._repr_html_()


@pytest.mark.slow
def test_a_split_in_memory_needs_no_beam():
    program = "import subsieve, sys; repr(subsieve.split([[1], [2]], folds=2)); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "subsieve.split_api" in loaded and "apache_beam" not in loaded

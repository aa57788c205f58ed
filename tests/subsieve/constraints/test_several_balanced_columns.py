"""`balance` with several columns, where each combination of values gets a quota."""

import itertools
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from subsieve import InputError, select
from subsieve.columns.several_columns import combined_label


def patients(rows=120):
    rng = np.random.default_rng(0)
    return pa.table(
        {
            "sex": rng.choice(["f", "m"], rows, p=[0.8, 0.2]),
            "site": rng.choice([1, 2, 3], rows),
            "age": rng.normal(50, 10, rows),
        }
    )


def counts(picked):
    return Counter((row["sex"], row["site"]) for row in picked.rows.to_pylist())


@pytest.mark.parametrize("balance", ["sex,site", ["sex", "site"], ("Sex", "site,sex")])
def test_each_combination_gets_a_quota(balance):
    picked = select(patients(), 12, goal="sample", balance=balance)
    assert counts(picked) == dict.fromkeys(itertools.product("fm", [1, 2, 3]), 2)
    assert picked.report["parameters"]["features"] == ["age"]
    assert picked.report["balance"]["groups"][0]["value"] == "f / 1"


def test_the_picks_equal_those_of_a_column_that_holds_the_combination():
    table = patients()
    joined = [f"{row['sex']} / {row['site']}" for row in table.to_pylist()]
    options = {"goal": "representative", "columns": "age", "shares": "data"}
    several = select(table, 15, balance=["sex", "site"], **options)
    assert several.indices.tolist() == select(table, 15, balance=joined, **options).indices.tolist()
    assert several.report["parameters"]["balance"] == "sex,site"


def test_a_column_may_have_a_comma_in_its_name():
    table = patients().append_column("sex,site", pa.array(["a", "b"] * 60))
    options = {"goal": "sample", "columns": "age"}
    one = select(table, 12, balance="sex,site", **options).report["balance"]
    two = select(table, 12, balance=["sex", "site"], **options).report["balance"]
    assert [group["value"] for group in one["groups"]] == ["a", "b"]
    assert len(two["groups"]) == 6
    features = select(table, 12, goal="sample", balance="sex,site").report["parameters"]["features"]
    assert sorted(features) == ["age", "sex", "site"]


def test_a_list_with_a_string_for_each_row_is_still_an_array():
    table = {"a": [1.0, 2.0], "b": [3.0, 5.0]}
    report = select(table, 2, balance=["a", "b"]).report
    assert [group["value"] for group in report["balance"]["groups"]] == ["a", "b"]


@pytest.mark.parametrize(
    "shares",
    [
        {("m", 1): 4, ("f", 2): (0, 0)},
        {"m / 1": 4, "f / 2": 0},
        pa.table({"site": [1, 2], "sex": ["m", "f"], "rows": [4, 0]}),
        pa.table({"most": [4, 0], "sex": ["m", "f"], "site": [1, 2], "least": [4, 0]}),
        pa.table({"value": ["m / 1", "f / 2"], "least": [4, 0], "most": [4, 0]}),
    ],
)
def test_a_table_of_quotas_names_combinations(shares):
    found = counts(select(patients(), 12, goal="sample", balance="sex,site", shares=shares))
    assert (found["m", 1], found["f", 2], found.total()) == (4, 0, 12)


def test_different_combinations_never_share_a_label():
    values = ["", "a", "a /", "/ a", "a / a", "/", '"a"', '"a / a"', '"', "(empty)", "1/2"]
    combinations = list(itertools.product(values, repeat=3))
    assert len(set(map(combined_label, combinations))) == len(combinations)


def test_a_wrong_name_is_reported():
    with pytest.raises(InputError, match="no column 'sight'"):
        select(patients(), 12, goal="sample", balance=["sex", "sight"])

"""Which spellings of a category are one value, and what the run says about them."""

import functools

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.columns.base import RowFaults
from subsieve.columns.plain import ColumnRole, PlainColumns
from subsieve.features.table_scales import TableScales


@pytest.mark.parametrize(
    ("counts", "values"),
    [
        ({"AA": 10, "Aa": 10, "aa": 10}, 3),
        ({"AA": 90, "Aa": 9, "aa": 1, " Aa ": 1, "unknown": 4, "Unknown": 1}, 4),
        ({"AA": 10, "aa": 10}, 2),
        ({"AaBb": 9, "AABB": 3, "aabb": 1, "Aabb": 3}, 4),
        ({"A/A": 9, "A/a": 3, "a/a": 1}, 3),
        ({"mW": 10, "MW": 8, "kW": 5}, 3),
        ({"Co": 10, "CO": 8, "Fe": 5}, 3),
        ({"b": 10, "B": 1}, 2),
        ({"South": 10, "SOUTH": 10, "south.": 10, "North": 5}, 2),
        ({"AA": 20, "aa": 2, "Aa": 1, "UA": 9, "DL": 5}, 3),
        ({"AA": 20, "Aa": 1, "GG": 20, "AG": 5}, 3),
        ({"NY": 10, "ny": 10, "CA": 10, "ca": 10}, 2),
        ({"No": 10, "NO": 10, "Yes": 10, "YES": 10}, 2),
        ({"No": 30, "NO": 2, "Yes": 10}, 2),
        ({"mm": 30, "MM": 1, "inch": 5}, 2),
    ],
    ids=str,
)
def test_case_counts_only_where_it_has_a_meaning(counts, values):
    table = pa.table({"c": [text for text, count in counts.items() for _ in range(count)]})
    field = PlainColumns(roles=(("c", ColumnRole.OPTIONAL),))
    # No block has all spellings, so only the merged statistics can decide.
    blocks = [field.extract(table[i : i + 7], RowFaults()) for i in range(0, len(table), 7)]
    encoder = functools.reduce(TableScales.merge, map(TableScales.of, blocks)).encoder
    x = np.concatenate([encoder.features(block, True, True, True) for block in blocks])
    assert x.shape[1] == values and x.any(axis=0).all() and (x.sum(axis=1) == 1).all()


def test_careless_spellings_give_the_same_picks_and_are_reported():
    clean = {"genotype": ["AA", "Aa", "aa"] * 10, "site": ["north", "south"] * 15}
    careless = {
        "genotype": ["AA ", *clean["genotype"][1:]],
        "site": ["NORTH", " South", *clean["site"][2:]],
    }
    expected, picked = (ss.select(table, 6, goal="representative") for table in (clean, careless))
    assert picked.indices.tolist() == expected.indices.tolist()
    assert len({i % 6 for i in picked.indices}) == 6
    assert expected.report["columns"]["merged"] == {} and "Merged" not in str(expected)
    assert picked.report["columns"]["merged"]["genotype"] == {
        "values": 1,
        "examples": [["AA", "AA "]],
    }
    assert "Merged spellings in site: " in str(picked) and "1 other value." in str(picked)


def test_a_column_that_merging_makes_constant_is_reported():
    picked = ss.select({"x": [1.5, 2, 4, 7], "ok": ["Yes", "yes"] * 2}, 2, goal="diverse")
    assert picked.report["columns"]["left_out"] == {"ok": "constant"}
    assert "Merged spellings in ok: 'Yes' and 'yes' count as one value." in str(picked)


def test_an_initial_row_rules_out_only_its_own_genotype():
    table = {"genotype": ["AA", "Aa", "aa"] * 4}
    picked = ss.select(table, 2, goal="diverse", initial={"genotype": ["AA"]})
    assert {table["genotype"][i] for i in picked.indices} == {"Aa", "aa"}

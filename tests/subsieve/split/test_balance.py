"""How alike the parts of a split are, and whether the report says so truthfully."""

import json

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from tests.subsieve.split.tables import (
    HALVES,
    THREE,
    act_large,
    codes,
    is_whole,
    message,
    visits,
)


def counts(values, result):
    """The rows of each value in each part, and what each part's share of them would be."""
    values = np.unique(np.asarray(values), return_inverse=True)[1]
    found = np.array([np.bincount(values, result.parts == name) for name in result.names])
    return found, np.outer([part["share"] for part in result.report["parts"]], found.sum(axis=0))


@pytest.mark.parametrize("large", [False, True])
def test_single_rows_are_stratified_to_within_a_row(large, monkeypatch):
    if large:
        act_large(monkeypatch)
    rng = np.random.default_rng(0)
    table = {"x": rng.random(3000), "y": rng.zipf(1.5, 3000).clip(max=60).astype(str)}
    result = ss.split(table, THREE, stratify="y", categories="y")
    found, wanted = counts(table["y"], result)
    assert np.abs(found - wanted).max() < 1.5 and found.sum(axis=1).tolist() == [2400, 300, 300]


@pytest.mark.parametrize("large", [False, True])
def test_units_are_balanced_far_better_than_at_random(large, monkeypatch):
    if large:
        act_large(monkeypatch)
    table = visits(3000, 700)
    result = ss.split(table, folds=5, keep_together="patient", stratify="outcome")
    found, wanted = counts(table["outcome"], result)
    assert is_whole(table["patient"].to_pylist(), result.parts) and np.abs(found - wanted).max() < 3
    fit = result.report["fit"]
    assert fit["mean"] < fit["random_mean"] / 4 and fit["share"] < fit["random_share"] / 4
    assert codes(result) == []


def test_a_rare_class_reaches_every_part_although_its_units_are_large():
    table = visits(2000, 100)
    first_rows = np.unique(np.asarray(table["patient"]), return_index=True)[1][:5]
    rare = np.isin(np.arange(2000), first_rows)
    result = ss.split(table, folds=5, keep_together="patient", stratify=rare)
    assert len(set(result.parts[rare])) == 5


def test_a_class_with_fewer_rows_than_parts_is_named():
    table = {"x": np.arange(40) % 9, "y": ["common"] * 38 + ["rare"] * 2}
    result = ss.split(table, folds=4, stratify="y")
    assert result.parts[38] != result.parts[39]
    said = message(result, "class_not_in_every_part")
    assert "'rare' has 2 rows" in said and "fewer rows than the 4 parts" in said


def test_a_class_that_one_unit_holds_gets_a_warning():
    table = {"site": np.arange(200) // 20, "y": np.arange(200) < 20, "x": np.arange(200) % 7}
    result = ss.split(table, HALVES, keep_together="site", stratify="y")
    assert {"class_not_in_every_part", "uneven_classes"} <= set(codes(result))


def test_combinations_measurements_lists_and_empty_cells_are_classes():
    rng = np.random.default_rng(0)
    a, b = rng.choice(["x", "y", ""], 400), rng.integers(2, size=400)
    tags = [[tag for tag in "pqr" if rng.random() < 0.3] for _ in a]
    table = pa.table({"a": a, "b": b, "price": rng.lognormal(size=400), "tags": tags})
    found, wanted = counts(np.char.add(a, b.astype(str)), ss.split(table, HALVES, stratify="a,b"))
    assert np.abs(found - wanted).max() <= 1
    (price,) = ss.split(table, HALVES, stratify="price").report["stratify"]
    assert price["binned"] and price["class_count"] == 10 and price["error"] <= 1 / 200
    result = ss.split(table, HALVES, stratify="tags")
    for tag in "pqr":
        assert np.abs(np.subtract(*counts([tag in row for row in tags], result))).max() <= 1


def test_the_report_agrees_with_the_rows():
    table = visits()
    pulse = np.where(np.arange(600) % 7, table["pulse"], np.nan)
    table = table.set_column(1, "pulse", pa.array(pulse, from_pandas=True))
    result = ss.split(table, THREE, keep_together="patient", stratify="outcome")
    report = json.loads(json.dumps(result.report, allow_nan=False))
    columns = {column["column"]: column for column in report["column_balance"]}
    means = [np.nanmean(pulse[result.parts == name]) for name in THREE]
    assert columns["pulse"]["parts"] == pytest.approx(means)
    error = np.abs(np.array(means) - np.nanmean(pulse)).max() / np.nanstd(pulse)
    assert columns["pulse"]["error"] == pytest.approx(error)
    for entry in columns["ward"]["values"]:
        shares = [np.mean(np.asarray(result[name]["ward"]) == entry["value"]) for name in THREE]
        assert entry["parts"] == pytest.approx(shares)
    for entry in report["stratify"][0]["classes"]:
        rows = [result[name]["outcome"].to_pylist().count(entry["value"]) for name in THREE]
        assert entry["parts"] == rows and sum(entry["random_parts"]) == entry["rows"] == sum(rows)
    for unit in report["units"]["largest"]:
        assert unit["rows"] == table["patient"].to_pylist().count(unit["values"]["patient"])
        assert unit["part"] == result.parts[unit["row"]]
    rng, patients = np.random.default_rng(0), np.asarray(table["patient"])
    drawn = (rng.choice(3, 600, p=list(THREE.values())) for _ in range(20))
    cut = [sum(len(set(d[patients == p])) > 1 for p in set(patients)) for d in drawn]
    assert report["units"]["cut_by_random_rows"] == pytest.approx(np.mean(cut), abs=3)


def test_the_listed_pairs_cross_and_the_first_is_the_most_alike():
    x = np.random.default_rng(0).standard_normal((300, 8))
    result = ss.split(x, folds=5, match="meaning", max_similarity=0.9)
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    crossing = np.where(result.parts[:, None] != result.parts, unit @ unit.T, -1)
    pairs = result.report["matching"]["closest_pairs"]
    assert pairs[0]["similarity"] == pytest.approx(crossing.max(), abs=1e-5) and len(pairs) == 10
    assert crossing.max() <= 0.9
    for pair in pairs:
        first, second = (row["row"] for row in pair["rows"])
        assert pair["similarity"] == pytest.approx(crossing[first, second], abs=1e-5)


def test_repeated_records_get_a_warning_but_rows_that_are_equal_by_chance_do_not():
    once = visits(100).drop_columns("patient")
    twice = pa.concat_tables([once, once])
    result = ss.split(twice, HALVES)
    crossing = 2 * np.count_nonzero(result.parts[:100] != result.parts[100:])
    assert result.report["copies"]["rows"] == crossing and "copies_cross" in codes(result)
    assert codes(ss.split(twice, HALVES, match="exact")) == []
    assert codes(ss.split(twice.select(["ward", "outcome"]), HALVES)) == []


def test_the_random_baseline_has_the_error_that_theory_gives():
    x = np.random.default_rng(0).standard_normal((1000, 200))
    expected = np.sqrt(2 / np.pi) * np.sqrt(1 / 500 - 1 / 1000)
    assert ss.split(x, HALVES).report["fit"]["random_mean"] == pytest.approx(expected, rel=0.15)

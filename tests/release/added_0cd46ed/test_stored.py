"""A folder of parts opens whole, and a report has only gained fields."""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.release.added_0cd46ed.promised import STORED_HERE, assert_fields, squares, standardized
from tests.release.promised import X

# The stored run is `select DATA LIMITS`.
DATA = "rows.csv 0cd46ed/more.csv --columns a,b,c --goal representative"
LIMITS = "--k 10% --budget 60 --cost-column a --balance kind --max-similarity 0.95"
REPORT = json.loads((STORED_HERE / "report.json").read_text())


def ids(folder):
    return [int(each) for each in pq.read_table(folder)["id"].to_pylist()]


def assert_only_gained(new, old):
    """A field that was null may be anything now."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_only_gained(new[name], value)
    elif old is not None:
        assert type(new) is type(old)
        if isinstance(old, list) and old and new:
            assert_only_gained(new[0], old[0])


def test_score_reads_the_folder(command):
    score = json.loads(command(f"score {DATA} --subset 0cd46ed/picks/"))
    more = np.loadtxt(STORED_HERE / "more.csv", delimiter=",", skiprows=1, usecols=(3, 4, 5))
    s = np.exp(-squares(standardized(np.vstack([X, more]))) / 3)
    value = s[np.array(ids(STORED_HERE / "picks")) - 100].max(axis=0).sum()
    assert (score["size"], score["rows"]) == (6, 60)
    assert [score["value"], REPORT["value"]] == pytest.approx([value, value], rel=1e-5)


def test_initial_reads_the_folder(select):
    report = select(f"{DATA} --k 60 --initial 0cd46ed/picks/ --output more/")
    assert report["initial_rows"] == 6
    assert sorted(ids("more") + ids(STORED_HERE / "picks")) == list(range(100, 160))


@pytest.mark.slow
def test_the_same_run_replaces_the_folder_and_has_only_gained_fields(select):
    assert_fields(REPORT)
    report = select(f"{DATA} {LIMITS} --output 0cd46ed/picks/")
    # sieve_value is null where no sieve runs, and the route is no promise.
    assert_only_gained(report, {**REPORT, "sieve_value": None})
    same = REPORT["parameters"].keys() - {"goal_flags", "reference_rows", "gamma"}
    assert all(report["parameters"][name] == REPORT["parameters"][name] for name in same)
    new, old = pq.read_table("0cd46ed/picks"), pq.read_table(STORED_HERE / "picks")
    assert len(new) == 6 and new.select(old.column_names).schema.types == old.schema.types

"""The new flags and formats of the command, and the picks' new column."""

import csv
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.release.added_0cd46ed.promised import (
    assert_fields,
    cosines,
    letters,
    nearest_counts,
    squares,
    standardized,
)
from tests.release.promised import PICK_COLUMNS, X, cosine

DATA = "rows.csv --columns a,b,c"
OF_THE_DATA = "goal like eta radius split categories fill-missing text embedder sheet"
FLAGS = {
    "select": f"{OF_THE_DATA} partitions weights budget cost-column balance shares max-similarity",
    "score": f"{OF_THE_DATA} partitions k",
    "check": OF_THE_DATA,
}


def picked_rows(name="picks.csv"):
    return [int(row["_row"]) for row in csv.DictReader(Path(name).read_text().splitlines())]


@pytest.mark.parametrize("name", FLAGS)
def test_help_lists_the_new_flags(command, name):
    assert set(re.findall(r"--([\w-]+)", command(f"{name} --help"))) >= set(FLAGS[name].split())


def test_python_m_subsieve_is_the_command(command):
    words = [sys.executable, "-m", "subsieve", "--version"]
    assert subprocess.check_output(words, text=True) == command("--version")


@pytest.mark.slow
def test_a_goal_into_a_folder_and_the_flags_that_it_chose(select):
    report = select(f"{DATA} --k 10% --goal representative --output picks/")
    assert_fields(report)
    picks = pq.read_table("picks").sort_by("_rank").to_pydict()
    assert Path("picks/_SUCCESS").exists() and picks["_rank"] == [1, 2, 3, 4]
    assert list(picks)[:11] == ["id", "name", "kind", "a", "b", "c", *PICK_COLUMNS, "_weight"]
    assert picks["_weight"] == nearest_counts(squares(standardized(X)), picks["_row"])
    select(f"rows.csv --k 10% {' '.join(report['parameters']['goal_flags'])} --output picks.csv")
    assert picked_rows() == picks["_row"]


@pytest.mark.slow
def test_the_flags_of_the_limits(select):
    Path("shares.csv").write_text("value,least,most\nodd,3,\neven,,1\n")
    report = select(
        f"{DATA} --k 5 --objective facility-location --budget 20 --cost-column a --balance kind "
        "--shares shares.csv --max-similarity 0.97 --weights --output picks.csv"
    )
    picks = np.array(picked_rows())
    assert report["budget"]["spent"] == pytest.approx(X[picks, 0].sum()) and X[picks, 0].sum() <= 20
    assert np.count_nonzero(picks % 2) >= 3 and np.count_nonzero(picks % 2 == 0) <= 1
    assert np.triu(cosines(X[picks]), 1).max() <= 0.97 and report["parameters"]["weights"]


@pytest.mark.slow
def test_score_gives_the_value_with_partitions(command, select):
    np.save("x.npy", np.random.default_rng(0).normal(size=(400, 5)))
    job = "x.npy --objective facility-location --partitions 3 --k 10%"
    report = select(f"{job} --output picks/")
    score = json.loads(command(f"score {job} --subset picks/"))
    assert report["partitions"] >= 3 and score["value"] == pytest.approx(report["value"], rel=1e-5)


@pytest.mark.slow
def test_the_flags_of_the_new_objectives(select):
    Path("like.csv").write_text("a,b,c\n1,2,3\n9,1,1\n")
    report = select(f"{DATA} --k 3 --like like.csv --eta 0.5 --output picks.csv")
    s = (1 + cosines(X[picked_rows()], np.array([[1, 2, 3], [9, 1, 1]]))) / 2
    assert report["value"] == pytest.approx(s.max(axis=0).sum() + s.max(axis=1).sum() / 2, rel=1e-5)
    report = select(f"{DATA} --k 3 --goal best --score-column id --radius 0.01 --output picks.csv")
    assert picked_rows() == [39, 38, 37] and report["parameters"]["radius"] == 0.01
    report = select("rows.csv --k 1 --objective coverage --items kind --split characters")
    assert report["value"] == len(set("even"))


@pytest.mark.slow
def test_the_flags_of_the_features(select):
    Path("gaps.csv").write_text("a,kind\n1,x\n,y\n3,x\n8,y\n")
    columns = select("gaps.csv --k 2 --columns a --categories kind --fill-missing")["columns"]
    assert (columns["categories"], columns["filled"]) == ({"kind": 2}, {"a": 1})
    report = select(
        "rows.csv --k 1 --objective facility-location --text kind "
        f"--embedder {letters.__module__}:letters"
    )
    s = cosine(np.array(letters(["even", "odd"])))
    assert report["value"] == pytest.approx(20 * s[0].sum(), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    ["x.json", "x.svm", "x.mtx", "x.zip", "x.vec --format word2vec", "x.xlsx --sheet second"],
)
def test_the_new_formats(select, source):
    Path("x.json").write_text("[[9, 0], [8, 0], [0, 4]]")
    Path("x.svm").write_text("1 1:9\n1 1:8\n0 2:4\n")
    Path("x.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n3 2 3\n1 1 9\n2 1 8\n3 2 4\n"
    )
    Path("x.vec").write_text("3 2\nu 9 0\nv 8 0\nw 0 4\n")
    with zipfile.ZipFile("x.zip", "w") as archive:
        archive.writestr("x.csv", "a,b\n9,0\n8,0\n0,4\n")
    if "xlsx" in source:
        book = pytest.importorskip("openpyxl").Workbook()
        book.active.append(["other"])
        sheet = book.create_sheet("second")
        for row in (["a", "b"], [9, 0], [8, 0], [0, 4]):
            sheet.append(row)
        book.save("x.xlsx")
    report = select(f"{source} --k 2 --objective feature-based")
    assert report["rows"] == 3 and report["value"] == pytest.approx(9**0.5 + 4**0.5)

"""Goals, weights and the report's words, through the command."""

import html
import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from scipy.spatial.distance import cdist

import subsieve as ss
from subsieve.command.cli import main
from tests.helpers import clusters, vector_table

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
VECTORS = vector_table(clusters(600), score=RNG.random(600), name=[f"r{i}r" for i in range(600)])
RAW = pa.table(
    {
        "id": np.arange(200),
        "price": pa.array(1e5 * RNG.random(200), mask=np.arange(200) % 20 == 0),
        "rooms": RNG.integers(1, 6, 200),
        "colour": RNG.choice(["red", "blue"], 200),
        "score": RNG.random(200),
    }
)


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(VECTORS, "v.parquet")
    pyarrow.csv.write_csv(RAW, "raw.csv")


def run(line, status=0):
    assert main(shlex.split(line)) == status


@pytest.mark.parametrize(
    ("source", "goal", "more"),
    [
        ("v.parquet", "representative", {"partitions": 3}),
        ("v.parquet", "best", {"score_column": "score", "partitions": 3}),
        ("raw.csv", "representative", {}),
        ("raw.csv", "diverse", {}),
        ("raw.csv", "best", {"score_column": "score"}),
    ],
)
def test_the_printed_flags_and_select_give_the_same_picks(source, goal, more, capsys):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in more.items())
    run(f"select {source} --k 10% --goal {goal} {flags} --output a.parquet --report a.json")
    said, picks = capsys.readouterr().err, pq.read_table("a.parquet")
    expected = ss.select(VECTORS if source == "v.parquet" else RAW, "10%", goal=goal, **more)
    assert picks["_row"].to_pylist() == expected.indices.tolist()
    if goal == "representative":
        assert picks["_weight"].to_pylist() == expected.weights.tolist()
    else:
        assert picks.column_names[-1] == "_row"
    assert json.loads(Path("a.json").read_text())["nearest"] == pytest.approx(
        expected.report["nearest"]
    )
    if source == "raw.csv":
        assert "Filled with the mean: price (10 gaps)" in said and "Left out: id" in said
        assert picks["price"] == expected.rows["price"]
    run(f"select {source} --k 10% {re.search('chose: (.*)', said)[1]} --output b.parquet")
    assert pq.read_table("b.parquet") == picks


@pytest.mark.parametrize("flags", ["--goal representative", "--objective log-det --partitions 3"])
def test_the_page_shows_the_heaviest_picks_and_the_rows_served_worst(flags):
    run(f"select v.parquet --k 12 {flags} --output out/ --report page.html")
    page, picks = (
        html.unescape(Path("page.html").read_text()),
        pq.read_table("out").sort_by("_rank"),
    )
    x = np.array(VECTORS["v"].to_pylist())
    away = cdist(x, x[picks["_row"].to_numpy()], "cosine")
    heaviest, worst = (re.findall(r">r(\d+)r<", part) for part in page.split("<h2>")[1:3])
    assert len(picks) == 12 and list(map(int, worst)) == np.argsort(-away.min(axis=1))[:10].tolist()
    first, served = int(heaviest[0]), away.argmin(axis=1)
    assert np.bincount(served)[served[first]] == np.bincount(served).max()
    assert {served[int(row)] for row in heaviest[1:4]} == {served[first]}
    assert page.index("than with random rows") < page.index("Certified lead") < page.index("Value")


def test_groups_have_weights_of_their_own_and_the_totals_have_the_figures():
    table = VECTORS.append_column("g", pa.array(np.arange(600) % 3)).append_column(
        "_weight", [[7] * 600]
    )
    pq.write_table(table, "g.parquet")
    run(
        "select g.parquet --k=5 --goal=representative --group-by=g --output a.parquet "
        "--report a.json"
    )
    picks, report = pq.read_table("a.parquet"), json.loads(Path("a.json").read_text())
    assert picks["_weight"].to_numpy().reshape(3, 5).sum(axis=1).tolist() == [200] * 3
    assert picks["_weight_input"].to_pylist() == [7] * 15
    means = [group["nearest"]["mean"] for group in report["groups"]]
    assert report["nearest"]["mean"] == pytest.approx(np.mean(means))
    assert 0.8 < report["lead_share"] <= 1 and report["warnings"] == []


def test_many_bad_rows_are_a_warning_and_all_are_an_error(capsys):
    Path("gaps.csv").write_text("a,b\n" + "1,2\n3,1\n2,9\n1,\n" * 3)
    run("select gaps.csv --k 2 --objective log-det --bad-rows bad.csv")
    assert "Warning: 3 of the 12 rows were set aside" in capsys.readouterr().err
    Path("gaps.csv").write_text("a,b\n" + "1,\n,2\n" * 3)
    run("select gaps.csv --k 2 --bad-rows worse.csv --output picks.csv", 2)
    assert "all 6 rows are bad, such as gaps.csv, row 0" in capsys.readouterr().err
    assert not os.path.exists("picks.csv")


def test_an_estimated_value_is_marked_wherever_it_is_shown(capsys):
    job = "v.parquet --vector v --objective saturated-coverage --similarity rbf --effort 0.01"
    run(f"select {job} --k 3 --output p.parquet --report r.html --report r.json")
    assert "Estimated value: " in capsys.readouterr().err
    assert "Estimated value of the final picks" in Path("r.html").read_text()
    assert json.loads(Path("r.json").read_text())["value_is_estimate"]


def test_a_column_that_is_out_of_range_stops_the_command(capsys):
    pq.write_table(pa.table({"mass": [1e-60, 3e-60]}), "tiny.parquet")
    run("select tiny.parquet --k 1 --objective feature-based --output p.csv", 2)
    assert "column 'mass'" in capsys.readouterr().err and not os.path.exists("p.csv")


def test_a_share_draws_the_same_page_as_the_count_that_it_comes_to():
    """The last step must know the final k, since the page charts distances up to that k."""
    charts = []
    for k in ("5%", "30"):
        words = f"select v.parquet --k {k} --goal representative --output p.csv --report r.html"
        assert main(words.split()) == 0
        charts.append(re.findall(r"<svg.*?</svg>", Path("r.html").read_text(), re.DOTALL))
    assert charts[0] == charts[1] and len(charts[0]) >= 2

"""Every command and flag, and the fields of the picks and the report."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from tests.release.promised import (
    DEFAULTS,
    OPTIONS,
    PICK_COLUMNS,
    X,
    assert_format_1,
    cosine,
    graph_cut,
)

DATA = "rows.csv --columns a,b,c"


def read_csv(text):
    return list(csv.DictReader(text.splitlines()))


def test_the_defaults_and_the_fields(command):
    picks = read_csv(command(f"select {DATA} --k 4 --report report.json --report page.html"))
    report = json.loads(Path("report.json").read_text())
    assert_format_1(report)
    assert report["parameters"].items() >= DEFAULTS.items()
    assert list(picks[0])[:10] == ["id", "name", "kind", "a", "b", "c", *PICK_COLUMNS]
    rows = [int(row["_row"]) for row in picks]
    assert [(row["_rank"], row["_file"], row["id"]) for row in picks] == [
        (str(rank), "rows.csv", str(100 + row)) for rank, row in enumerate(rows, 1)
    ]
    values = [graph_cut(cosine(X), rows[:size]) for size in range(5)]
    assert [float(row["_gain"]) for row in picks] == pytest.approx(np.diff(values), rel=1e-4)
    assert report["value"] == pytest.approx(values[-1], rel=1e-5)
    assert "<html" in Path("page.html").read_text()


def test_the_flags_of_the_algorithm(select):
    report = select(
        f"{DATA} --k 3 --id-column id --standardize --seed 3 --effort 2 --no-polish --exactly-k "
        "--preset polynomial --p 0.3 --c 0.2 --grid-step 0.1 --offline random-greedy --tau 50 "
        "--samples 8 --epsilon 0.5 --quiet --verbose --direct_num_workers 1"
    )
    assert report["parameters"].items() >= OPTIONS.items()


def test_the_flags_of_the_objectives(select):
    Path("weights.csv").write_text("item,weight\nodd,7\n")
    report = select(
        f"{DATA} --k 3 --objective 'utility + log-det + saturated-coverage + feature-based + "
        "2*coverage' --similarity rbf --gamma 0.1 --redundancy 0.5 --score-column id --sigma 2 "
        "--saturation 0.2 --concave log1p --items kind --item-weights weights.csv --output p.csv"
    )
    picks = [int(row["_row"]) for row in read_csv(Path("p.csv").read_text())]
    s = np.exp(-0.1 * ((X[:, None] - X) ** 2).sum(axis=2))
    among = s[np.ix_(picks, picks)]
    terms = [
        sum(picks) + 300 - 0.5 * np.triu(among, 1).sum(),
        np.linalg.slogdet(np.eye(3) + among / 4)[1],
        np.minimum(s[picks].sum(axis=0), 0.2 * s.sum(axis=0)).sum(),
        np.log1p(X[picks].sum(axis=0)).sum(),
        2 * sum({7 if row % 2 else 1 for row in picks}),
    ]
    assert report["value"] == pytest.approx(sum(terms), rel=1e-5)


def test_the_flags_of_the_input(select):
    text = "1;2\nnom;x;y\né;1,5;0\nà;0;2,25\nù;mot;1\n"
    Path("table.dat").write_bytes(text.encode("cp1252"))
    report = select(
        "table.dat --k 2 --objective feature-based --format csv --encoding cp1252 --delimiter ';' "
        "--decimal , --header yes --skip-rows 1 --bad-rows bad.jsonl"
    )
    assert report["value"] == pytest.approx(1.5**0.5 + 1.5) and report["rows_rejected"] == 1
    bad = json.loads(Path("bad.jsonl").read_text())
    assert bad.keys() >= {"file", "row", "column", "reason", "content"} and bad["row"] == 2


def test_groups(select):
    report = select(f"{DATA} --k 2 --group-by kind --output picks.jsonl")
    assert [(own["group"], own["size"]) for own in report["groups"]] == [("even", 2), ("odd", 2)]
    assert report["value"] == pytest.approx(sum(own["value"] for own in report["groups"]))
    picks = map(json.loads, Path("picks.jsonl").read_text().splitlines())
    assert [row["_rank"] for row in picks] == [1, 2, 1, 2]


def test_one_pass_over_a_pipe_with_a_reference(command):
    text = "".join(json.dumps({"v": row, "w": [1]}) + "\n" for row in X.tolist())
    Path("all.jsonl").write_text(text)
    line = "select - --k 2 --vector v --one-pass --reference all.jsonl --report report.json"
    picks = [int(row["_row"]) for row in read_csv(command(line, input=text))]
    report = json.loads(Path("report.json").read_text())
    assert report["value"] == pytest.approx(graph_cut(cosine(X), picks), rel=1e-5)
    assert report["rows_held"] >= 2


def test_an_edge_list(command):
    Path("edges.txt").write_text("1 0\n2 0\n3 0\n4 5\n4 6\n")
    picks = read_csv(command("select edges.txt --k 1 --objective max-cut --directed"))
    assert [(row["node"], row["_file"], row["_row"]) for row in picks] == [("4", "", "")]


def test_check_help_version_and_a_mistake(command):
    assert "No counterexample" in command(f"check {DATA} --k 3 --trials 20 --rows 30")
    assert command("--version").startswith("subsieve ")
    assert "--objective" in command("select --help")
    command(f"select {DATA} --k 0", status=2)

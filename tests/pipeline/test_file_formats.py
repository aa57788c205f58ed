"""What the command adds to the readers: their flags, the limit on indices, and whole numbers."""

import json
from pathlib import Path

import pytest

from subsieve.command.cli import main


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def picks(name, content, flags):
    Path(name).write_text(content)
    assert main(f"select {name} {flags} --output o.jsonl --report r.json".split()) == 0
    return [json.loads(line) for line in Path("o.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.jsonl", '{"x": 1.5, "n": 7}\n{"x": 2.5, "n": 8}\n'),
        ("t.csv", "x,n\n1.5,7\n2.5,8\n"),
    ],
)
def test_whole_costs_come_out_whole(name, content):
    found = picks(name, content, "--budget 15 --cost-column n --objective feature-based")
    assert sorted(repr((row["x"], row["n"])) for row in found) == ["(1.5, 7)", "(2.5, 8)"]


def test_the_flags_for_quotes_and_dates():
    content = 'word,day\n"a,1/2/2024\nb",2/1/2024\n'
    found = picks("t.csv", content, "--k 1 --columns day --quoting no --dates day-first")
    assert found[0]["word"] == '"a'


def test_a_symmetric_graph_points_both_ways():
    star = "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1\n3 1\n4 1\n"
    found = picks("t.mtx", star, "--k 1 --objective max-cut --directed")
    assert (found[0]["node"], found[0]["_gain"]) == (1, 3)


def test_a_huge_index_among_few_values_is_refused(capsys):
    Path("t.svm").write_text("1 1:1 15000000:2\n0 2:1 5:3\n")
    assert main(["select", "t.svm", "--k", "1"]) == 2
    assert "the index 15,000,000 is above the limit" in capsys.readouterr().err

"""--goal sample through the command and the transforms."""

import json
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.command.cli import main
from tests.helpers import Sink, clusters, local_pipeline, vector_table
from tests.subsieve.goals.test_sample import LOANS, N

pytestmark = pytest.mark.slow
TABLES = {"raw": pa.table({"id": range(N), **LOANS}), "vectors": vector_table(clusters(N, 70))}


@pytest.mark.parametrize(("name", "partitions"), [("raw", 1), ("raw", 3), ("vectors", 2)])
def test_all_ways_give_the_same_picks(name, partitions, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, sink = TABLES[name], Sink(tmp_path)
    options = {"goal": "sample", "id_column": "id", "partitions": partitions}
    expected = ss.select(table, 200, **options)
    for i in range(3):
        pq.write_table(table.slice(1000 * i, 1000), f"part-{i}.parquet")
    flags = [f"--{flag.replace('_', '-')}={value}" for flag, value in options.items()]
    outputs = "--output=o.parquet --assignments=all.parquet --report=r.json --report=r.html"
    assert main(["select", "part-*.parquet", "--k=200", *flags, *outputs.split()]) == 0
    assert pq.read_table("o.parquet")["id"].to_pylist() == expected.indices.tolist()
    assert json.loads(Path("r.json").read_text())["fit"] == pytest.approx(expected.report["fit"])
    assert pq.read_table("all.parquet")["_status"].to_pylist().count("represented") == N - 200
    said = "The picks' means are on average"
    assert said in capsys.readouterr().err and "Error of the sample" in Path("r.html").read_text()
    with local_pipeline() as pipeline:
        sink.keep("picks", pipeline | beam.Create(table.to_pylist()) | SelectSubset(200, **options))
    assert sorted(row["id"] for row in sink["picks"]) == sorted(expected.indices)


def test_the_fit_of_groups_is_their_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(TABLES["raw"], "t.parquet")
    line = "select t.parquet --k 40 --goal sample --group-by status --output o.csv --report r.json"
    assert main(line.split()) == 0
    report = json.loads(Path("r.json").read_text())
    total = sum(own["rows"] * own["fit"]["mean"] for own in report["groups"])
    assert report["fit"]["mean"] == pytest.approx(total / N) and len(report["groups"]) == 2

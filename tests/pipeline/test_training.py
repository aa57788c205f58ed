"""--goal training, row weights, shares of a budget and the page's columns, through Beam."""

import json
import re
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.command.cli import main
from tests.helpers import Sink, local_pipeline, vector_table
from tests.subsieve.goals.test_training import LABELS, N, X

pytestmark = pytest.mark.slow
TABLE = vector_table(X, y=LABELS, w=np.arange(N) % 7 / 4)
TRAINING = {"goal": "training", "label": "y"}
WEIGHTED = {"goal": "representative", "weight_column": "w", "vector": "v"}
MIXED = {"budget": 60, "cost_column": "w", "balance": "y", "balance_by": "cost", "vector": "v"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        TRAINING,
        TRAINING | {"partitions": 3, "weight_column": "w"},
        WEIGHTED,
        WEIGHTED | {"partitions": 3},
        MIXED | {"goal": "representative", "partitions": 3},
    ],
    ids=str,
)
def test_all_ways_give_the_same_picks(options, tmp_path):
    sink, options = Sink(tmp_path), options | {"id_column": "id"}
    expected = ss.select(TABLE, 60, assignments=True, **options)
    for i in range(3):
        pq.write_table(TABLE.slice(400 * i, 400), f"part-{i}.parquet")
    flags = [f"--{flag.replace('_', '-')}={value}" for flag, value in options.items()]
    outputs = "--output=o.parquet --assignments=all.parquet --report=r.json --report=r.html"
    assert main(["select", "part-*.parquet", "--k=60", *flags, *outputs.split()]) == 0
    picks, report = pq.read_table("o.parquet"), json.loads(Path("r.json").read_text())
    assert picks["id"].to_pylist() == expected.indices.tolist()
    assert report["training"] == expected.report["training"]
    if "label" in options:
        for name in ("_trust", "_suggested_label"):
            assert pq.read_table("all.parquet")[name].equals(expected.assignments[name])
        assert "Doubted labels" in Path("r.html").read_text()
    else:
        assert np.asarray(picks["_weight"]) == pytest.approx(expected.weights)
    with local_pipeline() as pipeline:
        sink.keep("picks", pipeline | beam.Create(TABLE.to_pylist()) | SelectSubset(60, **options))
    assert sorted(row["id"] for row in sink["picks"]) == sorted(expected.indices)


def test_a_large_input_holds_out_the_same_rows_everywhere(monkeypatch):
    monkeypatch.setattr("subsieve.features.evaluation_sample._ROWS", 60)
    expected = ss.select(TABLE, 60, id_column="id", **TRAINING)
    for i in range(3):
        pq.write_table(TABLE.slice(400 * i, 400), f"part-{i}.parquet")
    line = "select part-*.parquet --k 60 --goal training --label y --id-column id --report r.json"
    assert main([*line.split(), "--output", "o.parquet"]) == 0
    training = json.loads(Path("r.json").read_text())["training"]
    assert training == expected.report["training"] and training["tested_by"] == "held-out rows"
    assert pq.read_table("o.parquet")["id"].to_pylist() == expected.indices.tolist()


def test_a_quiet_window_does_not_end_the_pipeline(tmp_path):
    sink = Sink(tmp_path)
    busy = [(0, {"a": i / 7 % 1, "b": i / 3 % 1, "y": "uv"[i % 2]}) for i in range(30)]
    one_class = [(60, {"a": 0.1, "b": 0.2, "y": "u"})]
    one_row_each = [(120, {"a": i / 40, "b": i / 3 % 1, "y": f"kind {i}"}) for i in range(40)]
    with local_pipeline() as pipeline:
        rows = (
            pipeline
            | beam.Create(busy + one_class + one_row_each)
            | beam.MapTuple(lambda time, row: beam.window.TimestampedValue(row, time))
            | beam.WindowInto(beam.window.FixedWindows(60))
        )
        sink.keep("picks", rows | SelectSubset(4, **TRAINING))
    assert len(sink["picks"]) == 4 + 1 + 4


def test_groups_share_one_label_model():
    pq.write_table(TABLE, "t.parquet")
    line = "select t.parquet --k 8 --goal training --label y --group-by w --output o.parquet"
    assert main([*line.split(), "--report", "r.json"]) == 0
    report, alone = json.loads(Path("r.json").read_text()), ss.select(TABLE, 8, **TRAINING).report
    untested = dict.fromkeys(["accuracy", "balanced_accuracy", "tested_by"])
    assert report["training"] == alone["training"] | untested
    assert pq.read_table("o.parquet").group_by(["w", "y"]).aggregate([]).num_rows == 7 * 4


@pytest.mark.parametrize(
    "flags",
    ["--goal diverse", "--goal representative --partitions 3", "--goal training --label y"],
)
def test_the_page_has_each_columns_true_shares(flags):
    rng = np.random.default_rng(0)
    kinds, sizes = rng.choice(["plain", "<rare>"], N, p=[0.9, 0.1]), rng.integers(3, size=N)
    table = pyarrow.table({"kind": kinds, "size": 10 * sizes, "a": X[:, 0], "y": LABELS})
    pyarrow.csv.write_csv(table, "t.csv")
    assert main(f"select t.csv --k 50 {flags} --output o.csv --report r.html".split()) == 0
    picks, page = pyarrow.csv.read_csv("o.csv").to_pydict(), Path("r.html").read_text()
    lines = dict(re.findall(r"<bdi>([^<]*)</bdi><div>.*?</div><span>(.*?)</span>", page))
    for label, column, value in (("&lt;rare&gt;", "kind", "<rare>"), ("under \\d+", "size", 0)):
        own = np.average(np.array(picks[column]) == value, weights=picks.get("_weight"))
        shares = f"{np.mean(np.asarray(table[column]) == value):.1%} → <b>{own:.1%}</b>"
        assert any(re.fullmatch(label, name) and lines[name] == shares for name in lines)

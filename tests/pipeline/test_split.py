"""`subsieve split`, `subsieve.split` on files and `SplitRows`, against the split in memory."""

import json
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import yaml

import subsieve as ss
from subsieve.beam import SplitRows
from subsieve.command.cli import main
from subsieve.routes.distinct import matcher
from tests import pictures
from tests.helpers import Sink, local_pipeline, vector_table
from tests.subsieve.split.tables import HALVES, THREE, act_large, chained_texts, is_whole, visits

TABLE = visits()
OPTIONS = {"keep_together": "patient", "stratify": "outcome"}
FLAGS = "--parts train=80%,valid=10%,test=10% --keep-together patient --stratify outcome"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyarrow.csv.write_csv(TABLE, "visits.csv")


def split(line):
    return main(["split", *line.split()])


def test_the_command_writes_every_row_with_the_parts_of_the_function(capsys):
    assert split(f"visits.csv {FLAGS} --output all.parquet --report r.json --report r.html") == 0
    written, expected = pq.read_table("all.parquet"), ss.split(TABLE, THREE, **OPTIONS)
    assert written.column_names == [*TABLE.column_names, "_part", "_file", "_row"]
    assert written.select(TABLE.column_names).to_pylist() == TABLE.to_pylist()
    assert written["_part"].to_pylist() == expected.parts.tolist()
    assert repr(expected) in capsys.readouterr().err
    report = json.loads(Path("r.json").read_text())
    assert report["parts"] == expected.report["parts"]
    assert report["units"]["largest"][0]["file"] == "visits.csv"
    assert "The largest units" in Path("r.html").read_text()


@pytest.mark.slow
def test_a_folder_has_a_subfolder_for_each_part_and_replaces_only_its_own_files(capsys):
    assert split(f"visits.csv {FLAGS} --output parts/") == 0
    expected = ss.split(TABLE, THREE, **OPTIONS)
    for name in THREE:
        rows = pq.read_table(f"parts/{name}")["_row"].to_pylist()
        assert rows == np.flatnonzero(expected.parts == name).tolist()
    (config,) = yaml.safe_load(Path("parts/.huggingface.yaml").read_text())["configs"]
    assert [entry["split"] for entry in config["data_files"]] == list(THREE)
    assert split("visits.csv --folds 2 --output parts/") == 0
    assert sorted(p.name for p in Path("parts").iterdir()) == [
        ".huggingface.yaml",
        "0",
        "1",
        "_SUCCESS",
    ]
    assert len(ss.select("parts/0", 5, goal="sample")) == 5
    Path("parts/1/notes.txt").write_text("mine")
    assert split("visits.csv --folds 3 --output parts/") == 2
    assert "1/notes.txt" in capsys.readouterr().err and Path("parts/1/notes.txt").exists()


@pytest.mark.slow
def test_a_failed_run_writes_nothing_and_bad_rows_can_be_set_aside(capsys):
    assert split("visits.csv --folds 5 --keep-together ward --output parts/ --report r.json") == 2
    assert "form only 3 units" in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["visits.csv"]
    x = np.random.default_rng(0).random((20, 5))
    x[3, 0] = np.nan
    pq.write_table(vector_table(x), "v.parquet")
    assert split("v.parquet --folds 2 --output o.jsonl") == 2
    assert split("v.parquet --folds 2 --output o.jsonl --bad-rows bad.jsonl") == 0
    rows = [json.loads(line)["_row"] for line in Path("o.jsonl").read_text().splitlines()]
    assert (
        rows == [n for n in range(20) if n != 3]
        and "Set aside 1 bad row" in capsys.readouterr().err
    )
    assert json.loads(Path("bad.jsonl").read_text())["row"] == 3


@pytest.mark.slow
def test_the_function_takes_files_and_lazy_data_too(monkeypatch):
    pq.write_table(TABLE[:250], "a.parquet")
    pq.write_table(TABLE[250:], "b.parquet")
    result, expected = (ss.split(data, THREE, **OPTIONS) for data in ("*.parquet", TABLE))
    assert result.parts.tolist() == expected.parts.tolist()
    assert result["test"].select(TABLE.column_names) == expected["test"]
    assert set(result["test"]["_file"].to_pylist()) == {"a.parquet", "b.parquet"}
    monkeypatch.setattr("subsieve.api._IN_MEMORY_BYTES", 0)
    lazy = pytest.importorskip("polars").scan_parquet("*.parquet")
    assert ss.split(lazy, THREE, **OPTIONS)["test"].to_dicts() == expected["test"].to_pylist()


@pytest.mark.slow
def test_chats_and_a_folder_of_images_are_matched_by_default():
    texts, chains = chained_texts(10)
    chats = [{"messages": [{"role": "user", "content": text}]} for text in texts]
    Path("chats.jsonl").write_text("\n".join(map(json.dumps, chats)))
    assert split("chats.jsonl --folds 5 --text messages --output f.parquet --report r.html") == 0
    assert is_whole(chains, pq.read_table("f.parquet")["_part"].to_pylist())
    assert "None cross" in Path("r.html").read_text()
    for number, path in enumerate(pictures.write_folder("images")):
        Path(path).with_name(f"copy{number}.png").write_bytes(Path(path).read_bytes())
    assert split("images --folds 2 --output i.csv --report i.json --report i.html") == 0
    assert json.loads(Path("i.json").read_text())["units"]["count"] == 12
    assert "data:image/" in Path("i.html").read_text()


def large_jobs():
    rng = np.random.default_rng(0)
    twins = rng.standard_normal((1000, 32)).repeat(2, 0) + 0.05 * rng.standard_normal((2000, 32))
    twins[:100] = twins[0]
    grouped = visits(3000, 900)
    ward = np.where(np.arange(3000) < 2100, grouped["ward"], None)  # the last dicts lack the column
    patient = np.where(np.arange(3000) % 10, grouped["patient"], "large")
    yield grouped.set_column(3, "ward", [ward]).set_column(0, "patient", [patient]), OPTIONS
    yield grouped.drop_columns("patient"), {"stratify": "pulse"}
    yield vector_table(twins.astype(np.float32)), {"match": "meaning"}


@pytest.mark.slow
@pytest.mark.parametrize(("table", "options"), list(large_jobs()))
def test_a_large_input_gets_the_same_parts_everywhere(table, options, tmp_path, monkeypatch):
    act_large(monkeypatch)
    monkeypatch.setattr(matcher, "_PRODUCTS", 32 * 100**2)
    expected = ss.split(table, THREE, **options)
    pq.write_table(table, "in.parquet", row_group_size=500)
    assert ss.split("in.parquet", THREE, **options).parts.tolist() == expected.parts.tolist()

    rows = [
        {n: value for n, value in row.items() if value is not None} for row in table.to_pylist()
    ]
    sink = Sink(tmp_path)
    with local_pipeline() as pipeline:
        parts = pipeline | beam.Create(rows[::-1], reshuffle=False) | SplitRows(THREE, **options)
        sink.keep("test", parts["test"] | beam.combiners.ToList())
        sink.keep("report", parts.report)
    in_test = [row for row, part in zip(rows, expected.parts, strict=True) if part == "test"]
    assert sorted(map(str, sink["test"][0])) == sorted(map(str, in_test))
    (report,) = sink["report"]
    assert report["parts"] == expected.report["parts"]
    assert report["fit"] == pytest.approx(expected.report["fit"])


@pytest.mark.slow
@pytest.mark.parametrize("runner", ["FnApiRunner", "BundleBasedDirectRunner"])
def test_a_pipeline_keeps_equal_rows_and_their_form(runner, tmp_path):
    rows = [beam.Row(plan=plan, stars=3) for plan in ["free"] * 30 + ["pro"] * 10]
    batches, sink = (
        pa.table({"v": [[1.0, n] for n in (*range(9), np.nan)]}).to_batches(4),
        Sink(tmp_path),
    )
    with beam.Pipeline(runner) as pipeline:
        parts = pipeline | "Rows" >> beam.Create(rows) | SplitRows(HALVES)
        sink.keep("plans", parts["test"] | beam.Map(lambda row: row.plan))
        arrow = pipeline | beam.Create(batches).with_output_types(pa.RecordBatch)
        folds = arrow | "Folds" >> SplitRows(folds=3, skip_bad_rows=True)
        sink.keep("batches", folds[2])
        sink.keep("bad", folds.rejected)
    assert sorted(sink["plans"]) == ["free"] * 15 + ["pro"] * 5
    assert sum(batch.num_rows for batch in sink["batches"]) == 3 and len(sink["bad"]) == 1


def test_a_pipeline_refuses_windows():
    windowed = (
        local_pipeline() | beam.Create([{"x": 1}]) | beam.WindowInto(beam.window.FixedWindows(5))
    )
    with pytest.raises(ss.InputError, match="global window"):
        windowed | SplitRows(HALVES)

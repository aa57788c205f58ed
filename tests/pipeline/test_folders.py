"""The command on datasets in folders, and with its own outputs in or around them."""

import json
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from subsieve.command.cli import main
from subsieve.command.launch import running
from tests.subsieve.readers.helpers import source_of, write

pytestmark = pytest.mark.slow

ROWS = "x,y\n9,0\n8,1\n0,4\n1,1\n"
PICK = ["--k=2", "--objective=feature-based"]
LABEL = {"names": ["cat", "dog"], "_type": "ClassLabel"}
GRID = {b"ARROW:extension:name": b"datasets.features.features.Array2DExtensionType"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "in/t.csv", ROWS)


def write_labelled(path, label=LABEL, dtype="float32"):
    x = pa.array(np.array([9, 1, 4], dtype))
    table = pa.table({"x": x, "label": [0, 1, 0], "grid": [[[1]], [[2]], [[3]]]})
    features = {"label": label, "grid": {"_type": "Array2D"}, "gone": {"_type": "Image"}}
    schema = table.schema.set(2, table.field("grid").with_metadata(GRID))
    metadata = {"huggingface": json.dumps({"info": {"features": features}}), "other": "stale"}
    pq.write_table(table.cast(schema.with_metadata(metadata)), path)


def features_of(path):
    schema = pq.read_schema(path)
    assert list(schema.metadata) == [b"huggingface"]
    assert GRID.items() <= schema.field("grid").metadata.items()
    return json.loads(schema.metadata[b"huggingface"])["info"]["features"]


@pytest.mark.parametrize(
    "outputs",
    [
        "--output=out/p.parquet --assignments=out/a/",
        "--output=out/p/ --assignments=out/a.parquet",
        "--output=out/p/ --one-pass",
    ],
)
def test_hugging_face_features_reach_parquet(tmp_path, outputs):
    write_labelled("a.parquet")
    write_labelled("b.parquet", dtype="float64")  # so that the parts are written again
    os.mkdir("out")
    assert main(["select", "a.parquet", "b.parquet", *PICK, "--columns=x", *outputs.split()]) == 0
    written = list(tmp_path.glob("out/**/*.parquet"))
    assert written
    for path in written:
        assert features_of(path) == {"label": LABEL, "grid": {"_type": "Array2D"}}


def test_class_names_that_differ_between_files_are_not_kept(capsys):
    write_labelled("a.parquet")
    write_labelled("b.parquet", LABEL | {"names": ["dog", "cat"]})
    assert main(["select", "?.parquet", *PICK, "--columns=x", "--output=picks.parquet"]) == 0
    assert list(features_of("picks.parquet")) == ["grid"]
    assert "different Hugging Face features for label" in capsys.readouterr().err


@pytest.mark.parametrize(
    "outputs",
    [
        "--output=in/a.csv --assignments=in/b.jsonl --bad-rows=in/c.csv",
        "--output=in/a.jsonl --assignments=in/b/ --bad-rows=in/c.jsonl",
        "--output=in/a/ --assignments=in/b.parquet --bad-rows=in/c.jsonl.gz",
    ],
)
def test_outputs_inside_the_input_are_no_data(tmp_path, capsys, outputs):
    write(tmp_path, "in/t.csv", ROWS.replace(",", ";") + "1;2;3\n")
    for _ in range(2):
        line = ["select", "in", *PICK, "--delimiter=;", "--report=in/r.json", *outputs.split()]
        assert main(line) == 0
        assert json.loads((tmp_path / "in/r.json").read_text())["rows"] == 4
    assert "which subsieve wrote" in capsys.readouterr().err
    assert source_of("in/*").paths == ("in/t.csv",)


def test_picks_are_data_when_named_or_alone():
    assert main(["select", "in", *PICK, "--output=in/p/"]) == 0
    assert main(["select", "in/p", *PICK, "--output=in/p/again.csv"]) == 0
    assert source_of("in/p").paths == (part := "in/p/part-000000-0000.parquet",)
    assert source_of("in", part).paths == (part, "in/t.csv")
    assert "but subsieve wrote it" in source_of("in/t.csv", part).notes[0]


@pytest.mark.parametrize("flag", ["--output", "--assignments"])
def test_a_temporary_folder_inside_an_output_is_refused_before_the_job(monkeypatch, capsys, flag):
    monkeypatch.setattr(running, "wire", lambda *_, **__: pytest.fail("the job was started"))
    assert main(["select", "in", *PICK, flag, "out/", "--temp_location=./out/tmp"]) == 2
    assert "out/ is replaced whole, so it cannot hold --temp_location" in capsys.readouterr().err
    assert os.listdir() == ["in"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shares=s.csv", "--shares asks for 3 rows, and --k is 2"),
        ("--budget=1 --cost-column=c", "the quotas of --balance cannot be met"),
    ],
)
def test_a_workers_message_spells_flags(tmp_path, capsys, flags, message):
    write(tmp_path, "g.csv", "x,c,g\n1,5,a\n2,5,a\n3,5,b\n4,5,b\n")
    write(tmp_path, "s.csv", "value,least,most\na,2,2\nb,1,2\n")
    line = ["select", "g.csv", *PICK, "--columns=x", "--balance=g", "--direct_num_workers=2"]
    assert main([*line, *flags.split()]) == 2
    error = capsys.readouterr().err
    assert message in error and "=" not in error

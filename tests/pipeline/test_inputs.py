"""Items and edges as people store them, from the command and from Python, and Polars frames."""

import json

import apache_beam as beam
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.command.cli import main
from tests.helpers import Sink, local_pipeline
from tests.subsieve.readers.helpers import kinds, source_of, values, write
from tests.subsieve.readers.packed.test_packed import zipped

TAGS = np.array([[1, 1, 1, 0, 0, 0], [1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0], [0, 0, 0, 0, 0, 1]])
FRAME = pl.DataFrame(
    {
        "name": ["a name of more than twelve bytes", "b", None],
        "kind": pl.Series(["x", "y", "x"], dtype=pl.Categorical),
        "tags": [["p"], [], ["q", "r"]],
        "about": [{"s": "t", "b": b"1"}, None, {"s": None, "b": b"2"}],
        "v": [[9.0, 0.0], [8.0, 0.0], [0.0, 4.0]],
    }
)


@pytest.fixture
def select(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def select(line):
        assert main(["select", *line.split(), "--output=p.parquet", "--report=r.json"]) == 0
        value = json.loads((tmp_path / "r.json").read_text())["value"]
        return pq.read_table("p.parquet"), value, capsys.readouterr().err

    return select


def test_a_matrix_of_items(select, tmp_path):
    np.save("t.npy", TAGS)
    assert select("t.npy --k 2 --objective coverage --items vector")[1] == 5
    assert ss.select({"v": TAGS}, 2, ss.Coverage(items="v")).value == 5
    columns = {f"t{n}": column for n, column in enumerate(TAGS.T)} | {"price": [5, 0, 5, 5]}
    assert ss.select(columns, 2, ss.Coverage(items="t*")).value == 5
    assert ss.select(columns, 1, ss.Coverage(items="t0,t5", item_weights={"t5": 7})).value == 7


@pytest.mark.parametrize("lists", [[[7, 8, 9], [7, 8, 1]], [[5] + [0] * 9, [7, 8, 9] + [0] * 7]])
def test_lists_of_labels_stay_labels(lists):
    assert ss.select({"v": lists}, 2, ss.Coverage()).value == len({*lists[0], *lists[1]})


def test_sets_are_items():
    sets = [{1, 2}, {2, 3}, frozenset({4})]
    picks = ss.select(sets, 2, ss.Coverage())
    assert picks.value == len(set().union(*picks.rows)) == 3


def test_text_without_spaces(select, tmp_path):
    texts = ["山川山川。", "山川草木 A1", None, "花"]
    for split, value in {"words": 4, "characters": 7, "pairs": 6}.items():
        assert ss.select({"t": texts}, 4, ss.Coverage(split=split)).value == value
    write(tmp_path, "t.csv", "text\n山川山川\n山川草木\n")
    line = "t.csv --k 1 --objective coverage --items text"
    assert "--split characters" in select(line)[2]
    _, value, said = select(line + " --split characters")
    assert value == 4 and "Note" not in said
    with pytest.raises(ss.InputError, match="only where the items are text"):
        ss.select(TAGS, 1, ss.Coverage(split="pairs"))


def test_the_ends_of_edges_are_the_columns_named(select, tmp_path):
    rows = [("L1", "hub", end) for end in "abc"]
    body = "".join(",".join(row) + "\n" for row in rows)
    path = write(tmp_path, "t.csv", "line,here,there\n" + body)
    picks, value, _ = select("t.csv --k 1 --objective max-cut --columns here,there")
    assert (picks["node"].to_pylist(), value) == (["hub"], 3)
    assert "--columns names others" in source_of(path, edges=True, header=True).notes[0]
    source = source_of(write(tmp_path, "t", body), edges=True, ends=("column2", "column1"))
    assert values(source) == {"column2": ["a", "b", "c"], "column1": ["hub"] * 3}
    with pytest.raises(ss.InputError, match="no column 'hier'"):
        source_of(path, edges=True, ends=("hier", "there"))
    table = dict(zip(["line", "here", "there"], map(list, zip(*rows, strict=True)), strict=True))
    picks = ss.select(table | {"weight": [1, 2, 3]}, 1, ss.MaxCut(), columns="here,there")
    assert (picks.indices.tolist(), picks.value) == (["hub"], 6)


def test_an_archive_is_not_overwritten(tmp_path, capsys):
    path = write(tmp_path, "t.zip", zipped({"t.csv": "a,b\n1,2\n"}))
    assert main(["select", str(path), "--k=1", f"--bad-rows={path}"]) == 2
    assert "would overwrite the input" in capsys.readouterr().err


def test_a_polars_frame(tmp_path):
    expected = FRAME[[0, 2]]
    for one_pass in (False, True):
        assert ss.select(FRAME, 2, "feature-based", one_pass=one_pass).rows.equals(expected)
    assert ss.select(FRAME["v"], 2, "feature-based").rows.equals(expected["v"])
    assert ss.select(FRAME, 3, "coverage(items=kind)").value == 2
    assert ss.Stream(2, "feature-based").add(FRAME).result().rows.to_pylist() == expected.to_dicts()
    sink = Sink(tmp_path)
    with local_pipeline() as pipeline:
        rows = pipeline | beam.Create([pa.table(FRAME)])
        sink.keep("picks", rows | SelectSubset(2, "feature-based"))
    assert pa.concat_tables(sink["picks"]).to_pylist() == expected.to_dicts()


@pytest.mark.parametrize("save", ["write_ipc", "write_ipc_stream", "write_parquet"])
def test_the_files_that_polars_writes(tmp_path, save):
    getattr(FRAME, save)(tmp_path / "t")
    source = source_of(tmp_path / "t")
    assert list(kinds(source).values()) == ["text", "text", "list", "other", "vector"]
    assert source.pieces()[0].fetch([0, 2], {})[1].to_pylist() == FRAME[[0, 2]].to_dicts()

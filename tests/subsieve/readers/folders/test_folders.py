import json
import shutil
import sys

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from subsieve.errors import InputError
from tests.stores import Gcs
from tests.subsieve.readers.helpers import kinds, source_of, values, write


def parquet(*x):
    pq.write_table(pa.table({"x": x}), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def arrow(*x):
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), pa.schema({"x": pa.int64()})) as writer:
        writer.write_table(pa.table({"x": x}))
    return sink.getvalue().to_pybytes()


@pytest.fixture(params=["local", "remote"])
def opened(request, tmp_path, monkeypatch):
    """Opens a path below tmp_path, or its copy in a store."""
    if request.param == "local":
        return lambda name: source_of(f"{tmp_path}/{name}")
    gcs = Gcs(monkeypatch)

    def open_copy(name):
        for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
            gcs.put(path.relative_to(tmp_path).as_posix(), path.read_bytes())
        return source_of(f"gs://b/{name}")

    return open_copy


def test_a_repository(tmp_path, opened):
    for name in ("README.md", "LICENSE", "dataset_infos.json", "load.py", ".gitattributes"):
        write(tmp_path, f"repo/{name}", "{\n")
    write(tmp_path, "repo/data/train-00000-of-00001.parquet", parquet(1, 2))
    source = opened("repo")
    assert values(source) == {"x": [1, 2]}
    assert "passed over LICENSE, README.md, dataset_infos.json, load.py" in source.notes[0]
    write(tmp_path, "repo/data/test-00000-of-00001.parquet", parquet(3))
    assert "the splits test, train" in opened("repo").notes[1]
    assert opened("repo/data/train*").notes == ()
    assert values(opened("repo/*.md")) == {"column0": ["{"]}


def test_a_saved_dataset_is_read_without_its_caches(tmp_path, opened):
    write(tmp_path, "d/dataset_dict.json", "{}")
    write(tmp_path, "d/train/dataset_info.json", "{\n}")
    write(tmp_path, "d/train/data-0.arrow", arrow(1, 2))
    write(tmp_path, "d/train/cache-5f.arrow", arrow(2))
    state = {"_data_files": [{"filename": "data-0.arrow"}]}
    write(tmp_path, "d/train/state.json", json.dumps(state, indent=2))
    assert values(opened("d")) == values(opened("d/train")) == {"x": [1, 2]}
    write(tmp_path, "d/train/state.json", json.dumps(state).replace("-0", "-1"))
    with pytest.raises(InputError, match=r"data-1\.arrow: is missing"):
        opened("d")


@pytest.fixture
def delta(tmp_path):
    rows = pa.table({"x": [1, 2, 3, 4], "day": ["a b", "a b", "c", "c"]})
    deltalake.write_deltalake(tmp_path / "lake/t", rows, partition_by="day")
    table = deltalake.DeltaTable(tmp_path / "lake/t")
    table.delete("x = 2")
    table.create_checkpoint()
    table.delete("x = 3")
    return table


def test_a_delta_table_gives_its_live_rows(delta, opened):
    for name in ("lake/t", "lake", "lake/t/*/*.parquet", "lake/**/*.parquet"):
        source = opened(name)
        assert values(source) == {"x": [1, 4], "day": ["a b", "c"]}
        assert "Delta Lake table, at version 2" in source.notes[0]
    assert values(opened("lake/t/day=c"))["x"] == [4]


def test_a_delta_table_is_refused_without_the_library_or_a_file(delta, tmp_path, monkeypatch):
    for path in tmp_path.glob("lake/t/day=c/*"):
        path.unlink()
    with pytest.raises(InputError, match="is missing, though the Delta Lake log lists it"):
        source_of(tmp_path)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"subsieve\[delta\]"):
        source_of(tmp_path)


def test_deletion_vectors_are_refused_once_they_delete(tmp_path):
    settings = {"delta.enableDeletionVectors": "true"}
    deltalake.write_deltalake(tmp_path, pa.table({"x": range(40)}), configuration=settings)
    assert source_of(tmp_path).rows == 40
    log = (tmp_path / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    (added,) = (action["add"] for action in map(json.loads, log) if "add" in action)
    inline = "^Bg9^0rr910000000000iXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"
    vector = {"storageType": "i", "pathOrInlineDv": inline, "sizeInBytes": 44, "cardinality": 6}
    actions = [
        {"remove": {"path": added["path"], "dataChange": True}},
        {"add": added | {"deletionVector": vector}},
    ]
    write(tmp_path, f"_delta_log/{1:020}.json", "\n".join(map(json.dumps, actions)))
    with pytest.raises(InputError, match="uses deletion vectors"):
        source_of(tmp_path)


@pytest.mark.parametrize(
    ("marker", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/a.commit", "Hudi")]
)
def test_other_lake_tables_are_refused_by_name(tmp_path, opened, marker, kind):
    write(tmp_path, f"t/{marker}", "{}")
    write(tmp_path, "t/data/day=1/a.parquet", parquet(1))
    for name in ("t", "t/data", "t/data/day=1/*.parquet"):
        with pytest.raises(InputError, match=f"is an Apache {kind} table"):
            opened(name)
    assert values(opened("t/data/day=1/a.parquet")) == {"x": [1]}


@pytest.mark.parametrize(
    ("names", "splits", "example"),
    [
        ("train.csv test.csv validation.csv", "test, train, validation", "d/train.csv"),
        (
            "dev.csv test_matched.csv test_mismatched.csv",
            "dev, test_matched, test_mis",
            "d/dev.csv",
        ),
        ("sst_train_1.csv sst_train_2.csv sst_val.csv", "train, val", "d/sst_train_*'"),
        ("Train/a.csv Test/a.csv", "test, train", "d/Train/"),
        ("extra-00000-of-00001.csv train-00000-of-00001.csv", "extra, train", "00001.csv"),
    ],
)
def test_splits_are_named_with_a_way_to_take_one(tmp_path, opened, names, splits, example):
    for name in names.split():
        write(tmp_path, f"d/{name}", "x\n1\n")
    for source in (opened("d"), opened("d/**/*.csv"), source_of(*tmp_path.rglob("*.csv"))):
        (note,) = source.notes
        assert f"the splits {splits}" in note and note.endswith(example)


def test_other_words_are_no_splits(tmp_path, opened):
    for name in ("train_a", "train_b", "latest", "devices", "values", "part-00000-of-00002"):
        write(tmp_path, f"test/{name}.csv", "x\n1\n")
    assert opened("test").notes == ()


CARD = """---
configs:
- config_name: en
  data_files:
  - {split: fit, path: [en/a*]}
  - {split: check, path: en/b.parquet}
- config_name: de
  data_dir: de
  %s
---
"""


def test_a_card_gives_its_default_config(tmp_path, opened):
    for n, name in enumerate(("en/a", "en/b", "de/a")):
        write(tmp_path, f"d/{name}.parquet", parquet(n))
    write(tmp_path, "d/README.md", CARD % "default: true")
    assert values(source := opened("d")) == {"x": [2]}
    assert "the config de" in source.notes[1] and "over en/a.parquet, en/b" in source.notes[1]
    assert values(source_of(shutil.make_archive(tmp_path / "z", "zip", tmp_path, "d"))) == {
        "x": [2]
    }
    assert values(source := opened("d/*/*.parquet")) == {"x": [2, 0, 1]}
    assert "the configs en, de" in source.notes[0]
    write(tmp_path, "d/README.md", CARD % "")
    with pytest.raises(InputError, match=r"the configs en, de, and no one default; .*d/en/a\*"):
        opened("d")
    assert values(opened("d/en")) == {"x": [0, 1]}
    write(tmp_path, "d/README.md", CARD % "[")
    with pytest.raises(InputError, match=r"README\.md: its configs cannot be read"):
        opened("d")


def test_the_only_config_that_is_there_is_read_with_its_splits(tmp_path, opened):
    write(tmp_path, "d/README.md", CARD % "default: true")
    for n, name in enumerate("ab"):
        write(tmp_path, f"d/en/{name}.parquet", parquet(n))
    assert values(source := opened("d")) == {"x": [0, 1]}
    assert "the config en" in source.notes[1] and "the splits check, fit" in source.notes[2]


def test_a_glob_keeps_the_keys(tmp_path, opened):
    for n, name in enumerate(("y=1/m=a", "y=2/m=b")):
        write(tmp_path, f"d/{name}/p.parquet", parquet(n))
    whole = {"x": [0, 1], "y": ["1", "2"], "m": ["a", "b"]}
    for name in ("d/**/*.parquet", "d/*/*/p.parquet", "d/y=*", "d/*"):
        assert values(opened(name)) == whole
    assert values(source_of(*sorted(tmp_path.rglob("*.parquet")))) == whole


def test_a_delta_partition_under_any_name(delta, tmp_path, monkeypatch):
    monkeypatch.chdir(partition := tmp_path / "lake/t/day=c")
    stored = sorted(path.name for path in partition.iterdir())
    (tmp_path / "link").symlink_to(partition)
    for folder in ("holder", "files"):
        (tmp_path / folder).mkdir()
    (tmp_path / "holder/inner").symlink_to(partition)
    for name in stored:
        (tmp_path / "files" / name).symlink_to(partition / name)
    linked = ([tmp_path / name] for name in ("link", "link/*", "holder", "files"))
    for names in (["."], ["*.parquet"], ["../day=c"], stored, *linked):
        assert values(source_of(*names)) == {"x": [4], "day": ["c"]}
    assert "may hold deleted rows" in source_of(stored[0]).notes[0]


def test_a_delta_table_has_the_columns_of_its_log(tmp_path, opened):
    deltalake.write_deltalake(tmp_path / "t", pa.table({"x": [1], "d": ["a"]}), partition_by="d")
    later = pa.table({"x": [2], "d": ["b"], "y": [7], "v": [[0.5, 1.5]]})
    deltalake.write_deltalake(tmp_path / "t", later, mode="append", schema_mode="merge")
    source = opened("t")
    assert kinds(source) == {"x": "number", "y": "number", "v": "vector", "d": "text"}
    assert source.columns[2].width == 2 and source.resolve("y") == "y"
    assert values(source, {"y": "raw", "v": "raw"}) == {"y": [None, 7], "v": [None, [0.5, 1.5]]}
    _, old = opened("t/d=a").pieces()[0].fetch([0], {})
    assert old["y"].to_pylist() == [None] and old["y"].type == pa.int64()

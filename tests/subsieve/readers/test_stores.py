"""What is fetched from a store, how it is listed, and input that changes during a run."""

import gzip
import io
import os
import threading
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems

from subsieve.command.cli import main
from subsieve.errors import InputError
from subsieve.readers.binary import parquet
from tests.stores import HDFS_FLAGS, Gcs, Hdfs
from tests.subsieve.readers.helpers import read, source_of, values, write

X = np.random.default_rng(0).random((24, 30_000))
WIDE = pa.table({f"c{n}": column for n, column in enumerate(X)})
SMALL = "a,b\n9,0\n8,0\n0,4\n"


@pytest.fixture
def gcs(monkeypatch):
    parquet._remote_footer.cache_clear()
    return Gcs(monkeypatch)


def saved(save, *what, **options):
    save(*what, file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize("held", [16 << 20, 1 << 16], ids=["whole groups", "streamed"])
@pytest.mark.parametrize("columns", [range(24), range(0, 24, 3)], ids=["all", "some"])
@pytest.mark.parametrize("group_rows", [30_000, 1000])
def test_a_scan_fetches_the_columns_that_it_needs(gcs, monkeypatch, held, columns, group_rows):
    monkeypatch.setattr(parquet, "_REMOTE_BYTES", held)
    monkeypatch.setattr(parquet, "PIECE_BYTES", 1 << 20)
    content = saved(pq.write_table, WIDE, row_group_size=group_rows)
    source = source_of(gcs.put("t.parquet", content))
    assert gcs.fetched.pop("t.parquet") < 1 << 18
    asked = {f"c{n}": "number" for n in columns}
    batches = [batch.table for piece in source.pieces() for batch in piece.read(asked)]
    assert pa.concat_tables(batches) == WIDE.select(list(asked))
    assert gcs.fetched["t.parquet"] < 1.2 * len(content) * len(columns) / 24
    if held > 1 << 20 and len(columns) == 24:
        assert gcs.requests["t.parquet"] < 8 + len(WIDE) // group_rows


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.npy", "t.arrow"])
def test_the_submitter_fetches_only_a_head(gcs, name):
    x = X[:5].ravel()
    text = ("value\n" + "\n".join(map(repr, x.tolist()))).encode()
    np.save(array := io.BytesIO(), x)
    with pa.ipc.new_file(arrow := io.BytesIO(), pa.schema({"value": pa.float64()})) as writer:
        writer.write_table(pa.table({"value": x}), 1 << 14)
    contents = {"gz": gzip.compress(text, 1), "npy": array.getvalue(), "arrow": arrow.getvalue()}
    content = contents.get(name.rpartition(".")[2], text)
    source = source_of(gcs.put(name, content))
    assert gcs.fetched.pop(name) < 700_000 < 10**6 < len(content)
    assert values(source) == {"value": x.tolist()}
    assert gcs.fetched[name] < 1.2 * len(content)


def test_heads_are_fetched_side_by_side_and_stay_in_order(gcs):
    for n in range(100):
        gcs.put(f"d/{n:03}.csv", f"x\n{n}\n".encode())
    threads, enough = set(), threading.Event()

    def wait_for_others():
        threads.add(threading.get_ident())
        if len(threads) >= 8:
            enough.set()
        assert enough.wait(20)

    gcs.on_download = wait_for_others
    assert values(source_of("gs://b/d")) == {"x": list(range(100))}


@pytest.mark.parametrize(
    "pattern",
    ["d/**/*.csv", "d/*", "d/**", "d/*/", "d/*/*.csv", "d/k=*", "**/b.csv", "d/?.csv", "d"],
)
def test_a_glob_means_the_same_everywhere(gcs, tmp_path, monkeypatch, capsys, pattern):
    Hdfs(monkeypatch, tmp_path)
    main(["check", "hdfs://none", *HDFS_FLAGS])
    assert "no such file" in capsys.readouterr().err
    names = ["a.csv", "empty.csv", "k=1/b.csv", "k=1/deep/c.csv", "k=2/b.csv", "_tmp/e.csv"]
    for name in (f"d/{name}" for name in names):
        gcs.put(name, write(tmp_path, name, "" if "empty" in name else "x\n1\n").read_bytes())
    found = []
    for root in (f"{tmp_path}/", "gs://b/", "hdfs://"):
        if (root, pattern[0]) != ("hdfs://", "*"):  # Beam cannot spell the top of HDFS as a folder
            source = source_of(root + pattern)
            partitions = [piece.folder_values for piece in source.pieces()]
            found.append(([path.removeprefix(root) for path in source.paths], partitions))
    assert all(each == found[0] for each in found)


def test_the_command_on_hdfs(tmp_path, monkeypatch, capsys):
    Hdfs(monkeypatch, tmp_path)
    write(tmp_path, "in/deep/t.csv", SMALL)
    line = ["select", "hdfs://in", "--k=2", "--objective=feature-based"]
    assert main(line) == 2
    assert "needs --hdfs_host" in capsys.readouterr().err
    for output in ("hdfs://out/picks.parquet", "hdfs://out/parts/", "hdfs://out/parts/"):
        assert main([*line, *HDFS_FLAGS, "--output", output, "--bad-rows=hdfs://out/bad"]) == 0
        assert pq.read_table(tmp_path / output[7:])["_row"].to_pylist() == [0, 2]
    assert sorted(os.listdir(tmp_path / "out")) == ["bad", "parts", "picks.parquet"]


@pytest.mark.parametrize("remote", [False, True])
def test_a_file_that_changes_stops_the_scan_and_the_fetch(gcs, tmp_path, remote):
    def put(text, when):
        if remote:
            return gcs.put("t.csv", text.encode())
        os.utime(path := write(tmp_path, "t.csv", text), (when, when))
        return path

    source = source_of(put(SMALL, 1))
    assert values(source)["a"] == [9, 8, 0]
    during = source.pieces()[0].fetch_in_parts([0], {})
    next(during)
    put(SMALL.replace("9", "1"), 2)
    for use in (
        lambda: list(during),
        lambda: read(source),
        lambda: source.pieces()[0].fetch(0, {}),
    ):
        with pytest.raises(InputError, match=r"t\.csv: has changed since the run began"):
            use()


def test_a_failure_of_the_store_is_one_line(gcs):
    def refuse():
        raise RuntimeError("403\nno access")

    gcs.on_download = refuse
    with pytest.raises(InputError, match=r"^gs://b/t.csv: cannot be read: 403 no access$"):
        source_of(gcs.put("t.csv", SMALL.encode()))


def test_a_worker_in_another_time_zone_sees_the_same_file(gcs):
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
            time.tzset()
            source = source_of(gcs.put("t.csv", SMALL.encode()))
            patch.setenv("TZ", "UTC0")
            time.tzset()
            assert values(source)["a"] == [9, 8, 0]
    finally:
        time.tzset()


def test_a_beam_without_the_names_in_use_is_named(gcs, monkeypatch):
    monkeypatch.delattr(FileSystems, "_pipeline_options")
    with pytest.raises(InputError, match=r"with apache-beam 2\..*upgrade subsieve"):
        source_of(gcs.put("t.csv", SMALL.encode()))

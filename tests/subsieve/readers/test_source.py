import gzip
import io
import os
import sys
import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.localfilesystem import LocalFileSystem
from scipy import sparse

from subsieve.errors import InputError
from subsieve.readers import concat_rows
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write


class MirrorFileSystem(LocalFileSystem):
    """The local disk as an object store: mirror://store/a/b is /a/b, and folders do not exist."""

    ROOT = "mirror://store"

    @classmethod
    def scheme(cls):
        return "mirror"

    def has_dirs(self):
        return False

    def exists(self, path):
        return os.path.isfile(path.removeprefix(self.ROOT))

    def open(self, path, *args, **kwargs):
        return super().open(path.removeprefix(self.ROOT), *args, **kwargs)

    def _list(self, prefix):
        for folder, _, names in os.walk(os.path.dirname(prefix.removeprefix(self.ROOT))):
            yield from (FileMetadata(f"{self.ROOT}{folder}/{name}", 1) for name in names)


@pytest.fixture(params=["", MirrorFileSystem.ROOT], ids=["local", "remote"])
def root(request, tmp_path):
    return f"{request.param}{tmp_path}"


def test_a_folder_as_spark_leaves_it(tmp_path, root):
    for name in ("_SUCCESS", ".part-0.crc", "_temporary/part-9.csv"):
        write(tmp_path, f"out[1]/{name}", "not,data\n")
    write(tmp_path, "out[1]/day=a%20b/part-0.csv", "")
    write(tmp_path, "out[1]/day=a%20b/part-1.csv", "old\tcolumns\n")
    write(tmp_path, "out[1]/day=a%20b/part-2.csv.gz", gzip.compress(b"x\n1\n"))
    write(tmp_path, "out[1]/day=__HIVE_DEFAULT_PARTITION__/part-0.csv", "x\n2\n")
    source = source_of(f"{root}/out[1]")
    assert (len(source.paths), source.rows) == (4, 2)
    assert kinds(source) == {"x": "number", "day": "text"}
    assert values(source) == {"x": [2, 1], "day": [None, "a b"]}
    assert values(source, {"day": "raw"}) == {"day": [None, "a b"]}
    assert [piece.file for piece in source.pieces()] == [0, 3]


def test_order_globs_and_repeats(tmp_path, root):
    for number, name in enumerate(["b.csv", "a[1].csv", "c.csv", "_skip.csv"]):
        write(tmp_path, name, f"x\n{number}\n")
    source = source_of(f"{root}/c.csv", f"{root}/*.csv", f"{root}/a[1].csv")
    assert values(source) == {"x": [2, 1, 0]}
    for name in ("gone.csv", "*.tsv"):
        with pytest.raises(InputError, match=r": no (such file|file matches)"):
            source_of(f"{root}/{name}")


def test_binary_formats_on_any_file_system(tmp_path, root):
    table = pa.table({"vector": [[1.0, 2.0]]})
    pq.write_table(table, tmp_path / "a.parquet")
    with pa.ipc.new_file(tmp_path / "b.arrow", table.schema) as writer:
        writer.write_table(table)
    np.save(tmp_path / "c.npy", [[1, 2]])
    assert values(source_of(root)) == {"vector": [[1, 2]] * 3}
    sparse.save_npz(tmp_path / "d.npz", sparse.csr_array([[0, 5]]))
    assert values(source_of(f"{root}/d.npz"))["vector"][0]["values"] == [5]


def test_files_that_differ_in_order_spelling_and_width(tmp_path):
    pq.write_table(pa.table({"Row ID": pa.array([1], pa.int8()), "x": [0.5]}), tmp_path / "a")
    pq.write_table(pa.table({"more": ["m"], "X ": [2], "row_id": [2**60]}), tmp_path / "b")
    source = source_of(tmp_path)
    assert source.resolve(" row_id") == "Row ID"
    assert values(source) == {"Row ID": [1, 2**60], "x": [0.5, 2]}
    whole = concat_rows(piece.fetch([0], {})[1] for piece in source.pieces())
    assert whole.to_pydict() == {"Row ID": [1, 2**60], "x": [0.5, 2], "more": [None, "m"]}


def test_missing_columns_name_the_file(tmp_path):
    write(tmp_path, "a.csv", "price,ab,AB\n1,2,3\n")
    write(tmp_path, "b.csv", "ab,AB\n1,2\n")
    source = source_of(tmp_path)
    assert source.resolve("AB") == "AB"
    for name, message in [
        ("prise", r"a\.csv: has no column 'prise'; did you mean 'price'"),
        ("price", r"b\.csv: has no column 'price'"),
        ("Ab", "could be 'ab' or 'AB'"),
    ]:
        with pytest.raises(InputError, match=message):
            source.resolve(name)
    with pytest.raises(InputError, match=r"b\.csv: has no column 'price'"):
        read(source, {"price": "raw"})


def test_no_data(tmp_path):
    source = source_of(write(tmp_path, "a.csv", "\n\n"), write(tmp_path, "b.parquet", ""))
    assert (source.columns, source.rows, source.pieces()) == ((), 0, [])
    assert list(kinds(source_of(write(tmp_path, "c.csv", "a,b\n")))) == ["a", "b"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_stdin_is_read_once_and_whole(monkeypatch, pack):
    content = "n,pad\n" + "".join(f"{n},{'x' * 100}\n" for n in range(30_000))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(content.encode()))))
    source = source_of("-")
    assert not source.rereadable
    assert values(source, {"n": "number"}) == {"n": list(range(30_000))}
    with pytest.raises(InputError, match="only once"):
        read(source)


def test_fifo(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_text, args=['{"a": 1}\n'])
    writer.start()
    source = source_of(tmp_path / "pipe")
    writer.join()
    assert (source.rereadable, values(source)) == (False, {"a": [1]})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([-1], pa.int8()), pa.array([2**64 - 1], pa.uint64())),
        (pa.array([1], pa.int64()), pa.array([2**64 - 1], pa.uint64())),
        (pa.array(np.array([0.5], np.float16)), pa.array([0.1])),
        (pa.array([0.5], pa.float32()), pa.array([2**40 + 1])),
        (
            pa.array([[1, 2]], pa.list_(pa.int8(), 2)),
            pa.array([[0.1]], pa.large_list(pa.float64())),
        ),
        (pa.array([[]]), pa.array([["a"]])),
        (pa.array(["a"]).dictionary_encode(), pa.array(["b"], pa.large_string())),
        (pa.nulls(1), pa.array([{"a": 1}])),
        (pa.array([{"a": 1}]), pa.array([{"a": 0.5}])),
    ],
)
def test_concat_rows_keeps_every_value(first, second):
    table = concat_rows([pa.table({"c": first}), pa.table({"c": second})])
    assert table["c"].to_pylist() == first.to_pylist() + second.to_pylist()


def test_concat_rows_falls_back_on_json_text():
    table = concat_rows(pa.table({"c": [value]}) for value in (2**60 + 1, 0.5))
    assert (table["c"].type, table["c"].to_pylist()) == (pa.json_(), [str(2**60 + 1), "0.5"])

import gzip
import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from subsieve.errors import InputError
from subsieve.readers.binary import npy, npz, parquet
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write

MATRIX = np.arange(60.0).reshape(20, 3)
TABLE = pa.table({"id": range(20), "v": MATRIX.tolist()})


def save_ipc(table, path, new=pa.ipc.new_file):
    with new(path, table.schema) as writer:
        writer.write_table(table, 7)


SAVERS = {
    "parquet": lambda table, path: pq.write_table(table, path, row_group_size=7),
    "arrow": save_ipc,
    "arrows": lambda table, path: save_ipc(table, path, pa.ipc.new_stream),
}


@pytest.mark.parametrize("name", SAVERS)
def test_kinds_and_stored_types(tmp_path, name):
    half = pa.array(np.array([1, 2, 3, 4], np.float16))
    table = pa.table(
        {
            "half": pa.FixedSizeListArray.from_arrays(half, 2),
            "large": pa.array([[1, 2, 3], None], pa.large_list(pa.int8())),
            "printed": pa.array(["[1, 2]", "[3 4]"]).dictionary_encode(),
            "price": [Decimal("1.10"), None],
            "code": pa.array(["1", "x"], pa.string_view()),
            "spark": [{"size": 9, "indices": [1], "values": [2.0]}, None],
            "map": pa.array([[(1, 2.0)], []], pa.map_(pa.int32(), pa.float32())),
            "tags": [["a"], []],
            "when": pa.array([1, 2], pa.timestamp("ms")),
            "key": [5, 6],
        },
        metadata={"pandas": json.dumps({"index_columns": ["key"]})},
    )
    SAVERS[name](table, tmp_path / "no-extension")
    source = source_of(tmp_path / "no-extension")
    assert [(c.kind, c.width) for c in source.columns[:3]] == [("vector", n) for n in (2, 3, 2)]
    rest = ["number", "text", "sparse", "sparse", "list", "other", "number"]
    assert list(kinds(source).values())[3:] == rest
    assert [c.name for c in source.columns if c.index] == ["key"]
    (batch,) = source.pieces()[0].read({"printed": "vector", "half": "vector"})
    assert batch.table["half"].type.value_type == pa.float16()
    assert batch.table.to_pydict() == {"printed": [[1, 2], [3, 4]], "half": [[1, 2], [3, 4]]}
    assert source.pieces()[0].fetch([1], {})[1].to_pylist() == table.to_pylist()[1:]
    assert [bad.row for bad in read(source, {"code": "number"})[2]] == [1]
    with pytest.raises(InputError, match="'when' holds timestamp"):
        read(source, {"when": "number"})


@pytest.mark.parametrize("name", SAVERS)
def test_rows_are_numbered_across_blocks(tmp_path, name):
    SAVERS[name](TABLE, tmp_path / "t")
    source = source_of(tmp_path / "t")
    assert read(source) == (TABLE.to_pydict(), list(range(20)), [])
    assert read(source, {})[1] == list(range(20))
    assert source.pieces()[0].fetch([6, 7, 19], {})[1]["id"].to_pylist() == [6, 7, 19]


def test_parquet_pieces_fetch_only_their_own_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "PIECE_BYTES", 1)
    SAVERS["parquet"](TABLE, tmp_path / "t")
    source = source_of(tmp_path / "t")
    assert source.rows == 20
    assert [p.fetch([0, 15, 16], {})[0].tolist() for p in source.pieces()] == [[0], [], [15, 16]]
    (tmp_path / "t").unlink()
    assert source.pieces()[1].fetch([0, 15], {})[1].num_rows == 0
    with pytest.raises(InputError, match="No such file"):
        read(source)


def test_one_large_row_group_streams_in_batches(tmp_path):
    noise = pa.array(np.random.default_rng(0).random(1 << 23))
    table = pa.table({"v": pa.FixedSizeListArray.from_arrays(noise, 256)})
    pq.write_table(table, tmp_path / "t", use_dictionary=False, compression="none")
    before = pa.total_allocated_bytes()
    count = 0
    for batch in source_of(tmp_path / "t").pieces()[0].read({"v": "vector"}):
        assert batch.table.nbytes < 10 << 20
        assert pa.total_allocated_bytes() - before < 48 << 20
        count += len(batch.rows)
    assert count == len(table)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f2", ">f4", ">i8", "u1", np.longdouble])
def test_npy(tmp_path, monkeypatch, order, dtype):
    monkeypatch.setattr(npy, "BATCH_ROWS", 3)
    monkeypatch.setattr(npy, "PIECE_BYTES", 50)
    np.save(tmp_path / "m.npy", MATRIX.astype(dtype, order=order))
    source = source_of(tmp_path / "m.npy")
    assert (source.rows, source.columns[0].width) == (20, 3)
    assert len(source.pieces()) > 1
    assert read(source) == ({"vector": MATRIX.tolist()}, list(range(20)), [])
    assert source.pieces()[0].fetch([0, 2], {})[1]["vector"].to_pylist() == MATRIX[[0, 2]].tolist()


def test_flat_npy(tmp_path):
    np.save(tmp_path / "m.npy", [3, 1])
    assert values(source_of(tmp_path / "m.npy")) == {"value": [3, 1]}


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.array([{}]), "never unpickled"), (np.ones((2, 2, 2)), "reshape"), ([1j], "complex")],
)
def test_other_arrays_are_refused(tmp_path, array, message):
    np.save(tmp_path / "m.npy", array)
    with pytest.raises(InputError, match=message):
        source_of(tmp_path / "m.npy")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_npz(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(npz, "_BATCH_ENTRIES", 1)
    matrix = sparse.csr_array([[0, 2.0, 3], [0, 0, 0], [4, 0, 0]])
    sparse.save_npz(tmp_path / "m.npz", matrix.asformat(layout))
    source = source_of(tmp_path / "m.npz")
    assert (kinds(source), source.rows) == ({"vector": "sparse"}, 3)
    assert values(source)["vector"] == [
        {"size": 3, "indices": [1, 2], "values": [2, 3]},
        {"size": 3, "indices": [], "values": []},
        {"size": 3, "indices": [0], "values": [4]},
    ]


@pytest.mark.parametrize("name", [*SAVERS, "npy", "npz", "csv.gz"])
def test_a_file_cut_short_is_named(tmp_path, name):
    path = tmp_path / f"t.{name}"
    savers = SAVERS | {
        "npy": lambda _, path: np.save(path, MATRIX),
        "npz": lambda _, path: sparse.save_npz(path, sparse.csr_array(MATRIX)),
        "csv.gz": lambda _, path: path.write_bytes(gzip.compress(b"a,b\n" + b"1,2\n" * 600_000)),
    }
    savers[name](TABLE, path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=f"t.{name}: .*cut short"):
        read(source_of(path), {})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04" + bytes(40), "not a zip file"),
        (bytes(range(256)), "neither text nor"),
        (gzip.compress(b"PAR1\x15", mtime=0), "decompress"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        source_of(write(tmp_path, "t", content))

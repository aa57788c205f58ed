"""Dense .npz, Matrix Market, and Parquet's old timestamps."""

import datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from scipy import sparse

from subsieve.errors import InputError
from subsieve.readers.binary import arrays
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write

X = np.arange(15.0).reshape(5, 3)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_arrays_are_columns(tmp_path, monkeypatch, save, order):
    monkeypatch.setattr(arrays, "BATCH_ROWS", 2)
    others = {"mean": X[0], "seed": 1, "objects": np.array([None] * 5)}
    images = X.reshape(5, 3, 1).astype(">f4", order=order)
    save(tmp_path / "t.npz", x=images, y=np.arange(5), name=list("abcdé"), **others)
    source = source_of(tmp_path / "t.npz")
    assert values(source) == {"x": X.tolist(), "y": [0, 1, 2, 3, 4], "name": list("abcdé")}
    assert source.pieces()[0].fetch([3], {})[1]["name"].to_pylist() == ["d"]
    assert "passed over 'mean', 'objects', 'seed'" in source.notes[1]
    save(tmp_path / "t.npz", X)
    assert values(source_of(tmp_path / "t.npz")) == {"vector": X.tolist()}


def test_matrix_market(tmp_path):
    scipy.io.mmwrite(tmp_path / "dense.mtx", X)
    assert values(source_of(tmp_path / "dense.mtx")) == {"vector": X.tolist()}
    scipy.io.mmwrite(tmp_path / "t.mtx", sparse.coo_array([[0, 5], [5, 1]]), symmetry="symmetric")
    source = source_of(tmp_path / "t.mtx")
    assert (kinds(source), source.rows) == ({"vector": "sparse"}, 2)
    rows = [(row["indices"], row["values"]) for row in values(source)["vector"]]
    assert rows == [([1], [5]), ([0, 1], [5, 1])]


@pytest.mark.parametrize(
    ("rest", "message"), [("2 2 2\n1 1 1\n", "cut short"), (f"2 2 {10**12}\n", "above the limit")]
)
def test_matrix_market_that_promises_too_much(tmp_path, rest, message):
    content = "%%MatrixMarket matrix coordinate real general\n" + rest
    with pytest.raises(InputError, match=message):
        read(source_of(write(tmp_path, "t.mtx", content)))


@pytest.mark.parametrize("by_arrow", [False, True])
def test_int96_keeps_far_dates(tmp_path, by_arrow):
    times = [datetime.datetime(9999, 12, 31, 23, 59, 59, 999999), datetime.datetime(1500, 1, 1)]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": by_arrow}
    pq.write_table(pa.table({"t": times}), tmp_path / "t", **options)
    assert values(source_of(tmp_path / "t")) == {"t": times}


def test_int96_keeps_the_nanoseconds_that_arrow_wrote(tmp_path):
    table = pa.table({"t": pa.array([1], pa.timestamp("ns"))})
    pq.write_table(table, tmp_path / "t", use_deprecated_int96_timestamps=True)
    assert source_of(tmp_path / "t").pieces()[0].fetch([0], {})[1] == table

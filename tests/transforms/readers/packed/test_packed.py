import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest

from subsieve.beam.readers.core import files, text
from subsieve.errors import InputError
from tests.transforms.readers.helpers import read, source_of, values, write


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("codec", ["zstd", "lz4"])
def test_frames_end_to_end_and_cut_short(tmp_path, codec):
    content = b"".join(pa.compress(part, codec, True) for part in (b'{"a": 1}\n', b'{"a": 2}\n'))
    assert values(source_of(write(tmp_path, "t", content))) == {"a": [1, 2]}
    with pytest.raises(InputError, match="cut short"):
        read(source_of(write(tmp_path, "t", content[:-5])))


def test_an_archive_is_a_folder(tmp_path):
    np.save(array := io.BytesIO(), [3])
    members = {
        "d/k=2/b.json.gz": gzip.compress(b'[{"value": 2}]'),
        "d/k=1/a.csv": "value\n1\n",
        "d/k=3/c.npy": array.getvalue(),
        "d/k=4/d.xlsx": workbook(s=[["value"], [4]]),
        "d/README.txt": "Read me",
        "__MACOSX/d/._a.csv": "\0\5",
    }
    source = source_of(write(tmp_path, "t.zip", zipped(members)))
    assert values(source) == {"value": [1, 2, 3, 4], "k": ["1", "2", "3", "4"]}
    assert source.paths[0].endswith("t.zip/d/k=1/a.csv")
    assert "passed over README.txt" in source.notes[0]


def test_limits_hold_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 10_000)
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 10_000)
    np.save(array := io.BytesIO(), np.zeros(2000))
    line = b'[{"a": "' + b"x" * 20_000 + b'"}]'
    contents = [
        pa.compress(line, "zstd", True),
        zipped({"a.csv": "x" * 20_000}),
        zipped({"a.npy": array.getvalue(), "b.csv": ""}),
    ]
    for content in contents:
        with pytest.raises(InputError, match="the limit"):
            read(source_of(write(tmp_path, "t", content)))
    with pytest.raises(InputError, match="archive inside an archive"):
        source_of(write(tmp_path, "t", zipped({"a.zip": contents[1]})))


def test_a_workbook(tmp_path):
    rows = [
        ["Stock list"],
        [],
        ["code", "day", "kg", "n"],
        ["007", datetime.date(2024, 3, 1), 1.234, 2],
        ['a, "b"\nc', None, 2.001, 3],
        ["Total", None, 3.235, 5],
    ]
    path = write(tmp_path, "t.xlsx", workbook(stock=rows, other=[["x"], [1]]))
    source = source_of(path)
    assert values(source) == {
        "code": ["007", 'a, "b"\nc'],
        "day": ["2024-03-01", ""],
        "kg": [1.234, 2.001],
        "n": [2, 3],
    }
    assert "sheet 'stock', and not 'other'" in source.notes[0] and "totals" in source.notes[1]
    assert values(source_of(path, sheet="Other")) == {"x": [1]}
    with pytest.raises(InputError, match="no sheet 'stok'; did you mean 'stock'"):
        source_of(path, sheet="stok")


def test_two_far_cells_do_not_fill_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="above the limit for a workbook"):
        source_of(tmp_path / "t.xlsx")

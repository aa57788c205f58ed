import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import zstandard

from subsieve.errors import InputError
from subsieve.readers.core import files, text
from tests.subsieve.readers.helpers import read, source_of, values, write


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


def test_members_with_dots_and_backslashes(tmp_path):
    members = {"./a.csv": "x\n1\n", "./d/../b.csv": "x\n2\n", "e\\c.csv": "x\n3\n", "./.x": "?"}
    assert values(source_of(write(tmp_path, "t.zip", zipped(members)))) == {"x": [1, 2, 3]}


def test_zstd_with_a_long_window(tmp_path):
    settings = zstandard.ZstdCompressionParameters(window_log=31, compression_level=1)
    packer = zstandard.ZstdCompressor(compression_params=settings).compressobj()
    content = packer.compress(b"x\n1\n2\n") + packer.flush()
    assert zstandard.get_frame_parameters(content).window_size == 1 << 31
    assert values(source_of(write(tmp_path, "t.csv.zst", content))) == {"x": [1, 2]}


def test_merged_cells_and_what_a_sheet_hides(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    rows = [
        ["team", "Sizes"],
        [None, "x", "y"],
        ["A", 1, "=B3*2"],
        [None, 2, "#DIV/0!"],
        ["B", 4, 5],
    ]
    for row in rows:
        sheet.append(row)
    for cells in ("A1:A2", "B1:C1", "A3:A4"):
        sheet.merge_cells(cells)
    sheet.row_dimensions[4].hidden = True
    book.save(tmp_path / "t.xlsx")
    source = source_of(tmp_path / "t.xlsx")
    assert values(source) == {"team": ["A", "A", "B"], "x": [1, 2, 4], "y": [None, None, 5]}
    notes = "\n".join(source.notes)
    assert "hidden rows, 1 in all" in notes
    assert "#DIV/0! are read as empty cells: 1, from C4" in notes
    assert "without a stored result are read as empty cells: 1, from C3" in notes


def with_members(content, changes):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    return zipped(members | changes)


def sheet_of(cells):
    rows = "".join(f"<row>{cell}</row>" for cell in cells)
    return {"xl/worksheets/sheet2.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>"}


def test_formulas_that_were_never_calculated(tmp_path):
    content = with_members(workbook(s=[]), sheet_of(['<c r="A1"><f>1+1</f><v>0</v></c>']))
    assert "read as 0: 1, from A1" in source_of(write(tmp_path, "t.xlsx", content)).notes[0]


@pytest.mark.parametrize("value", ["<v>1</v>", "<f>A1</f><v>1</v>"])
def test_one_long_string_in_many_cells_is_refused_unread(tmp_path, monkeypatch, value):
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    strings = f"<sst><si><t>a</t></si><si><t>{'x' * 32_000}</t></si></sst>"
    changes = sheet_of([f'<c t="s">{value}</c>'] * 10_000) | {"xl/sharedStrings.xml": strings}
    with pytest.raises(InputError, match="text of its cells is above the limit"):
        source_of(write(tmp_path, "t.xlsx", with_members(workbook(s=[]), changes)))

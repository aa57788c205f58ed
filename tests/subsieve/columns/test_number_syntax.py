"""The four places that read numbers from text agree on what each cell is."""

import math

import pyarrow as pa
import pytest

from subsieve.columns.cells import read_cells
from subsieve.columns.number_syntax import MISSING_VALUES, STRICT_MISSING_VALUES
from subsieve.command.output.columns import as_numbers
from subsieve.readers.core import text
from subsieve.readers.core.cells import parse_numbers
from subsieve.readers.csv.dialect import is_value, is_word, numbers_of
from tests.subsieve.readers.helpers import read, source_of, values, write

MARKS = (".", ",", None)
# Each cell's number under the three `MARKS`, or None where the cell is not a number.
CELLS = {
    "12": (12, 12, 12),
    " -7 ": (-7, -7, -7),
    "007": (7, 7, 7),
    "1e3": (1000, 1000, 1000),
    "1.5": (1.5, None, 1.5),
    "1,5": (None, 1.5, 1.5),
    "0,125": (None, 0.125, 0.125),
    "1.234": (1.234, 1234, 1.234),
    "1,234": (1234, 1.234, 1234),
    "1,234,567": (1234567, None, 1234567),
    "1.234.567": (None, 1234567, 1234567),
    "1,234.5": (1234.5, None, 1234.5),
    "1.234,5": (None, 1234.5, 1234.5),
    "1,234E+05": (None, 123400, 123400),
    "1,234.5e3": (1234500, None, 1234500),
    "1 234": (1234, 1234, 1234),
    "1\u00a0234,5": (None, 1234.5, 1234.5),
    "1'234.5": (1234.5, None, 1234.5),
    "−3": (-3, -3, -3),
    "１２．５": (12.5, None, 12.5),
    "TRUE": (1, 1, 1),
    **dict.fromkeys(["030 123", "1 2345", "1,23,4", "1.2.3", "e5", ".", "one"], (None,) * 3),
    **dict.fromkeys(["", "NA", "null", "?", "-"], (None,) * 3),
}
CASES = [(cell, *case) for cell, row in CELLS.items() for case in zip(MARKS, row, strict=True)]


def written(cells, decimal=None):
    return as_numbers(pa.table({"x": cells}), {"x"}, decimal)["x"].to_pylist()


@pytest.mark.parametrize(("cell", "decimal", "expected"), CASES)
def test_a_cell_is_the_same_number_everywhere(cell, decimal, expected):
    [plain] = read_cells(pa.array([cell]), decimal).number
    assert (None if math.isnan(plain) else plain) == expected

    numbers, faults = parse_numbers(pa.array([cell]), decimal)
    if (cell, decimal) == ("1,234", None):
        assert "two ways" in faults[0]
    else:
        assert numbers.to_pylist() == [expected]

    # The detection of headers and totals also takes a point in a file of decimal commas.
    lenient = CELLS[cell][0] if decimal == "," and expected is None else expected
    assert numbers_of([[cell]], decimal) == [[lenient]]
    assert is_value(cell) == any(CELLS[cell])

    assert written([cell], decimal) in ([expected], [cell])


@pytest.mark.parametrize("cell", STRICT_MISSING_VALUES)
def test_the_strict_missing_values_are_missing_everywhere(cell):
    assert read_cells(pa.array([cell])).missing().all()
    numbers, faults = parse_numbers(pa.array([cell]), None)
    assert numbers.to_pylist() == [None] and not faults
    assert not is_word(cell)
    assert written([cell, "1.5"]) == [None, 1.5]


@pytest.mark.parametrize("cell", ["?", "-", "Na", "none", "NaT"])
def test_other_missing_values_keep_their_text(cell):
    assert cell.lower() in MISSING_VALUES and read_cells(pa.array([cell])).missing().all()
    assert repr(cell) in parse_numbers(pa.array([cell]), None)[1][0]
    assert is_word(cell)
    assert written([cell, "1.5"]) == [cell, "1.5"]


@pytest.mark.parametrize("cell", ["007", "12345678901234567", "1,234", "true", "5 kg"])
def test_the_output_loses_no_text(cell):
    assert written([cell, "2"]) == [cell, "2"]


def test_bytes_that_are_not_utf8_are_no_number():
    assert numbers_of([["1", "caf\udce9"], [], ["inf"]], None) == [[1, None], [], [None]]


@pytest.mark.parametrize("names", [("2010", "2015", "2020"), ("400", "420", "440")])
def test_a_header_of_numbers_above_separated_thousands(tmp_path, names):
    rows = "".join(f"r{n};{n},150;{n},900;{n},210\n" for n in range(1, 9))
    source = source_of(write(tmp_path, "t.csv", f"r;{';'.join(names)}\n{rows}"), decimal=".")
    assert values(source)[names[0]][0] == 1150


def test_totals_with_separated_thousands_below_the_head(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "HEAD_BYTES", 64)
    content = "name;x\n" + "a;1,234.5\n" * 1000 + "Total;1,234,500.0\n"
    _, rows, bad = read(source_of(write(tmp_path, "t.csv", content)))
    assert len(rows) == 1000 and "totals" in bad[0].reason

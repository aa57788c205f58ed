"""What single cells are read as."""

import datetime as dt
import decimal

import numpy as np
import pyarrow as pa
import pytest

from subsieve.columns.cells import read_cells

NOON = dt.datetime(2024, 2, 29, 12, 30, 5, tzinfo=dt.UTC)
NUMBERS = {
    "12": 12,
    " -1.5e3 ": -1500,
    "+.5": 0.5,
    "007": 7,
    "TRUE": 1,
    "false": 0,
    "$1,200": 1200,
    "-$3.50": -3.5,
    "$-3.50": -3.5,
    "1.234,5 €": 1234.5,
    "1 200 000": 1_200_000,
    "−4 °C": -4,
    "12.5%": 12.5,
    "80km/h": 80,
    "1970-01-02": 86400,
    "2024-02-29T12:30:05Z": NOON.timestamp(),
    "2024-02-29 07:30:05.5-05:00": NOON.timestamp() + 0.5,
}
WORDS = ["QX 742", "1.2k", "1.2.3", "2023-02-29", "3/4/2024", "inf", "1e300", "$", "e5", "."]
GAPS = [None, "", "  ", "NA", "n/a", "NaN", "null", "None", "?"]


def test_cells_mean_the_same_alone_and_among_others():
    texts = [*NUMBERS, *WORDS, *GAPS]
    together = read_cells(pa.array(texts))
    expected = [*NUMBERS.values(), *[np.nan] * (len(WORDS) + len(GAPS))]
    np.testing.assert_array_equal(together.number, expected)
    assert together.gaps().tolist() == [text in GAPS for text in texts]
    alone = [read_cells(pa.array([text])) for text in texts]
    np.testing.assert_array_equal([each.number[0] for each in alone], expected)
    assert [each.values()[0] for each in alone] == together.values().tolist()


@pytest.mark.parametrize(
    ("mark", "expected"),
    [(",", [1.2, 1200, 1.5]), (".", [1200, 1.2, np.nan]), (None, [1200, 1.2, 1.5])],
)
def test_the_decimal_mark(mark, expected):
    cells = read_cells(pa.array(["1,200", "1.200", "1,5 kg"]), mark)
    np.testing.assert_array_equal(cells.number, expected)


@pytest.mark.parametrize(
    "same",
    [
        [1, 1.0, True, "1", "1.0", decimal.Decimal("1.00")],
        [NOON, "2024-02-29 12:30:05"],
        [NOON.date(), "2024-02-29", "2024/2/29"],
    ],
)
def test_a_value_does_not_depend_on_its_type(same):
    assert len({int(read_cells(pa.array([value, None])).values()[0]) for value in same}) == 1


def test_values_that_share_a_number_stay_apart():
    assert len(set(read_cells(pa.array(["5", "05", "5 kg", "5 lb"])).values().tolist())) == 4

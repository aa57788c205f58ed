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
    "１９２５．５": 1925.5,
    "1970-01-02": 86400,
    **dict.fromkeys(["21/01/1970", "1/21/70", "21.1.1970", "21-01-1970", "1970.01.21"], 20 * 86400),
    **dict.fromkeys(["21 January 1970", "21-Jan-70", "21JAN1970", "1970年1月21日"], 20 * 86400),
    **dict.fromkeys(["Jan 21, 1970", "Wednesday, January 21st, 1970", "1970-Jan-21"], 20 * 86400),
    "Feb 1970": 31 * 86400,
    "2/29/2024 12:30:05 PM": NOON.timestamp(),
    "2/29/2024 12:30:05 AM": NOON.timestamp() - 12 * 3600,
    "Thu, 29 Feb 2024 12:30:05 GMT": NOON.timestamp(),
    "2024-02-29T12:30:05Z": NOON.timestamp(),
    "2024-02-29 07:30:05.5-05:00": NOON.timestamp() + 0.5,
}
WORDS = [
    "QX 742",
    "1.2k",
    "1.2.3",
    "2023-02-29",
    "13/13/2024",
    "1.2.10",
    "mayor 12",
    "inf",
    "1e300",
    "$",
    "e5",
    ".",
]
GAPS = [None, "", "  ", "NA", "n/a", "NaN", "null", "None", "?"]


def test_cells_mean_the_same_alone_and_among_others():
    texts = [*NUMBERS, *WORDS, *GAPS]
    together = read_cells(pa.array(texts))
    expected = [*NUMBERS.values(), *[np.nan] * (len(WORDS) + len(GAPS))]
    np.testing.assert_array_equal(together.number, expected)
    assert together.missing().tolist() == [text in GAPS for text in texts]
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
        ["São Paulo", "SÃO  PAULO", "Sa\u0303o Paulo.", "Ｓão\u00a0Paulo"],
        [NOON, "2024-02-29 12:30:05"],
        [NOON.date(), "2024-02-29", "2024/2/29"],
    ],
)
def test_a_value_does_not_depend_on_its_type(same):
    assert len({int(read_cells(pa.array([value, None])).values()[0]) for value in same}) == 1


def test_values_that_share_a_number_stay_apart():
    assert len(set(read_cells(pa.array(["5", "05", "5 kg", "5 lb"])).values().tolist())) == 4


def test_single_letters_keep_their_case():
    assert len(set(read_cells(pa.array(["b", "B"])).values().tolist())) == 2


def test_an_amount_may_have_a_point_in_a_file_of_decimal_commas():
    by_comma = read_cells(pa.array(["$29.14", "$1.200", "4,2 kg", "1.5"]), ",").number
    assert by_comma[:3].tolist() == [29.14, 1200, 4.2] and np.isnan(by_comma[3])

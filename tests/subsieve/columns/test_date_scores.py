"""Dates and timestamps as the score that decides which duplicate is kept."""

import datetime as dt

import pyarrow as pa
import pytest

import subsieve as ss

NOON = dt.datetime(2031, 5, 6, 12)
CLOSE = [NOON + dt.timedelta(microseconds=n) for n in (1, 2, 0)]


def kept(seen, **options):
    table = {"user": ["ana"] * len(seen), "seen": seen}
    return ss.select(table, goal="distinct", score_column="seen", **options).indices.tolist()


@pytest.mark.parametrize(
    "seen",
    [
        CLOSE,
        pa.array(CLOSE, pa.timestamp("ns", "Asia/Tokyo")),
        [each.isoformat() for each in CLOSE],
        [dt.date(1999, 1, 2), dt.date(2001, 1, 1), dt.date(1950, 3, 3)],
        ["2031-05-06T12:00Z", "2031-05-06T09:00-05:00", "2031-05-06T13:00+02:00"],
        ["13/01/2031", "02/03/2031", "12/01/2031"],
        pa.array(["Mar 3, 2031", "Apr 1, 2031", "Jan 9, 2031"]).dictionary_encode(),
    ],
)
def test_the_latest_or_the_earliest_row_is_kept(seen):
    assert kept(seen) == [1]
    assert kept(seen, lower_is_better=True) == [2]


def test_dates_in_an_unknown_order_are_refused():
    with pytest.raises(ss.InputError, match="whether the day or the month is first"):
        kept(["01/02/2031", "02/01/2031"])


@pytest.mark.parametrize(("cell", "message"), [("7", "'7' is not a date"), (None, "is empty")])
def test_a_row_without_a_date_is_bad(cell, message):
    with pytest.raises(ss.InputError, match=f"row 2, column 'seen': {message}"):
        kept(["2031-01-02", "2031-01-03", cell])

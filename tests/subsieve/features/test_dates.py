"""The order of day and month is settled by the whole column, or by `dates`."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.columns.base import RowFaults
from subsieve.columns.plain import ColumnRole, PlainColumns
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError
from subsieve.features.table_scales import TableScales

OPEN = [dt.date(2024, 1 + 5 * n % 12, 1 + 7 * n % 11) for n in range(30)]  # no day is above 12
DAYS = [*OPEN, dt.date(2024, 7, 21)]


def table(days, form):
    return pa.table({"day": [day.strftime(form) for day in days]})


def picked(data, **options):
    found = ss.select(data, 4, goal="representative", **options)
    return list(found.indices), {each["code"]: each["message"] for each in found.report["warnings"]}


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m.%d.%Y", "%d %b %Y"])
def test_one_late_date_settles_the_order_of_all_batches(form):
    days = [*DAYS, *DAYS[-1:] * 40]
    field = PlainColumns(roles=(("day", ColumnRole.OPTIONAL),))
    parts = [field.extract(table(part, form), RowFaults()) for part in (days[:30], days[30:])]
    encoder = TableScales.of(parts[0]).merge(TableScales.of(parts[1])).encoder
    found = np.concatenate([encoder.features(part, False, True, True) for part in parts])
    expected = np.array([day.toordinal() for day in days])
    np.testing.assert_allclose(found[:, 0], (expected - expected.mean()) / expected.std(), 1e-6)


def test_an_open_order_is_warned_of_and_the_option_settles_it():
    right = picked(table(OPEN, "%Y-%m-%d"))
    assert "date_order" not in right[1]
    assert picked(table(OPEN, "%d/%m/%Y"), dates="day-first") == right
    assert picked(table(OPEN, "%d.%m.%Y")) == right
    rows, warnings = picked(table(OPEN, "%m/%d/%Y"))
    assert rows == right[0] and "--dates day-first" in warnings["date_order"]
    mixed = pa.concat_tables([table(DAYS, "%d/%m/%Y"), table(DAYS, "%m/%d/%Y")])
    assert "some with the month first" in picked(mixed)[1]["date_order"]
    with pytest.raises(InputError, match="takes day-first or month-first"):
        picked(mixed, dates="dmy")


def test_a_named_column_of_dates_needs_a_settled_order():
    field = Vectors(columns=("day",), textual=frozenset(["day"]))
    found = field.extract(table(DAYS, "%d/%m/%Y"), RowFaults())
    assert (found[:, 0] / 86400).tolist() == [(day - dt.date(1970, 1, 1)).days for day in DAYS]
    with pytest.raises(InputError, match="day-first"):
        field.extract(table(OPEN, "%d/%m/%Y"), RowFaults())

"""What `cover` takes to be the values of each kind of column."""

import datetime

import numpy as np
import pyarrow as pa
import pytest

from subsieve import InputError, limits, select
from tests.subsieve.cover.orders import warning_codes


def covering(cells, k=None, **options):
    """Return the cells of the rows that were picked to cover them, and the whole selection."""
    table = {"x": np.arange(len(cells)) + 1.0, "c": cells}
    picked = select(table, k or len(cells), "facility-location", columns="x", cover="c", **options)
    cells = cells.to_pylist() if isinstance(cells, pa.Array) else cells
    return [cells[i] for i in picked.indices[: picked.report["fixed_picks"]]], picked


DAYS = [datetime.date(2024, month, 1) for month in (5, 1, 9, 3)]


@pytest.mark.parametrize(
    ("cells", "expected", "words"),
    [
        (["NY", "ny", "NY", None], {"NY", "ny", None}, "both values of c, and a missing one"),
        (["10", "2", "7", "2"], {"10", "2", "7"}, "all 3 values of c."),
        ([5, 1, 9, 3, None, 5], {1, 9, None}, "the least and greatest c, and a missing one"),
        ([0.5, np.inf, 2.0, 1.0], {0.5, 2.0, np.inf}, "and the only other value of c"),
        ([True, True, False, None], {True, False, None}, "both values of c, and a missing one"),
        (["$9.50", "$1,200", "$80", "free"], {"$9.50", "$1,200", "free"}, "least and greatest c"),
        (["3 years", "1 year", "2 years"], {"3 years", "1 year", "2 years"}, "all 3 values"),
        (DAYS, {DAYS[1], DAYS[2]}, "the earliest and latest c."),
        (["9 May 2024", "1 Jun 2023", "2 Jan 2024"], {"9 May 2024", "1 Jun 2023"}, "earliest"),
        (pa.array(["a", "b", "a"]).dictionary_encode(), {"a", "b"}, "both values"),
        ([None, None], {None}, "the first pick: a missing c."),
    ],
)
def test_kinds_of_column(cells, expected, words):
    found, picked = covering(cells)
    assert set(found) == expected and len(found) == len(expected)
    assert words in str(picked)


@pytest.mark.parametrize("items", ["abcd", [1, 2, 3, 4]])
def test_each_item_of_a_list_is_a_value(items):
    a, b, c, d = items
    found, picked = covering([[a], [a, b, b, c], [], [b], [d], [c, a]])
    assert found[0] == [a, b, b, c] and sorted(found[1:]) == [[], [d]]
    assert "all 4 items of c, and a missing one" in str(picked)


def test_numbers_that_are_named_as_categories_are_values():
    assert sorted(covering([5, 1, 9, 3, 5], categories="c")[0]) == [1, 3, 5, 9]


def test_a_nested_field_and_a_name_with_a_comma():
    rows = [{"x": i + 1.0, "meta": {"lang": "abc"[i % 3]}, "p,q": "uv"[i // 8]} for i in range(9)]
    report = select(rows, 4, columns="x", cover=["meta.lang", "p,q"]).report["cover"]
    assert [(c["column"], c["covered"]) for c in report["columns"]] == [
        ("meta.lang", 3),
        ("p,q", 2),
    ]
    assert report["picks"] == 3


def test_a_small_k_covers_what_it_can_and_names_a_k_that_will_do():
    found, picked = covering(list("aabbccddee"), k=3)
    assert len(set(found)) == 3 and warning_codes(picked) == ["not_covered"]
    assert "raise --k to at least 5" in str(picked) and "only 3 of the 5 values" in str(picked)
    assert picked.report["guarantee"] is None and "Certified" not in str(picked)
    assert not warning_codes(covering(list("aabbccddee"), k=5)[1])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([[0.5, 1.0], [0.2, 0.1]], "holds vectors"),
        ([{"lang": "en"}, {"lang": "de"}], "name one of their fields, such as 'c.lang'"),
        (list("abcdef"), "'c' has more than 5 values"),
    ],
)
def test_columns_that_cannot_be_covered(cells, message, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COVERED_VALUES", 5)
    with pytest.raises(InputError, match=message):
        covering(cells)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cover": "depo"}, "did you mean 'depot'"),
        ({"cover": [3]}, "must be the name of a column"),
        ({"one_pass": True}, "all values must be known"),
        ({"k": None, "goal": "distinct"}, "does not work with de-duplication"),
        ({"goal": "diverse", "partitions": 2, "max_similarity": 0.9}, "similarity is limited"),
        ({"balance": "depot", "balance_by": "cost", "budget": 3, "cost_column": "x"}, "balance_by"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        select({"x": [1.0, 2.0], "depot": ["a", "b"]}, **{"k": 1, "cover": "depot", **options})

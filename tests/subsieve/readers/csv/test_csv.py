import bz2
import gzip
import lzma
import math

import pytest

from subsieve.errors import InputError
from subsieve.readers import ReadOptions
from subsieve.readers.core import names, text
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write

CLEAN = "name,x,y\nZoë,1.5,2\nAl,-0.25,1000\nBo,3,4\n"
EXPECTED = {"name": ["Zoë", "Al", "Bo"], "x": [1.5, -0.25, 3], "y": [2, 1000, 4]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME_TABLE = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "grouped digits": GERMAN.replace("1000", "1.000,0"),
    "quoted groups": CLEAN.replace("1000", '"1,000"'),
    "declared delimiter": "sep=;\n" + GERMAN,
    "empty rows": "\n" + CLEAN.replace("\nAl", "\n\n,,\n  \nAl") + ",,\n\x1a",
    "title": "Sales report\n\n" + CLEAN,
    "title with a comma": "Sales, 2024\n" + GERMAN,
    "padded title": "Sales,,\n,,\nMade on,Monday,\n" + CLEAN,
    "remarks": "# made by a script, on, Monday\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "spaces": CLEAN.replace(",", ", "),
    "gzip": gzip.compress(CLEAN[:12].encode()) + gzip.compress(CLEAN[12:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.fixture
def csv(tmp_path):
    return lambda content, **options: source_of(write(tmp_path, "t.csv", content), **options)


@pytest.mark.parametrize("variant", SAME_TABLE)
def test_variants_give_the_same_table(csv, variant):
    source = csv(SAME_TABLE[variant])
    assert read(source) == (EXPECTED, [0, 1, 2], [])
    assert source.rows == 3


def test_a_code_page_in_doubt_matters_only_where_text_is_used(csv):
    source = csv(CLEAN.replace("Zoë", "Kovač").encode("cp1250"))
    assert values(source, {"x": "number"}) == {"x": EXPECTED["x"]}
    assert source.pieces()[0].fetch([1], {})[1]["name"].to_pylist() == ["Al"]
    with pytest.raises(InputError, match=r"row 0, column 'name'.*--encoding"):
        source.pieces()[0].fetch([0], {})
    with pytest.raises(InputError, match=r"header.*--encoding"):
        csv("crème,x\n1,2\n".encode("cp1252"))
    assert values(csv(CLEAN.encode("cp1252"), encoding="cp1252")) == EXPECTED


def test_three_digits_after_a_comma_need_the_flag(csv):
    content = "a;b\n1,234;5\n"
    assert "--decimal" in read(csv(content))[2][0].reason
    assert values(csv(content, decimal=","))["a"] == [1.234]
    assert values(csv(content, decimal="."))["a"] == [1234]


def test_a_point_among_decimal_commas_is_a_bad_row(csv):
    table, _, bad = read(csv("a;b\n1,5;1\n2.5;2\n", decimal=","))
    assert table["a"] == [1.5]
    assert (bad[0].row, "--decimal" in bad[0].reason) == (1, True)


@pytest.mark.parametrize("last", ["1,1.5", "1;1,5"])
def test_a_fraction_far_below_whole_numbers(csv, last):
    mark = last[1]
    source = csv(f"a{mark}b\n" + f"1000000{mark}2000000\n" * 150_000 + last)
    table, rows, bad = read(source)
    assert (source.rows, table["b"][-1], rows[-1], bad) == (None, 1.5, 150_000, [])
    assert all(len(batch.rows) <= 65_536 for batch in source.pieces()[0].read({"a": "number"}))


def test_kinds_and_carried_cells(csv):
    source = csv(
        ",zip,id,x,v,w,tags,none\n"
        '0,007,1234567890123456789,1,"[1, 2]",[1. 2.],"[""a""]",\n'
        '1,120,2,oops,"[3, 4]",[ 3 -4],[],\n'
        '2,121,3,1.50,"[5]","[5\n 6]","[""b""]",\n'
    )
    assert list(kinds(source).values()) == [
        *("number", "text", "text", "number", "vector", "vector", "text", "other")
    ]
    assert [column.index for column in source.columns] == [True] + [False] * 7
    assert source.columns[4].width == 2
    rows, table = source.pieces()[0].fetch([0, 2, 9], {"w": "vector"})
    assert rows.tolist() == [0, 2]
    assert table.select(["zip", "id", "x", "w", "none"]).to_pydict() == {
        "zip": ["007", "121"],
        "id": ["1234567890123456789", "3"],
        "x": ["1", "1.50"],
        "w": [[1, 2], [5, 6]],
        "none": ["", ""],
    }


def test_bad_rows_keep_their_numbers(csv):
    source = csv('a,b\n1,"two\nlines"\n\n2\nx,y\n3,4,5\n6,z\n')
    table, rows, bad = read(source, {"a": "number"})
    assert (table, rows) == ({"a": [1, 6]}, [0, 4])
    assert [(b.row, b.column, b.content) for b in bad] == [
        (1, None, "2"),
        (2, "a", "x,y"),
        (3, None, "3,4,5"),
    ]
    assert str(bad[1]).endswith("t.csv, row 2, column 'a': 'x' is not a number")
    assert read(source, {})[1] == [0, 2, 4]
    (batch,) = source.pieces()[0].read({"a": "number"}, whole=True)
    assert batch.whole.to_pydict() == {"a": [1, 6], "b": ["two\nlines", "z"]}


def test_missing_and_infinite_values_pass(csv):
    x = values(csv("x,y\n,1\nNA,1\nnan,1\n-inf,1\n"))["x"]
    assert (x[:2], math.isnan(x[2]), x[3]) == ([None, None], True, -math.inf)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5,2,a\n3,4,b\n", {"column0": [1.5, 3], "column1": [2, 4], "column2": ["a", "b"]}),
        ("1,5;2,5\n3,5;4\n", {"column0": [1.5, 3.5], "column1": [2.5, 4]}),
        ("1e0 2e0\n3e0 4e0\n", {"column0": [1, 3], "column1": [2, 4]}),
        ("0,1\n0.5,2\n", {"0": [0.5], "1": [2]}),
        ("country,2019,2020\nNL,1,2\n", {"country": ["NL"], "2019": [1], "2020": [2]}),
        ("a,a,A\n1,2,3\n", {"a": [1], "a_2": [2], "A": [3]}),
        ('"x","y"\n"r1",1,2\n', {"column0": ["r1"], "x": [1], "y": [2]}),
        ("x,y\n1,2,\n", {"x": [1], "y": [2], "column2": [""]}),
        ("a,b\nx\0,1\n", {"a": ["x\0"], "b": [1]}),
        ("name\n\ufeff\nb\n", {"name": ["\ufeff", "b"]}),
        ("5\n7\n", {"column0": [5, 7]}),
        ("_row\n5\n", {"_row": [5]}),
        ("Ann Lee\nBo\n", {"column0": ["Ann Lee", "Bo"]}),
        ("node\nAnn Lee\nBo Li\n", {"node": ["Ann Lee", "Bo Li"]}),
        ('a\tb\n"Hi" she said\t1\n', {"a": ['"Hi" she said'], "b": [1]}),
        ('a,b\n5" disk,1\nx,2\n', {"a": ['5" disk', "x"], "b": [1, 2]}),
    ],
)
def test_headers_and_dialects(csv, content, expected):
    assert values(csv(content)) == expected


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        ("0,1,2\n3,4,5\n", "--header"),
        ("1.5,oops,2\n3,4,5\n", "--header"),
        ("x\n1,5\n2,5\n", "--delimiter"),
    ],
)
def test_an_ambiguous_top_names_its_flag(csv, content, flag):
    with pytest.raises(InputError, match=flag):
        csv(content)


@pytest.mark.parametrize("top", ["1,2\n", "a,2\n"])
def test_a_short_first_row_is_not_taken_for_a_title(csv, top):
    _, rows, bad = read(csv(top + "a,4,5\nb,7,8\nc,1,1\n"), {})
    assert (rows, [b.row for b in bad]) == ([1, 2, 3], [0])


def test_flags_override_detection(csv):
    assert values(csv("a:b\r\nc:d\r\n1:2\r\n", skip_rows=1, delimiter=":")) == {"c": [1], "d": [2]}
    assert values(csv("1,2\n3,4\n", header=True)) == {"1": [3], "2": [4]}
    assert values(csv("a,b\n", header=False)) == {"column0": ["a"], "column1": ["b"]}
    assert csv("a,b\n1,2\n", skip_rows=5).columns == ()


@pytest.mark.parametrize(
    "option",
    [
        {"format": "cvs"},
        {"encoding": "hex"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"skip_rows": -1},
    ],
)
def test_bad_options_name_their_flag(option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)


@pytest.mark.parametrize("content", ['a,b\n1,2\n3,"x\n4,5\n', 'a,b\n1,"x\n', '"a,b\n1,2\n'])
def test_an_open_quote_is_refused(csv, content):
    with pytest.raises(InputError, match="never closed"):
        read(csv(content))


def test_limits(csv, monkeypatch):
    monkeypatch.setattr(names, "MAX_COLUMNS", 3)
    with pytest.raises(InputError, match="4 columns; the limit is 3"):
        csv("a,b,c,d\n1,2,3,4\n")
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 100)
    for content in ("x" * 200, "a,b\n1," + "x" * 200 + "\n2,y\n"):
        with pytest.raises(InputError, match="longer than the limit"):
            read(csv(content))

import csv
import datetime
import io
import json
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from subsieve.errors import InputError
from subsieve.present.encoding import encode_json, encode_picks, json_line, picks_format

NAN, INF = float("nan"), float("inf")


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def read_jsonl(table):
    return [strict(line) for line in encode_picks(table, "jsonl").decode().splitlines()]


def read_csv(table):
    return list(csv.reader(io.StringIO(encode_picks(table, "csv").decode(), newline="")))


def read_parquet(table):
    return pq.ParquetFile(pa.BufferReader(encode_picks(table, "parquet"))).read()


def column(value, kind):
    return pa.array([value, None, value], kind)


# Each column holds a value, a null and the value again; beside it is that value in JSON.
TYPES = {
    "null": (pa.nulls(3), None),
    "bool": (column(True, pa.bool_()), True),
    "uint64": (column(2**64 - 1, pa.uint64()), 2**64 - 1),
    "float16": (pa.array(np.full(3, 0.1, "f2"), mask=np.array([False, True, False])), 0.1),
    "float32": (column(0.1, pa.float32()), 0.1),
    "float64": (column(0.1 + 0.2, pa.float64()), 0.30000000000000004),
    "string_view": (column("007", pa.string_view()), "007"),
    "binary": (column(b"\x00\xff", pa.binary()), "AP8="),
    "decimal": (column(Decimal("-0.000000010"), pa.decimal128(30, 9)), "-0.000000010"),
    "date32": (column(datetime.date(2024, 2, 29), pa.date32()), "2024-02-29"),
    "time": (column(3_600_000_000_001, pa.time64("ns")), "01:00:00.000000001"),
    "nanoseconds": (column(1, pa.timestamp("ns")), "1970-01-01T00:00:00.000000001"),
    "zoned": (column(1, pa.timestamp("ms", "Asia/Tokyo")), "1970-01-01T00:00:00.001Z"),
    "far": (column(253402300800000, pa.timestamp("ms")), "10000-01-01T00:00:00.000"),
    "duration": (column(-1500, pa.duration("ms")), "-PT1.5S"),
    "list": (column([0.1, None], pa.list_(pa.float32())), [0.1, None]),
    "nested": (column([[1], [], None], pa.large_list(pa.list_(pa.int8()))), [[1], [], None]),
    "fixed_list": (column([0.1, 0.2], pa.list_(pa.float32(), 2)), [0.1, 0.2]),
    "list_view": (column([1, 2], pa.list_view(pa.int8())), [1, 2]),
    "struct": (column({"a": 0.1}, pa.struct({"a": pa.float32()})), {"a": 0.1}),
    "empty_struct": (column({}, pa.struct([])), {}),
    "map": (column([(1, 0.1)], pa.map_(pa.int8(), pa.float32())), {"1": 0.1}),
    "multimap": (column([(1, 2), (1, 3)], pa.map_(pa.int8(), pa.int8())), [[1, 2], [1, 3]]),
    "dictionary": (column("a", pa.string()).dictionary_encode(), "a"),
    "run_end": (pc.run_end_encode(column("a", pa.string())), "a"),
    "uuid": (column(uuid.UUID(int=1).bytes, pa.uuid()), str(uuid.UUID(int=1))),
    "tensor": (
        pa.ExtensionArray.from_storage(
            pa.fixed_shape_tensor(pa.float32(), [2]), column([0.1, 2], pa.list_(pa.float32(), 2))
        ),
        [0.1, 2],
    ),
    "interval": (column((1, 2, 3), pa.month_day_nano_interval()), [1, 2, 3]),
    "union": (
        pa.UnionArray.from_sparse(pa.array([0, 0, 0], pa.int8()), [column(5, pa.int8())]),
        5,
    ),
}
NOT_IN_PARQUET = {"empty_struct": "{}", "interval": "[1, 2, 3]", "union": "5"}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (None, "csv"),
        ("/dev/stdout", "csv"),
        ("a.CSV", "csv"),
        ("gs://b/a.Parquet", "parquet"),
        ("a.csv.jsonl", "jsonl"),
    ],
)
def test_format_follows_the_extension(path, expected):
    assert picks_format(path) == expected


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        ("a.parqet", "did you mean '.parquet'"),
        ("a.ndjson", "did you mean '.jsonl'"),
        ("a.xlsx", "did you mean '.csv'"),
        ("a.csv/picks", "choose from .parquet, .csv, .jsonl"),
    ],
)
def test_unknown_extension_gets_a_suggestion(path, hint):
    with pytest.raises(InputError, match=hint):
        picks_format(path)


@pytest.mark.parametrize("name", TYPES)
def test_every_type_in_the_text_formats(name):
    array, value = TYPES[name]
    table = pa.table({"": pa.chunked_array([array, array.slice(1)])})
    assert read_jsonl(table) == [{"": item} for item in (value, None, value, None, value)]
    cell = read_csv(table)[-1][0]
    if isinstance(value, str):
        assert cell.removeprefix("'") == value
    else:
        assert strict(cell or "null") == value
    assert read_csv(table)[2] == [""]


@pytest.mark.parametrize("name", TYPES)
def test_every_type_in_parquet(name):
    table = pa.table({"": TYPES[name][0]})
    back = read_parquet(table)
    if text := NOT_IN_PARQUET.get(name):
        assert back[""].to_pylist() == [text, None, text]
    else:
        assert read_jsonl(back) == read_jsonl(table)


@pytest.mark.parametrize("name", TYPES)
def test_zero_rows(name):
    table = pa.table({"a": TYPES[name][0].slice(0, 0), "b": pa.array([], pa.int8())})
    assert encode_picks(table, "csv") == b"a,b\n"
    assert encode_picks(table, "jsonl") == b""
    assert read_parquet(table).shape == (0, 2)


def test_parquet_keeps_the_schema():
    table = pa.table({"v": pa.array([[1, 2]], pa.list_(pa.float32(), 2)), "t": ["=1"]})
    assert read_parquet(table).equals(table)


def test_random_text_survives():
    rng = np.random.default_rng(0)
    letters = [*"a0 ,;\"'\\=+-@\t\r\n\x00\x85\u2028é😀"]
    texts = ["".join(letters[i] for i in rng.integers(len(letters), size=5)) for _ in range(1500)]
    table = pa.table({"t": texts})
    assert [row["t"] for row in read_jsonl(table)] == texts
    assert read_parquet(table)["t"].to_pylist() == texts
    for text, (cell,) in zip(texts, read_csv(table)[1:], strict=True):
        assert cell == text or (cell == "'" + text and text.lstrip("'")[0] in "=+-@\t\r")


def test_float32_is_short_and_reads_back():
    bits = np.random.default_rng(0).integers(0, 0x7F800000, 2000).astype(np.uint32)
    values = bits.view(np.float32)
    back = [row["x"] for row in read_jsonl(pa.table({"x": values}))]
    assert back == [float(str(value)) for value in values]
    rounds_twice = np.array([0x15AE43FD], np.uint32).view(np.float32)
    assert np.float32(read_jsonl(pa.table({"x": rounds_twice}))[0]["x"]) == rounds_twice[0]


def test_nan_and_infinity():
    table = pa.table({"x": pa.array([NAN, -INF], pa.float32()), "v": [[INF, 1.0], [NAN]]})
    assert read_jsonl(table) == [{"x": None, "v": [None, 1.0]}, {"x": None, "v": [None]}]
    assert encode_picks(table, "csv") == b'x,v\nnan,"[null, 1.0]"\n-inf,[null]\n'


def test_csv_quotes_minimally():
    table = pa.table({"a": ["é b", 'say "x"', "1\r2"], "v": [[0.1, 0.2], [], None]})
    expected = 'a,v\né b,"[0.1, 0.2]"\n"say ""x""",[]\n"1\r2",\n'
    assert encode_picks(table, "csv") == expected.encode()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-", "-1+1", "@x", "\t1", "\r1", "-1\n=2", "-e5"])
def test_csv_keeps_formulas_as_text(text):
    table = pa.table({text: pa.array([text]).dictionary_encode()})
    assert read_csv(table) == [["'" + text]] * 2


@pytest.mark.parametrize("text", ["-0.5", "+1e3", "-0,5", "-.5", "-1,234.5", "-1E-05", "007", "a="])
def test_csv_leaves_numbers_and_plain_text_alone(text):
    assert read_csv(pa.table({text: [text]})) == [[text]] * 2


def test_json_lines_refuses_to_drop_a_repeated_column():
    with pytest.raises(InputError, match="two columns named 'a'"):
        encode_picks(pa.table([[1], [2]], names=["a", "a"]), "jsonl")


def test_report_is_indented_and_strict():
    report = {"value": np.float32(0.1), "size": np.int64(2), "bound": INF}
    assert encode_json(report) == b'{\n  "value": 0.1,\n  "size": 2,\n  "bound": null\n}\n'


def test_json_line_takes_any_python_value():
    row = {
        "v": np.array([NAN, 1]),
        b"k": (Decimal("1.10"), datetime.timedelta(minutes=1), datetime.datetime(2024, 1, 2)),
        "file": "a\n\udcff",
    }
    line = json_line(row)
    assert line.index(b"\n") == len(line) - 1
    assert strict(line.decode()) == {
        "v": [None, 1],
        "aw==": ["1.10", "PT60S", "2024-01-02T00:00:00"],
        "file": "a\n\udcff",
    }


def test_many_picks_go_to_parquet_in_several_row_groups():
    table = pa.table({"n": np.arange(70_000)})
    written = pq.ParquetFile(pa.BufferReader(encode_picks(table, "parquet")))
    assert written.num_row_groups > 1 and written.read() == table

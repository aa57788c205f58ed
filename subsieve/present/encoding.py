"""Functions that encode picks and reports as Parquet, CSV, JSON Lines or JSON bytes.

The command uses them for its output files, and the HTML page uses `plain_values` to read cells.
The text formats write values that JSON has no type for as text: bytes in Base64, decimals with all
their digits, and dates, times and durations in ISO 8601. In JSON, NaN and infinity become null.
"""

import base64
import datetime
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from subsieve.base.arrow import is_list, plain_lists
from subsieve.columns.formula_guard import guarded
from subsieve.errors import InputError, suggest

_FORMATS = {".parquet": "parquet", ".csv": "csv", ".jsonl": "jsonl", ".json": "json"}
# For an extension that cannot be written, the extension that the error message suggests.
_SUGGESTED = {".pq": ".parquet", ".ndjson": ".jsonl", ".tsv": ".csv", ".xlsx": ".csv"}
_STREAMS = {os.devnull, "/dev/stdout"}

# Rows are turned into Python values this many at a time, which bounds the memory they take.
_BATCH_ROWS = 1024
# Parquet row groups are kept small, since writing or reading one takes several times its size.
_ROW_GROUP_ROWS = 1 << 15

_NEEDS_QUOTES = re.compile('[,"\r\n]')
# JSON allows these inside a string, but some readers of JSON Lines end a line at them.
_LINE_SEPARATORS = re.compile("[\x85\u2028\u2029]")
_SECOND_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def is_folder(path: str | None) -> bool:
    """Return whether an output path ends in a slash, which asks for a folder of Parquet files."""
    return path is not None and path.endswith(("/", os.sep))


def picks_format(path: str | None) -> str:
    """Return the format to write an output in: "parquet", "csv", "jsonl" or "json".

    The extension of `path` decides. A folder gets Parquet, and standard output (None) gets CSV.
    """
    if path is None or path in _STREAMS:
        return "csv"
    if is_folder(path):
        return "parquet"
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: write {path}/ to get Parquet parts in it")
    extension = os.path.splitext(path)[1].lower()
    if extension in _FORMATS:
        return _FORMATS[extension]
    hint = suggest(_SUGGESTED.get(extension, extension), _FORMATS)
    raise InputError(f"cannot tell the output format from the extension of {path}: {hint}")


def encode_picks(table: pa.Table, format: str) -> bytes:
    """Return `table` as the bytes of a whole "parquet", "csv", "jsonl" or "json" file."""
    if format == "json":
        return b"".join(_json_array([table]))
    encoders = {"parquet": _parquet, "csv": _csv, "jsonl": _json_lines}
    return encoders[format](table)


def encode_parts(tables: Iterable[pa.Table], format: str) -> Iterator[bytes]:
    """Yield the bytes of one file that holds the rows of all `tables`, a table at a time.

    There must be at least one table. All tables must have the same schema, and must have been read
    from Parquet, so that Parquet can hold their types.
    """
    if format == "json":
        yield from _json_array(tables)
        return
    if format != "parquet":
        for number, table in enumerate(tables):
            header = _csv_line(table.column_names) if number and format == "csv" else b""
            yield encode_picks(table, format).removeprefix(header)
        return
    sink, writer = io.BytesIO(), None
    for table in tables:
        writer = writer or pq.ParquetWriter(sink, table.schema)
        writer.write_table(table, _ROW_GROUP_ROWS)
        yield _drained(sink)
    assert writer is not None
    writer.close()
    yield _drained(sink)


def _drained(sink: io.BytesIO) -> bytes:
    """Return the bytes in `sink`, and empty it.

    This is safe while a Parquet writer uses the sink, because Arrow keeps its own count of the
    bytes written and does not ask the sink for its position.
    """
    data = sink.getvalue()
    sink.seek(0)
    sink.truncate()
    return data


def encode_json(value: Any) -> bytes:
    """Return `value` as indented, strictly valid JSON."""
    return _utf8(json_text(value, indent=2) + "\n")


def encode_report(report: Mapping[str, Any]) -> Iterator[bytes]:
    """Yield a report as indented JSON, in pieces, so that many groups need little memory.

    The field `groups` comes last, and each group is one piece.
    """
    if not report.get("groups"):
        yield encode_json({**report, "groups": []} if "groups" in report else report)
        return
    rest = {name: value for name, value in report.items() if name != "groups"}
    yield encode_json(rest).removesuffix(b"\n}\n") + b',\n  "groups": ['
    for number, group in enumerate(report["groups"]):
        yield b"," * bool(number) + _utf8(f"\n{json_text(group, 2)}".replace("\n", "\n    "))
    yield b"\n  ]\n}\n"


def json_line(value: Any) -> bytes:
    """Return `value` as one line of strictly valid JSON, with its line feed."""
    return _utf8(json_text(value) + "\n")


def json_text(value: Any, indent: int | None = None) -> str:
    """Return any Python or numpy value as strictly valid JSON text."""
    text = json.dumps(_jsonable(value), ensure_ascii=False, allow_nan=False, indent=indent)
    return _LINE_SEPARATORS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def plain_values(array: pa.Array | pa.ChunkedArray) -> list[Any]:
    """Return the values of an Arrow column as None, bool, int, float, str, and lists and dicts.

    Unlike `to_pylist`, this keeps nanoseconds and years past 9999, and turns a float32 or float16
    into the shortest decimal that reads back as the same number. NaN and infinity stay floats.
    """
    if isinstance(array, pa.ChunkedArray):
        if pa.types.is_primitive(array.type):  # Picks may come as one chunk a row.
            return plain_values(array.combine_chunks())
        return [value for chunk in array.chunks for value in plain_values(chunk)]
    kind = array.type
    if isinstance(kind, pa.UuidType | pa.Bool8Type):
        return [_jsonable(value) for value in array.to_pylist()]
    if isinstance(kind, pa.BaseExtensionType):
        stored = plain_values(array.storage)
        if kind.extension_name == "arrow.json":  # a JSON Lines column of mixed types
            return [None if text is None else json.loads(text) for text in stored]
        return stored
    if kind == pa.decimal128(38, 0):  # JSON integers beyond 64 bits
        return [None if value is None else int(value) for value in array.to_pylist()]
    if pa.types.is_run_end_encoded(kind):
        return plain_values(pc.run_end_decode(array))
    if pa.types.is_union(kind) and array.offset:  # pyarrow before 25 misreads a slice of one
        return plain_values(pa.concat_arrays([array]))
    if pa.types.is_dictionary(kind):
        codes = array.indices.to_pylist()
        used = {i: plain_values(array.dictionary.slice(i, 1))[0] for i in set(codes) - {None}}
        return [used.get(code) for code in codes]
    if pa.types.is_map(kind):
        return _with_nulls(array, _maps(array))
    if pa.types.is_struct(kind):
        return _with_nulls(array, _structs(array))
    if is_list(kind):
        return _with_nulls(array, _split(plain_values(array.flatten()), array))
    if pa.types.is_floating(kind):
        return _with_nulls(array, _shortest(array.to_numpy(zero_copy_only=False)).tolist())
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return _with_nulls(array, _iso_times(array))
    if pa.types.is_date(kind) or pa.types.is_time(kind):
        return list(array.cast(pa.string()).to_pylist())
    return [_jsonable(value) for value in array.to_pylist()]


def _with_nulls(array: pa.Array, values: list[Any]) -> list[Any]:
    """Return `values` with None at each position where `array` is null."""
    if not array.null_count:
        return values
    valid = array.is_valid().to_pylist()
    return [value if ok else None for value, ok in zip(values, valid, strict=True)]


def _split(items: Iterable[Any], lists: pa.Array) -> list[list[Any]]:
    """Cut the flattened `items` of an Arrow list array back into one Python list for each row."""
    rest = iter(items)
    return [list(islice(rest, size or 0)) for size in pc.list_value_length(lists).to_pylist()]


def _structs(array: pa.Array) -> list[dict[str, Any]]:
    """Return each row of an Arrow struct array as a dict of plain Python values."""
    names = [field.name for field in array.type]
    fields = list(zip(names, map(plain_values, array.flatten()), strict=True))
    return [{name: values[row] for name, values in fields} for row in range(len(array))]


def _maps(array: pa.Array) -> list[Any]:
    """Return each row of an Arrow map array as a dict, or as [key, value] pairs if keys repeat."""
    lists = array.cast(pa.list_(pa.struct([array.type.key_field, array.type.item_field])))
    keys, items = map(plain_values, lists.flatten().flatten())
    maps = []
    for pairs in _split(map(list, zip(keys, items, strict=True)), lists):
        named = {_key(key): item for key, item in pairs}
        maps.append(named if len(named) == len(pairs) else pairs)
    return maps


def _shortest(values: np.ndarray) -> np.ndarray:
    """Convert floats to float64 by way of the shortest decimal that reads back as the same number.

    For example, the float32 0.1 becomes 0.1, and not 0.10000000149011612.
    """
    if values.dtype == np.float64:
        return values
    if values.dtype == np.float32:
        short = pa.array(values).cast(pa.string()).cast(pa.float64()).to_numpy()
    else:
        short = values.astype(str).astype(np.float64)
    # A reader that parses to float64 first rounds twice, which moves 7.038531e-26 by one step.
    with np.errstate(invalid="ignore"):
        return np.where(short.astype(values.dtype) == values, short, values)


def _iso_times(array: pa.Array) -> list[str]:
    """Return an Arrow array of timestamps or durations as ISO 8601 text. Nulls count as 0."""
    kind = array.type
    ticks = array.cast(pa.int64()).fill_null(0).to_numpy()
    if pa.types.is_duration(kind):
        return [_duration(tick, _SECOND_DIGITS[kind.unit]) for tick in ticks.tolist()]
    moments = ticks.view(f"datetime64[{kind.unit}]")
    return list(np.datetime_as_string(moments, timezone="UTC" if kind.tz else "naive").tolist())


def _duration(ticks: int, digits: int) -> str:
    """Format a duration of `ticks` × 10^-`digits` seconds in ISO 8601, such as "PT1.5S"."""
    seconds = Decimal(abs(ticks)).scaleb(-digits).normalize()
    return f"{'-' if ticks < 0 else ''}PT{seconds:f}S"


def _jsonable(value: Any) -> Any:
    """Convert any Python or numpy value to one that `json.dumps` writes as strictly valid JSON."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {_key(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_jsonable(item) for item in value]
    if isinstance(value, bytes | bytearray | memoryview):
        return base64.b64encode(value).decode("ascii")
    if isinstance(value, np.ndarray | np.number | np.bool_):
        values = np.asarray(value)
        if values.dtype in (np.float16, np.float32):
            values = _shortest(values.ravel()).reshape(values.shape)
        elif values.dtype.kind == "f":
            values = values.astype(np.float64)
        return _jsonable(values.tolist())
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return _duration(value // datetime.timedelta(microseconds=1), 6)
    return f"{value:f}" if isinstance(value, Decimal) else str(value)


def _key(key: Any) -> str:
    """Convert any dict key to a string, since JSON allows no other keys."""
    plain = _jsonable(key)
    return plain if isinstance(plain, str) else json_text(plain)


def _utf8(text: str) -> bytes:
    # A lone surrogate, as in a file name that is not UTF-8, becomes its JSON escape.
    return text.encode("utf-8", "backslashreplace")


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    """Yield each row of `table` as a tuple of plain Python values."""
    for start in range(0, table.num_rows, _BATCH_ROWS):
        yield from zip(*map(plain_values, table.slice(start, _BATCH_ROWS).columns), strict=True)


def _json_lines(table: pa.Table) -> bytes:
    names = table.column_names
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"JSON Lines cannot hold two columns named {repeated!r}: use CSV")
    return b"".join(json_line(dict(zip(names, row, strict=True))) for row in _rows(table))


def _json_array(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    """Yield the rows of all `tables` as the bytes of one JSON array, with one object per line."""
    yield b"["
    for number, table in enumerate(filter(len, tables)):
        yield b"," * bool(number) + b"\n" + _json_lines(table)[:-1].replace(b"\n", b",\n")
    yield b"\n]\n"


def _csv(table: pa.Table) -> bytes:
    return b"".join([_csv_line(table.column_names), *map(_csv_line, _rows(table))])


def _csv_line(values: Iterable[Any]) -> bytes:
    # Readers skip a blank line, so a lone empty cell is quoted.
    return _utf8((",".join(map(_csv_cell, values)) or '""') + "\n")


def _csv_cell(value: Any) -> str:
    """Format one CSV cell, with an apostrophe before text that a spreadsheet would run."""
    if value is None:
        return ""
    if type(value) in (int, float):
        return repr(value)
    text = guarded(value if isinstance(value, str) else json_text(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _parquet(table: pa.Table) -> bytes:
    """Return `table` as a Parquet file, converting the columns whose types Parquet cannot hold."""
    if (data := _readable_parquet(table)) is not None:
        return data
    columns = [_for_parquet(column) for column in table.columns]
    fields = [
        field if field.type == column.type else pa.field(field.name, column.type)
        for field, column in zip(table.schema, columns, strict=True)
    ]
    schema = pa.schema(fields, table.schema.metadata)
    return _write_parquet(pa.Table.from_arrays(columns, schema=schema))


def _for_parquet(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Return `column` in the nearest type that Parquet can hold, or failing that as JSON text."""
    if _readable_parquet(pa.table({"column": column})) is not None:
        return column
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return _for_parquet(column.cast(kind.storage_type))
    if pa.types.is_run_end_encoded(kind):
        return _for_parquet(pc.run_end_decode(column))
    if is_list(kind) and not pa.types.is_large_list(kind):
        return _for_parquet(pa.chunked_array([plain_lists(column.combine_chunks())]))
    texts = [None if value is None else json_text(value) for value in plain_values(column)]
    return pa.array(texts, pa.large_string())


def _readable_parquet(table: pa.Table) -> bytes | None:
    """Return `table` as Parquet, or None if pyarrow cannot both write it and read it back."""
    try:
        data = _write_parquet(table)
        written = pq.ParquetFile(pa.BufferReader(data))
        for group in range(written.num_row_groups):
            written.read_row_group(group, use_threads=False)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return None
    return data


def _write_parquet(table: pa.Table) -> bytes:
    sink = io.BytesIO()
    pq.write_table(table, sink, _ROW_GROUP_ROWS)
    return sink.getvalue()

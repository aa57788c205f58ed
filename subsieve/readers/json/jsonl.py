"""Reads JSON Lines: with Arrow's parser where a block is regular, else with Python's."""

import json
import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from subsieve.columns.paths import MOST_FIELDS
from subsieve.columns.schema import ColumnInfo
from subsieve.errors import BadRow, InputError
from subsieve.readers.core.cells import quoted
from subsieve.readers.core.files import File
from subsieve.readers.core.json_values import TooDeepError, json_array
from subsieve.readers.core.kinds import LARGEST_EXACT_INTEGER, describe_text, describe_typed
from subsieve.readers.core.limits import HEAD_ROWS, MAX_NESTING
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, RowNumbers, Span
from subsieve.readers.core.names import check_width, is_index_name
from subsieve.readers.core.text import (
    Head,
    Syntax,
    data_records,
    encoding_error,
    joined,
    line_lookup,
    line_text,
    scan_records,
)

_LINES = Syntax()
_PARSED = {"number": pa.float64(), "vector": pa.list_(pa.float64())}
# Arrow's parser either gives values of these types exactly, or fails.
_EXACT = (pa.string(), pa.int64(), pa.bool_(), pa.list_(pa.string()), pa.list_(pa.int64()))
_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class JsonLinesPart:
    """All lines of a file.

    Attributes:
        start: Where the lines begin in the decoded file.
        names: The keys in the head of the file.
        types: For some keys, the one of `_EXACT` that their first values have.
    """

    encoding: str
    start: int
    names: tuple[str, ...]
    types: Mapping[str, pa.DataType]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows."""
        types = {name: self._type(name, form) for name, form in request.columns.items()}
        regular = not request.whole and all(dtype is not None for dtype in types.values())
        for records, rows in scan_records(file, self.encoding, self.start, _LINES, request):
            table = _parse_regular(records, types) if regular else None
            if table is None:
                with _limiting_depth(file):
                    chunk = self._parse_any(file, records, rows, request)
                yield chunk
            else:
                yield Chunk(table, rows, [], line_lookup(records, rows))

    def _type(self, name: str, form: str) -> pa.DataType | None:
        seen = self.types.get(name)
        return seen if form == "raw" or seen == pa.string() else _PARSED[form]

    def _parse_any(
        self, file: File, records: pa.Array, rows: RowNumbers, request: ReadRequest
    ) -> Chunk:
        objects, good, bad = [], [], []
        for row, line in zip(rows.tolist(), records.to_pylist(), strict=True):
            try:
                value = _load_object(line)
            except ValueError as error:
                text = line_text(line)
                bad.append(BadRow(f"{error}: {quoted(text)}", None, file.path, row, text))
                continue
            if not request.whole:
                value = {name: value.get(name) for name in request.columns}
            if not line.isascii():
                _check_encoding(f"{file.path}, row {row}", line, value)
            objects.append(value)
            good.append(row)
        names = _keys([dict.fromkeys(self.names), *objects]) if request.whole else request.columns
        check_width(file.path, len(names))
        columns = {}
        for name in names:
            form = request.columns.get(name, "raw")
            integers = request.whole and form == "number" and self.types.get(name) == pa.int64()
            columns[name] = _column([value.get(name) for value in objects], form, integers)
        return Chunk(pa.table(columns), np.array(good, np.int64), bad, line_lookup(records, rows))


def inspect_jsonl(file: File, head: Head) -> FileLayout:
    """Return the layout. The columns are the keys in the head, in the order first met."""
    records = data_records(head.data, _LINES)
    if not len(records) and head.complete:
        return FileLayout()
    lines = records[:HEAD_ROWS].to_pylist()
    objects = []
    with _limiting_depth(file):
        for line in lines:
            try:
                objects.append(_load_object(line))
            except ValueError:
                continue
        names = _keys(objects)
        if not names or lines[0].strip() in (b"[", b"{"):
            raise InputError(
                f"{file.path}: is not JSON Lines, which has one object on each line, nor an array"
            )
        check_width(file.path, len(names))
        for name in names:
            if re.search("[\ud800-\udfff]", name):
                raise encoding_error(f"{file.path}, a key", name.encode(errors="replace"))
        first = objects[:_SAMPLE_ROWS]
        types = {name: json_array([value.get(name) for value in first]).type for name in names}

    def describe() -> list[ColumnInfo]:
        with _limiting_depth(file):
            return [_describe(name, [value.get(name) for value in objects]) for name in names]

    exact = {name: dtype for name, dtype in types.items() if dtype in _EXACT}
    part = JsonLinesPart(head.encoding, head.start, tuple(names), exact)
    rows = len(records) if head.complete else None
    return FileLayout(names, rows, [Span(part, 0, rows)], describe)


@contextmanager
def _limiting_depth(file: File) -> Iterator[None]:
    try:
        yield
    except (RecursionError, TooDeepError):
        raise InputError(
            f"{file.path}: a value is nested deeper than the limit of {MAX_NESTING} levels"
        ) from None


def _load_object(line: bytes) -> dict[str, Any]:
    try:
        value = json.loads(line.decode(errors="surrogateescape"))
    except json.JSONDecodeError as error:
        hint = " and not UTF-8 (see --encoding)" if re.search("[\udc80-\udcff]", error.doc) else ""
        raise ValueError(f"is not valid JSON at character {error.pos + 1}{hint}") from None
    if not isinstance(value, dict):
        raise ValueError("is not a JSON object")
    return value


def _check_encoding(place: str, line: bytes, used: dict[str, Any]) -> None:
    """Refuse a line whose bytes that are not UTF-8 lie in the `used` values."""
    try:
        line.decode()
    except UnicodeDecodeError as error:
        if re.search("[\udc80-\udcff]", json.dumps(used, ensure_ascii=False)):
            raise encoding_error(place, line[max(0, error.start - 20) : error.end + 20]) from None


def _keys(objects: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for value in objects for key in value))


def _parse_regular(records: pa.Array, types: Mapping[str, pa.DataType]) -> pa.Table | None:
    """Parse records that are each one object with values of the given types, else give None."""
    closed = pc.or_(pc.ends_with(records, "}\n"), pc.ends_with(records, "}\r\n"))
    if not pc.all(pc.and_(pc.starts_with(records, "{"), closed)).as_py():
        return None
    data = joined(records)
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=data.size + 1),
            pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
    except pa.ArrowInvalid:
        return None
    return table if table.num_rows == len(records) else None


def _column(values: list[Any], form: str, integers: bool) -> pa.Array:
    """Return the values in the asked form or, if some do not fit, as text to be parsed.

    With `integers`, numbers stay whole if they all are.
    """
    if form == "raw":
        return json_array(values)
    try:
        if integers and all(value is None or type(value) is int for value in values):
            return pa.array(values, pa.int64())
        return pa.array(values, _PARSED[form])
    except (pa.ArrowException, OverflowError, UnicodeError):
        return _as_text(values)


def _as_text(values: list[Any]) -> pa.Array:
    texts = (value if isinstance(value, str) else json.dumps(value) for value in values)
    return pa.array([text.encode(errors="replace") for text in texts], pa.string())


def _describe(name: str, values: list[Any]) -> ColumnInfo:
    """Describe a column by the JSON type that most of its values have."""
    index = is_index_name(name)
    present = [value for value in values if value is not None]
    numbers = [value for value in present if isinstance(value, int | float)]
    if numbers and 2 * len(numbers) >= len(present):
        whole = all(isinstance(number, int) for number in numbers)
        codes = whole and max(map(abs, numbers)) > LARGEST_EXACT_INTEGER
        return ColumnInfo(name, "text" if codes else "number", None, index)
    objects = [value for value in present if isinstance(value, dict)]
    array = json_array(present)
    typed = None if array.type == pa.json_() else describe_typed(name, array, index=index)
    if 2 * len(objects) > len(present) and not (typed and typed.kind == "sparse"):
        keys = [key for key in _keys(objects)[:MOST_FIELDS] if key.isprintable()]
        fields = (_describe(f"{name}.{key}", [own.get(key) for own in objects]) for key in keys)
        return ColumnInfo(name, "other", None, index, fields=tuple(fields))
    if typed:
        return typed
    column = describe_text(name, _as_text(present), index=index)
    if column.kind == "vector":
        return column
    for kind, python_type in (("list", list), ("text", str)):
        if 2 * sum(isinstance(value, python_type) for value in present) >= len(present):
            return ColumnInfo(name, kind, None, index)
    return ColumnInfo(name, "other", None, index)

"""Reads JSON Lines, a format with one JSON object on each line.

Each block of lines is first given to Arrow's parser, which is fast but needs every line to be an
object with values of the expected types. If that fails, or if whole rows are wanted, Python's
`json` module parses the block line by line, and reports the faulty lines as bad rows.
"""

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

from subsieve.columns.paths import MAX_FIELDS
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
# How many rows are used to predict each key's Arrow type. The value is a guess. If the prediction
# is wrong, Arrow's parser fails and Python's takes over.
_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class JsonLinesPart:
    """The reader for all rows of a JSON Lines file.

    Attributes:
        encoding: The text encoding of the file.
        start: The byte offset of the first line, after the file is decoded to UTF-8.
        names: The keys that occur in the file's first lines.
        types: The Arrow type of each key's first values, for the keys whose type Arrow's parser
            reads without loss (see `_EXACT`).
    """

    encoding: str
    start: int
    names: tuple[str, ...]
    types: Mapping[str, pa.DataType]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Parse the JSON Lines file, and yield the requested rows in chunks."""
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
        """Return the type that Arrow's JSON parser should read the key `name` as.

        `form` is the form that the caller wants: "number", "vector" or "raw". Strings stay strings,
        to be parsed later. None means that no type is safe, so Python's parser must be used.
        """
        seen = self.types.get(name)
        return seen if form == "raw" or seen == pa.string() else _PARSED[form]

    def _parse_any(
        self, file: File, records: pa.Array, rows: RowNumbers, request: ReadRequest
    ) -> Chunk:
        """Parse a block of lines with Python's `json` module, which is slow but accepts any types.

        `records` holds the lines as bytes, and `rows` holds their row numbers. A line that is not a
        JSON object becomes a bad row of the returned chunk.
        """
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
    """Return the layout (the columns and how to read them) of a JSON Lines file.

    The columns are the keys found in `head`, the file's first lines, in order of first appearance.
    """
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
    """Turn a failure on too deeply nested JSON into an `InputError` that names the file."""
    try:
        yield
    except (RecursionError, TooDeepError):
        raise InputError(
            f"{file.path}: a value is nested deeper than the limit of {MAX_NESTING} levels"
        ) from None


def _load_object(line: bytes) -> dict[str, Any]:
    """Parse one line as a JSON object, or raise a `ValueError` that says what is wrong."""
    try:
        value = json.loads(line.decode(errors="surrogateescape"))
    except json.JSONDecodeError as error:
        hint = " and not UTF-8 (see --encoding)" if re.search("[\udc80-\udcff]", error.doc) else ""
        raise ValueError(f"is not valid JSON at character {error.pos + 1}{hint}") from None
    if not isinstance(value, dict):
        raise ValueError("is not a JSON object")
    return value


def _check_encoding(place: str, line: bytes, used: dict[str, Any]) -> None:
    """Raise an `InputError` if a JSON line has invalid UTF-8 in a value that the run uses.

    `used` holds the parsed keys and values that the run needs. Invalid bytes elsewhere in the line
    are ignored. `place` names the file and the row for the message.
    """
    try:
        line.decode()
    except UnicodeDecodeError as error:
        if re.search("[\udc80-\udcff]", json.dumps(used, ensure_ascii=False)):
            raise encoding_error(place, line[max(0, error.start - 20) : error.end + 20]) from None


def _keys(objects: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the distinct keys of all the objects, in order of first appearance."""
    return list(dict.fromkeys(key for value in objects for key in value))


def _parse_regular(records: pa.Array, types: Mapping[str, pa.DataType]) -> pa.Table | None:
    """Parse a block of JSON lines with Arrow's fast parser, and return the columns in `types`.

    The result is None unless each line is exactly one object whose values have the given types.
    """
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
    """Build an Arrow column from parsed JSON values, in the form "number", "vector" or "raw".

    If some values do not fit that form, the whole column is returned as text. The caller then
    parses that text, and reports the faulty rows. With `integers`, a column that holds only
    integers becomes int64 instead of float64.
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
    """Return parsed JSON values as an array of text: strings as they are, and the rest as JSON."""
    texts = (value if isinstance(value, str) else json.dumps(value) for value in values)
    return pa.array([text.encode(errors="replace") for text in texts], pa.string())


def _describe(name: str, values: list[Any]) -> ColumnInfo:
    """Work out a column's kind, such as number, vector or text, from a sample of its JSON values.

    The JSON type that most of the values have decides the kind, so a few odd values do not.
    """
    index = is_index_name(name)
    present = [value for value in values if value is not None]
    numbers = [value for value in present if isinstance(value, int | float)]
    if numbers and 2 * len(numbers) >= len(present):
        all_integers = all(isinstance(number, int) for number in numbers)
        too_large_for_float = all_integers and max(map(abs, numbers)) > LARGEST_EXACT_INTEGER
        return ColumnInfo(name, "text" if too_large_for_float else "number", None, index)
    objects = [value for value in present if isinstance(value, dict)]
    array = json_array(present)
    typed = None if array.type == pa.json_() else describe_typed(name, array, index=index)
    if 2 * len(objects) > len(present) and not (typed and typed.kind == "sparse"):
        keys = [key for key in _keys(objects)[:MAX_FIELDS] if key.isprintable()]
        fields = (_describe(f"{name}.{key}", [value.get(key) for value in objects]) for key in keys)
        return ColumnInfo(name, "other", None, index, fields=tuple(fields))
    if typed:
        return typed
    column = describe_text(name, _as_text(present), index=index)
    if column.kind == "vector":
        return column
    for kind, python_type in (("list", list), ("text", str)):
        if 2 * sum(isinstance(value, python_type) for value in present) >= len(present):
            return ColumnInfo(name, kind, None, index, dates=column.dates, contents=column.contents)
    return ColumnInfo(name, "other", None, index)

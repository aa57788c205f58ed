"""Converts parsed JSON values to Arrow arrays from which the same values can be read back.

The JSON readers use this module because Arrow's own type inference changes some values. For
example, it adds null fields to objects whose keys differ. Values without a common type are kept as
JSON text.
"""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import pyarrow as pa

from subsieve.readers.core.kinds import LARGEST_EXACT_INTEGER
from subsieve.readers.core.limits import MAX_NESTING


class TooDeepError(ValueError):
    """Raised when a JSON value has more than `MAX_NESTING` levels of lists and objects."""


def json_array(values: Sequence[Any]) -> pa.Array:
    """Return JSON values as an Arrow array of their common type, or else as JSON text."""
    dtype = _common_type(values, 0)
    if dtype is not None:
        try:
            return pa.array(values, dtype)
        except UnicodeEncodeError:  # half of a surrogate pair, which only JSON text can hold
            pass
    return json_text(values)


def json_text(values: Sequence[Any]) -> pa.Array:
    """Return the values serialized as JSON text, in an array of Arrow's JSON type."""
    texts = [None if value is None else json.dumps(value, default=_plain) for value in values]
    return pa.array(texts, pa.string()).cast(pa.json_())


def _plain(value: Any) -> Any:
    """Return a stand-in for a value that JSON lacks: an int for a whole Decimal, or else text."""
    is_whole_decimal = hasattr(value, "as_tuple") and value.as_tuple().exponent == 0
    return int(value) if is_whole_decimal else str(value)


def _common_type(values: Sequence[Any], depth: int) -> pa.DataType | None:
    """Return an Arrow type that holds all the JSON values exactly, or None if there is none.

    `depth` counts the lists and objects that enclose the values.
    """
    if depth > MAX_NESTING:
        raise TooDeepError
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))
    if kinds == {list}:
        item = _common_type(list(chain.from_iterable(present)), depth + 1)
        return None if item is None else pa.list_(item)
    if kinds == {dict}:
        keys = present[0].keys()
        if not keys or any(value.keys() != keys for value in present):
            return None
        fields = {key: _common_type([value[key] for value in present], depth + 1) for key in keys}
        valid = all(dtype is not None and key.isprintable() for key, dtype in fields.items())
        return pa.struct(fields) if valid else None
    if kinds == {int}:
        return _integer_type(min(present), max(present))
    if kinds == {int, float}:
        exact = all(type(v) is float or abs(v) <= LARGEST_EXACT_INTEGER for v in present)
        return pa.float64() if exact else None
    if len(kinds) > 1:
        return None
    simple = {str: pa.string(), float: pa.float64(), bool: pa.bool_()}
    return simple[kinds.pop()] if kinds else pa.null()


def _integer_type(low: int, high: int) -> pa.DataType | None:
    """Return an Arrow type for integers from `low` to `high`, or None if they are too large."""
    if low >= -(1 << 63) and high < 1 << 63:
        return pa.int64()
    if low >= 0 and high < 1 << 64:
        return pa.uint64()
    return pa.decimal128(38, 0) if max(-low, high) < 10**38 else None

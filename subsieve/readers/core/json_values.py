"""Turns Python's JSON values into Arrow arrays that give the same values back."""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import pyarrow as pa

from subsieve.readers.core.kinds import LARGEST_EXACT_INTEGER
from subsieve.readers.core.limits import MAX_NESTING


class TooDeepError(ValueError):
    """A value is nested deeper than `MAX_NESTING`."""


def json_array(values: Sequence[Any]) -> pa.Array:
    """Return the values under their common type or, when they have none, as JSON text."""
    dtype = _common_type(values, 0)
    if dtype is not None:
        try:
            return pa.array(values, dtype)
        except UnicodeEncodeError:  # half of a surrogate pair, which only JSON text can hold
            pass
    return json_text(values)


def json_text(values: Sequence[Any]) -> pa.Array:
    """Return the values as an array of Arrow's JSON type."""
    texts = [None if value is None else json.dumps(value, default=_plain) for value in values]
    return pa.array(texts, pa.string()).cast(pa.json_())


def _plain(value: Any) -> Any:
    is_whole_decimal = hasattr(value, "as_tuple") and value.as_tuple().exponent == 0
    return int(value) if is_whole_decimal else str(value)


def _common_type(values: Sequence[Any], depth: int) -> pa.DataType | None:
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
    if low >= -(1 << 63) and high < 1 << 63:
        return pa.int64()
    if low >= 0 and high < 1 << 64:
        return pa.uint64()
    return pa.decimal128(38, 0) if max(-low, high) < 10**38 else None

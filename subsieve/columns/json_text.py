"""Writes nested values, such as objects and lists, as text that is the same from every format.

The same object may arrive as JSON, as an Arrow struct or as a Python dict. Arrow gives every struct
in a column the same keys, fills the missing ones with null, and may turn 1 into 1.0. `normalized`
undoes those differences, and the other functions write the result as text.
"""

import hashlib
import json
import math
import re
from typing import Any

# Matches encoded binary data, such as an image. No word of ordinary text is nearly this long.
_BASE64 = re.compile(r"(data:[^,\s]{0,100};base64,)?[\w+/=-]{60}[\w+/=\r\n-]{196,}", re.ASCII)
_ESCAPE = re.compile(r"\\(.)")
_SPACING = {"n": "\n", "r": "\r", "t": "\t"}


def normalized(value: Any) -> Any:
    """Return a nested value without the keys that hold null or NaN, and with 1.0 as 1."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        items = ((str(key), normalized(item)) for key, item in value.items())
        return {key: item for key, item in items if item is not None}
    if isinstance(value, list | tuple):
        return [normalized(item) for item in value]
    if isinstance(value, float):
        return None if math.isnan(value) else int(value) if value.is_integer() else value
    return value


def parsed(text: str) -> Any:
    """Return the object or list that `text` holds as JSON, or None if it holds neither."""
    if not text.lstrip().startswith(("{", "[")):
        return None
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None


def sorted_json(value: Any) -> str:
    """Return a value as JSON with sorted keys, in which a digest stands for any binary data."""
    return json.dumps(_with_digests(value), ensure_ascii=False, sort_keys=True, default=str)


def with_real_line_breaks(json_text: str) -> str:
    """Replace the escapes for line breaks and tabs in JSON text, which would join two words."""
    return _ESCAPE.sub(lambda found: _SPACING.get(found[1], found[0]), json_text)


def readable(value: Any) -> str:
    """Return data, such as a tool's arguments, as text whose strings are not quoted or escaped.

    An object gives a line "key: value" for each key, in sorted order. A list gives a line for each
    item. A string is kept as it is, unless it holds JSON with escapes, which is then decoded.
    """
    if isinstance(value, dict):
        return "\n".join(f"{key}: {_enclosed(value[key])}" for key in sorted(value))
    if isinstance(value, list):
        return "\n".join(map(_enclosed, value))
    if isinstance(value, str) and "\\" in value and (inner := parsed(value)):
        return readable(inner)
    value = _with_digests(value)
    return value if isinstance(value, str) else sorted_json(normalized(value))


def _enclosed(value: Any) -> str:
    """Return `readable(value)`, in brackets if the value is an object or a list."""
    if isinstance(value, dict):
        return f"{{ {readable(value)} }}"
    return f"[ {readable(value)} ]" if isinstance(value, list) else readable(value)


def _with_digests(value: Any) -> Any:
    """Return a nested value in which bytes and long Base64 strings are replaced by digests."""
    if isinstance(value, dict):
        return {key: _with_digests(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_digests(item) for item in value]
    if isinstance(value, str) and _BASE64.fullmatch(value):
        value = value.encode(errors="backslashreplace")
    if isinstance(value, bytes):
        # The digest is written as eight words, so that an image weighs as much as a short sentence
        # when the words of two texts are compared.
        return hashlib.blake2b(value, digest_size=16).digest().hex(" ", 2)
    return value

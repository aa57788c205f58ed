"""What a column's name says about its values."""

import functools
import re

_IDS = {"id", "ids", "uid", "uuid", "guid"}
_JOINED_IDS = {"rowid", "userid", "itemid", "objectid", "rownames", "rownum", "rownumber"}
_SERIALS = {"no", "nr", "num", "number", "key", "serial", "idx"}
_COUNTERS = {"index", "row", "line", "record", "pk", "seq"}
_CODES = {"code", "zip", "zipcode", "postcode", "phone", "sku", "isbn", "ean", "barcode", "fips"}
_SHORTFALLS = {"distance", "dist", "loss", "error", "rank", "perplexity", "ppl", "latency", "mse"}
_TIMES = {"year", "month", "week", "day", "hour", "minute", "second", "age", "time", "timestamp"}


def names_an_id(name: str) -> bool:
    """Such as "id", "user_id" or "PassengerId", and not "humid" or "paid"."""
    words = _words(name)
    return words[0] in _IDS or words[-1] in _IDS or "".join(words) in _JOINED_IDS


def is_a_bare_id(name: str) -> bool:
    """Such as "id" or "row_id", which can only be the row's own."""
    return "".join(_words(name)) in {*_IDS, "rowid", "recid", "recordid", "rownames", "rownum"}


def may_name_an_id(name: str) -> bool:
    """Such as "index" or "order_no", which are ids only if their values hardly repeat."""
    words = _words(name)
    return words[-1] in _SERIALS or "".join(words) in _COUNTERS


def names_a_code(name: str) -> bool:
    """Such as "zip" or "area_code", whose digits are no quantity."""
    return _words(name)[-1] in _CODES


def names_a_shortfall(name: str) -> bool:
    """Such as "distance" or "val_loss", of which less is usually better."""
    return _words(name)[-1] in _SHORTFALLS


def names_a_time(name: str) -> bool:
    """Such as "year", which is a measurement even where it counts up by one."""
    return any(word.removesuffix("s") in _TIMES for word in _words(name))


@functools.lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold())) or ("",)

"""Guesses what a column holds from its name, such as "user_id", "zip" or "val_loss".

The guesses help to choose which columns become features, and to warn about doubtful choices. Names
are compared word by word, so "user_id" names an id and "humid" does not.
"""

import functools
import re

_IDS = {"id", "ids", "uid", "uuid", "guid"}
_JOINED_IDS = {"rowid", "userid", "itemid", "objectid", "rownames", "rownum", "rownumber"}
_SERIALS = {"no", "nr", "num", "number", "key", "serial", "idx"}
_COUNTERS = {"index", "row", "line", "record", "pk", "seq"}
_CODES = {"code", "zip", "zipcode", "postcode", "phone", "sku", "isbn", "ean", "barcode", "fips"}
_LOWER_IS_BETTER = {
    "distance",
    "dist",
    "loss",
    "error",
    "rank",
    "perplexity",
    "ppl",
    "latency",
    "mse",
}
_TIMES = {"year", "month", "week", "day", "hour", "minute", "second", "age", "time", "timestamp"}
_TOKENS = {"id", "token", "mask", "label", "tag", "target"}
_EMBEDDINGS = {"embedding", "embed", "emb", "feature", "pixel", "fingerprint", "fp", "bit"}
_TAGS = {"tag", "label", "genre", "topic", "keyword", "categorie", "category", "classe", "skill"}
_VECTORS = {"vector", "vec", "v"}


def names_an_id(name: str) -> bool:
    """Return whether a column name suggests an identifier.

    "id", "user_id" and "PassengerId" do, while "humid" and "paid" do not.
    """
    words = _words(name)
    return words[0] in _IDS or words[-1] in _IDS or "".join(words) in _JOINED_IDS


def is_a_bare_id(name: str) -> bool:
    """Return whether a column name, such as "id" or "row_id", can only identify the row itself.

    A name such as "user_id" does not count, because it may refer to something that many rows share.
    """
    return "".join(_words(name)) in {*_IDS, "rowid", "recid", "recordid", "rownames", "rownum"}


def may_name_an_id(name: str) -> bool:
    """Return whether a column name, such as "index" or "order_no", might be an identifier's.

    The caller should treat such a column as an id only if its values hardly repeat.
    """
    words = _words(name)
    return words[-1] in _SERIALS or "".join(words) in _COUNTERS


def names_a_code(name: str) -> bool:
    """Return whether a column name, such as "zip", suggests digits that are not a quantity."""
    return _words(name)[-1] in _CODES


def suggests_lower_is_better(name: str) -> bool:
    """Return whether a column name, such as "distance" or "val_loss", suggests lower is better."""
    return _words(name)[-1] in _LOWER_IS_BETTER


def names_a_time(name: str) -> bool:
    """Return whether a column name, such as "year" or "age", suggests a time.

    Such a column is a measurement, and not a row counter, even if its values count up by one.
    """
    return any(word.removesuffix("s") in _TIMES for word in _words(name))


def names_tokens(name: str) -> bool:
    """Return whether the name of a list column, such as "input_ids", suggests tokens or labels."""
    return any(word.removesuffix("s") in _TOKENS for word in _words(name))


def names_tags(name: str) -> bool:
    """Return whether the name of a list column, such as "tags" or "genre_ids", suggests tags."""
    words = [word.removesuffix("s") for word in _words(name)]
    return not _TAGS.isdisjoint(words) and (words[-1] in _TAGS or words[-1] in ("id", "list"))


def names_an_embedding(name: str) -> bool:
    """Return whether the name of a list column, such as "text_embedding", suggests embeddings.

    The last word has the final say, so "token_embedding" does and "pixel_mask" does not.
    """
    words = [word.removesuffix("s") for word in _words(name)]
    return words[-1] not in _TOKENS and not _EMBEDDINGS.isdisjoint(words)


def names_a_vector(name: str) -> bool:
    """Return whether a column name, such as "vector", says only that the column holds vectors."""
    return _words(name)[-1].removesuffix("s") in _VECTORS


@functools.lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    """Split a column name into lower-case words, at punctuation, spaces and camelCase boundaries.

    A name without any word gives ("",), so the result is never empty.
    """
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold())) or ("",)

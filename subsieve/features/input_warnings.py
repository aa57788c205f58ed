"""Warnings that the features miss something: the end of a text, or what tells rows apart."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.columns.remarks import EmbeddingRemark
from subsieve.features.roles import MANY_VALUES

_SOME, _MOST = 0.01, 0.5  # of the rows


def input_warnings(columns: Mapping[str, Any], remarks: Counter[int]) -> Iterator[dict[str, str]]:
    """`columns` is the report's field, and `remarks` counts the embedded rows by their remark."""
    rows = remarks.total()
    found = {}
    if cut := remarks[EmbeddingRemark.CUT]:
        found["texts_cut"] = (
            f"{cut:,} of {rows:,} texts are longer than {columns['embedder']} takes, so only their "
            "beginnings count. Split them, or give an --embedder for longer texts."
        )
    if _SOME * rows < (capitals := remarks[EmbeddingRemark.CAPITALS]):
        found["capitals"] = (
            f"{capitals:,} of {rows:,} texts are in capitals, which the default model puts far "
            "from the same words in lower case. Use --lowercase."
        )
    if _MOST * rows < (paths := remarks[EmbeddingRemark.IMAGE_PATH]):
        found["paths_as_text"] = (
            f"{paths:,} of {rows:,} texts are the names of image files, and were compared as "
            f"text. Use --image {columns['text']} to compare the images."
        )
    telling = [name for name, why in columns["left_out"].items() if why == MANY_VALUES]
    if telling and len(columns["used"]) == 1:
        found["one_column_left"] = (
            f"Rows were compared by {columns['used'][0]!r} alone. What tells them apart, "
            f"{' and '.join(map(repr, telling[:4]))}, is text with too many values for a category. "
            "Use --text for it, with an --embedder that suits it, or --image if it names images."
        )
    return ({"code": code, "message": message} for code, message in found.items())

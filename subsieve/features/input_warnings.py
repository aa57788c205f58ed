"""Warns when the features miss part of the input, such as the ends of long texts."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.columns.remarks import EmbeddingRemark
from subsieve.features.roles import MANY_VALUES

# A warning needs more than this share of the texts to be in capitals, or to be names of image
# files. Both values are guesses.
_CAPITALS_SHARE, _PATHS_SHARE = 0.01, 0.5


def input_warnings(columns: Mapping[str, Any], remarks: Counter[int]) -> Iterator[dict[str, str]]:
    """Yield a "code" and a "message" for each sign that the features miss part of the input.

    The signs are texts that were cut short, texts in capitals, names of images that were embedded
    as text, and a table of which only one column could be used.

    Args:
        columns: The report's field `columns`, which says how the features were made.
        remarks: How many of the embedded rows have each `EmbeddingRemark`.
    """
    rows = remarks.total()
    found = {}
    if cut := remarks[EmbeddingRemark.CUT]:
        found["texts_cut"] = (
            f"{cut:,} of {rows:,} texts are longer than {columns['embedder']} takes, so only their "
            "beginnings count in the vectors. With --match meaning, two such texts are alike only "
            "if they also agree almost word for word. Split them, or give an --embedder for longer "
            "texts."
        )
    if _CAPITALS_SHARE * rows < (capitals := remarks[EmbeddingRemark.CAPITALS]):
        found["capitals"] = (
            f"{capitals:,} of {rows:,} texts are in capitals, which the default model puts far "
            "from the same words in lower case. Use --lowercase."
        )
    if _PATHS_SHARE * rows < (paths := remarks[EmbeddingRemark.IMAGE_PATH]):
        found["paths_as_text"] = (
            f"{paths:,} of {rows:,} texts are the names of image files, and were compared as "
            f"text. Use --image {columns['text']} to compare the images."
        )
    many_valued = [name for name, why in columns["left_out"].items() if why == MANY_VALUES]
    if many_valued and len(columns["used"]) == 1:
        found["one_column_left"] = (
            f"Rows were compared by {columns['used'][0]!r} alone. What tells them apart, "
            f"{' and '.join(map(repr, many_valued[:4]))}, is text with too many values for a "
            "category. Use --text for it, with an --embedder that suits it, or --image if it names "
            "images."
        )
    return ({"code": code, "message": message} for code, message in found.items())

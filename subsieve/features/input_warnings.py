"""Warns when the features miss part of the input, such as the ends of long texts."""

import shlex
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.columns.remarks import EmbeddingRemark
from subsieve.features.roles import MANY_VALUES

# A warning needs more than this share of the texts to be in capitals, to be in another script
# than Latin, or to be names of image files. The values are guesses.
_CAPITALS_SHARE, _OTHER_SCRIPT_SHARE, _PATHS_SHARE = 0.01, 0.1, 0.5
# A message quotes at most this many of a model's prompts, and this many characters of each.
_QUOTED_PROMPTS, _QUOTED_CHARACTERS = 8, 40


def input_warnings(columns: Mapping[str, Any], remarks: Counter[int]) -> Iterator[dict[str, str]]:
    """Yield a "code" and a "message" for each sign that the features miss part of the input.

    The signs are texts that were cut short, a model that ran without its prompts, texts in capitals
    or in a script that the default model does not know, names of images that were embedded as text,
    and a table of which only one column could be used.

    Args:
        columns: The report's field `columns`, which says how the features were made.
        remarks: How many of the embedded rows have each `EmbeddingRemark`.
    """
    rows = remarks.total()
    found = {}
    if cut := remarks[EmbeddingRemark.CUT]:
        found["texts_cut"] = (
            f"{cut:,} of {rows:,} texts are longer than {columns['embedder']} takes, so only their "
            "beginnings count, and texts that differ only later look the same. Split them, or give "
            "an --embedder for longer texts."
        )
    if columns["unused_prompts"]:
        found["unused_prompts"] = _unused_prompts(columns["embedder"], columns["unused_prompts"])
    if _OTHER_SCRIPT_SHARE * rows < (other := remarks[EmbeddingRemark.OTHER_SCRIPT]):
        found["other_script"] = (
            f"The default model is for English, but {other:,} of {rows:,} texts are not in the "
            "Latin alphabet, and it takes such texts for alike even if they are unrelated. Give a "
            "multilingual model, such as --embedder sentence-transformers/paraphrase-multilingual-"
            "MiniLM-L12-v2. To find duplicates, --match words works in any script."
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


def _unused_prompts(model: str, prompts: Mapping[str, str]) -> str:
    """Return the warning for a model that has `prompts`, by name, and ran without any of them."""
    quoted = [
        f"{shlex.quote(name)} for {text[:_QUOTED_CHARACTERS]!r}"
        + "..." * (len(text) > _QUOTED_CHARACTERS)
        for name, text in list(prompts.items())[:_QUOTED_PROMPTS]
    ]
    more = f", and {len(prompts) - len(quoted)} more" if len(prompts) > len(quoted) else ""
    return (
        f"{model} was trained with a prompt in front of each text, but none was used, which may "
        "make its vectors worse. Give --embedder-prompt with any text, or with a prompt's name: "
        f"{', '.join(quoted)}{more}. If you want no prompt, give --embedder-prompt ''."
    )

"""Defines two extra columns that are stored beside the embedding of each text or image.

`REMARK` flags a possible problem, such as a truncated text, which the report warns about. `CONTENT`
holds a hash of the text or image, by which identical rows are recognized.
"""

from enum import IntEnum

# The name of the column that holds each row's `EmbeddingRemark`.
REMARK = "embedded.remark"
# The name of the column that holds a hash of each row's text or image. The last digits that a
# Hugging Face model gives depend on the rest of the batch, so its vectors cannot tell whether two
# rows are the same.
CONTENT = "embedded.content"


class EmbeddingRemark(IntEnum):
    """A possible problem with the embedding of one row, which the report may warn about."""

    NONE = 0
    CUT = 1  # the text was truncated to the model's maximum length
    CAPITALS = 2  # the text is in capitals, which the default model embeds far from lower case
    IMAGE_PATH = 3  # the text looks like the path of an image, but was embedded as text
    OTHER_SCRIPT = 4  # the text is not in the Latin alphabet, and the default model is for English

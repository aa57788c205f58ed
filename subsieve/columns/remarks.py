"""What is noted of each row while it is embedded, in columns beside its vector."""

from enum import IntEnum

REMARK = "embedded.remark"
# A hash of the text or the image. A named model's last digits depend on the rest of the batch, so
# its vectors cannot tell whether two rows are the same.
CONTENT = "embedded.content"


class EmbeddingRemark(IntEnum):
    NONE = 0
    CUT = 1  # to the length that the model takes
    CAPITALS = 2  # which the default model keeps far from lower case
    IMAGE_PATH = 3  # that was embedded as text

"""Makes an image's *detail*, a small JPEG copy on which a match by `pixels` is confirmed.

`subsieve.geometry.image_detail` compares the details of two images.
"""

import io
import math
from typing import Any

from subsieve.columns.image_files import pillow

# This number is part of the key of a cached detail. Raise it when `detail_of` changes, or the form
# in which `subsieve.columns.images` stores a detail.
VERSION = 2

# A detail travels with its row, so its size is limited. An image is shrunk until it fits. Words and
# drawings on a plain background compress well, and so keep far more pixels than photographs do.
_MAX_BYTES = 12_000
# The most pixels in a detail, which bounds the time that one comparison takes.
_MAX_PIXELS = 512 * 512
# At this JPEG quality, a detail's own compression noise stays well below what counts as a
# difference.
_QUALITY = 85


def detail_of(image: Any) -> bytes:
    """Return the detail of an RGB PIL image, which is a JPEG file of limited size."""
    pixels = min(image.width * image.height, _MAX_PIXELS)
    while True:
        scale = math.sqrt(pixels / (image.width * image.height))
        # JPEG allows no side above 65,500 pixels.
        width, height = (min(max(round(side * scale), 1), 65_500) for side in image.size)
        sink = io.BytesIO()
        small = image.resize((width, height), pillow().Resampling.LANCZOS, reducing_gap=3)
        small.save(sink, "jpeg", quality=_QUALITY, optimize=True, comment=b"")
        if sink.tell() <= _MAX_BYTES:
            return sink.getvalue()
        # A smaller image takes more bytes for each pixel, so this aims a little below the limit.
        pixels = int(pixels * 0.8 * _MAX_BYTES / sink.tell())

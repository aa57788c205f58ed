"""The embedder `pixels`, which finds resized or recompressed copies of an image without a model.

As in a perceptual hash, an image is described by the lowest frequencies of its discrete cosine
transform, which survive resizing and compression. A hash keeps only the sign of each coefficient,
so noise flips the bits of the small ones. This embedder keeps each coefficient's signed square
root. That also stops the few large coefficients of the coarse outline from dominating, but it
changes smoothly with noise.
"""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.columns.embedding.models import Embeddings
from subsieve.columns.image_files import pillow

NAME = "pixels"

# Images are resized to _SIDE × _SIDE pixels. The other two numbers are how many frequencies are
# kept along each axis, for brightness and for each colour channel. The values are guesses. Changing
# one makes cached vectors stale, so also raise `VERSION` in cache.py.
_SIDE, _BRIGHTNESS, _COLOUR = 64, 16, 4


@dataclass(frozen=True)
class Pixels:
    """An image embedder that works like a perceptual hash, so that copies get similar vectors."""

    def require(self) -> None:
        pillow()

    def identity(self) -> str:
        return NAME

    def embed(self, items: list[Any]) -> Embeddings:
        return Embeddings.whole(np.array([*map(_vector, items)], np.float32))


def _vector(image: Any) -> Array:
    """Return a feature vector for a PIL image that barely changes if the image is resized.

    The vector holds the low-frequency coefficients of the image's discrete cosine transform. Each
    coefficient c is stored as sign(c)·√|c|.
    """
    small = image.resize((_SIDE, _SIDE), pillow().Resampling.LANCZOS).convert("YCbCr")
    planes = np.asarray(small, np.float64).transpose(2, 0, 1) - [[[127.5]], [[128]], [[128]]]
    coefficients = importlib.import_module("scipy.fft").dctn(planes, axes=(1, 2), norm="ortho")
    # The mean brightness gets little weight, because it only has to tell blank images apart.
    coefficients[0, 0, 0] /= _SIDE
    low = np.append(
        coefficients[0, :_BRIGHTNESS, :_BRIGHTNESS], coefficients[1:, :_COLOUR, :_COLOUR]
    )
    return np.asarray(np.sign(low) * np.sqrt(np.abs(low)))

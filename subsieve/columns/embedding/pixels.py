"""The embedder `pixels`, which finds copies of an image without a model.

As in a perceptual hash, an image becomes the lowest frequencies of its cosine transform, which
survive resizing and compression. A hash keeps only their signs, and noise flips those of the small
ones. Their signed square roots are as little ruled by the outline, and change smoothly.
"""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.columns.embedding.models import Embeddings
from subsieve.columns.image_files import pillow

NAME = "pixels"

_SIDE, _BRIGHTNESS, _COLOUR = 64, 16, 4  # pixels, and frequencies each way


@dataclass(frozen=True)
class Pixels:
    def require(self) -> None:
        pillow()

    def identity(self) -> str:
        return NAME

    def embed(self, items: list[Any]) -> Embeddings:
        return Embeddings.whole(np.array([*map(_vector, items)], np.float32))


def _vector(image: Any) -> Array:
    small = image.resize((_SIDE, _SIDE), pillow().Resampling.LANCZOS).convert("YCbCr")
    planes = np.asarray(small, np.float64).transpose(2, 0, 1) - [[[127.5]], [[128]], [[128]]]
    waves = importlib.import_module("scipy.fft").dctn(planes, axes=(1, 2), norm="ortho")
    waves[0, 0, 0] /= _SIDE  # the mean brightness is only to tell blank images apart
    low = np.append(waves[0, :_BRIGHTNESS, :_BRIGHTNESS], waves[1:, :_COLOUR, :_COLOUR])
    return np.asarray(np.sign(low) * np.sqrt(np.abs(low)))

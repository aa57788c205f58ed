"""Tells whether two images that look alike from afar also agree in their fine detail.

The vectors of the embedder `pixels` describe only an image's coarse look, which is the same for two
different words on a plain background. So each image also gets a *detail*: a small JPEG copy.
`DetailComparer` lays two details over each other, and looks for a spot where they clearly differ.
One such spot is enough, because one letter can change what a sign says.
"""

import functools
import importlib
import io
import math
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled

# Two images differ where their brightness is further apart than this share of their contrast. On
# rendered words, icons and photographs, 0.12 refused many brightened copies, and 0.2 still told
# apart words that differ in one letter.
_TOLERANCE = 0.2
# Differences of up to this many of the 255 levels are put down to compression, even in an image
# that has almost no contrast.
_NOISE = 8.0
# Two images differ where a colour channel is further apart than this many levels. A value of 20
# refused halved JPEG copies of small coloured dots.
_COLOUR_TOLERANCE = 22.0
# Colours are compared at this fraction of the resolution, because JPEG and WebP blur them.
_COLOUR_STEP = 4
# Each square tile with about this side in pixels is aligned by itself, by a shift of up to `_REACH`
# pixels. That allows for a trimmed edge. A tile is large enough to hold several small letters.
_TILE, _REACH = 32, 2
# Copies may differ by this many levels in mean brightness, and by this factor in contrast. That is
# more than a slight brightening, and less than the step from white to mid grey.
_BRIGHTER, _MORE_CONTRAST = 40.0, 1.3
# The tolerances above hold at the default threshold, a cosine of 0.95, and at higher ones.
_DEFAULT_GAP = 0.05
# A comparer keeps this many decoded details, which is at most about 75 MB.
_DECODED = 64


class DetailComparer:
    """Compares the details of pairs of images, and remembers the last few that it decoded."""

    def __init__(self) -> None:
        self._planes = functools.lru_cache(_DECODED)(_planes)

    def agree(self, a: bytes, b: bytes, limit: float) -> bool:
        """Return whether the details `a` and `b` show the same picture.

        The two may differ in size, in overall brightness and contrast, and by a small shift.
        `limit` is the run's threshold for the cosine. Below the default of 0.95, the user asks for
        more than plain copies, so larger differences and shifts are allowed.
        """
        if a == b:
            return True
        # The distance between two vectors of length 1 grows as the square root of 1 − cosine.
        slack = math.sqrt(max((1 - limit) / _DEFAULT_GAP, 1))
        sizes = [_pillow().open(io.BytesIO(detail)).size for detail in (a, b)]
        size = tuple(map(min, *sizes))
        (grey_a, *colours_a), (grey_b, *colours_b) = self._planes(a, size), self._planes(b, size)
        if abs(grey_a.mean() - grey_b.mean()) > slack * _BRIGHTER:
            return False
        grey_a, grey_b = _levelled(grey_a, grey_b, _MORE_CONTRAST**slack)
        contrast = max(np.ptp(grey_a), np.ptp(grey_b))
        tolerance = slack * max(_TOLERANCE * contrast, _NOISE)
        return _overlap(grey_a, grey_b, tolerance, round(slack * _REACH)) and all(
            _overlap(u, v, slack * _COLOUR_TOLERANCE, round(slack))
            for u, v in zip(colours_a, colours_b, strict=True)
        )


def _pillow() -> Any:
    return importlib.import_module("PIL.Image")


def _planes(detail: bytes, size: tuple[int, int]) -> list[Array]:
    """Decode a detail to three matrices: its brightness at `size`, and two smaller of colour."""
    pil = _pillow()
    image = pil.open(io.BytesIO(detail))
    image.draft("YCbCr", None)
    grey, *colours = image.split()
    small = tuple(-(-side // _COLOUR_STEP) for side in size)
    planes = [
        grey.resize(size, pil.Resampling.LANCZOS),
        *(colour.resize(small, pil.Resampling.BILINEAR) for colour in colours),
    ]
    return [_smoothed(np.asarray(planes[0])), *(np.asarray(p, np.float32) for p in planes[1:])]


@compiled
def _smoothed(plane: Array) -> Array:
    """Return a matrix of pixels slightly blurred, which evens out how sharp two copies are."""
    height, width = plane.shape
    down, result = np.empty(width + 2, np.float32), np.empty((height, width), np.float32)
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            down[x + 1] = 0.25 * plane[above, x] + 0.5 * plane[y, x] + 0.25 * plane[below, x]
        down[0], down[-1] = down[1], down[-2]
        for x in range(width):
            result[y, x] = 0.25 * down[x] + 0.5 * down[x + 1] + 0.25 * down[x + 2]
    return result


def _levelled(a: Array, b: Array, most: float) -> tuple[Array, Array]:
    """Return two matrices of brightness, adjusted to the same mean and the same contrast.

    The ratio of their contrasts is changed by at most the factor `most`.
    """
    a, b = a - a.mean(), b - b.mean()
    ratio = math.sqrt((np.square(b).mean() + 1) / (np.square(a).mean() + 1))
    gain = math.sqrt(min(max(ratio, 1 / most), most))
    return a * gain, b / gain


def _overlap(a: Array, b: Array, tolerance: float, reach: int) -> bool:
    """Return whether two matrices of pixels match everywhere, if each tile may shift a little."""
    # Neighbouring tiles can shift apart and leave pixels of `b` unchecked, so compare both ways.
    return _covers(a, b, tolerance, reach, _TILE) and _covers(b, a, tolerance, reach, _TILE)


@compiled
def _covers(a: Array, b: Array, tolerance: float, reach: int, tile: int) -> bool:
    """Return whether each tile of `a` matches `b` after a shift of up to `reach` pixels."""
    height, width = a.shape
    # A small image has a smaller reach, so that most of it stays in the frame.
    reach_y, reach_x = min(reach, height // 12), min(reach, width // 12)
    down, across = max(height // tile, 1), max(width // tile, 1)
    for row, column in np.ndindex(down, across):
        ys = row * height // down, (row + 1) * height // down
        xs = column * width // across, (column + 1) * width // across
        for step_y, step_x in np.ndindex(2 * reach_y + 1, 2 * reach_x + 1):
            # The shifts come in the order 0, −1, 1, −2, 2 and so on.
            dy, dx = (step_y // 2) ^ -(step_y % 2), (step_x // 2) ^ -(step_x % 2)
            if _tile_matches(a, b, ys, xs, dy, dx, tolerance):
                break
        else:
            return False
    return True


@compiled
def _tile_matches(
    a: Array, b: Array, ys: tuple[int, int], xs: tuple[int, int], dy: int, dx: int, tolerance: float
) -> bool:
    """Return whether a[y, x] matches b[y + dy, x + dx] for all y and x in the ranges `ys` and `xs`.

    Pixels that the shift moves out of the frame are not compared.
    """
    height, width = a.shape
    for y in range(max(ys[0], -dy), min(ys[1], height - dy)):
        for x in range(max(xs[0], -dx), min(xs[1], width - dx)):
            u, v = a[y, x], b[y + dy, x + dx]
            if abs(u - v) > tolerance and (
                _excess(u, b, y + dy, x + dx) > tolerance or _excess(v, a, y, x) > tolerance
            ):
                return False
    return True


@compiled
def _excess(value: float, plane: Array, y: int, x: int) -> float:
    """Return how far `value` is outside the values of `plane` within half a pixel of (y, x).

    Resizing moves an edge by a fraction of a pixel, and that must not count as a difference.
    """
    around = plane[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]
    lowest, highest = (plane[y, x] + around.min()) / 2, (plane[y, x] + around.max()) / 2
    return float(max(lowest - value, value - highest))

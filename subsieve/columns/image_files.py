"""Loads the image that a table cell holds or points to, for embedding and for thumbnails.

`ImageFiles` finds the bytes of the image file, and `decode` turns them into a PIL image. Both limit
the size, and raise `BadImageError` for an image that cannot be used.
"""

import base64
import binascii
import hashlib
import importlib
import io
import os
import re
import stat
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.columns.base import ColumnError

# A regular expression for a file name that ends like an image's.
IMAGE_NAME = r"(?i:[^\n]*\.(?:png|jpe?g|jfif|gif|webp|bmp|tiff?|avif|p[bgp]m))"
# The largest image file and the largest decoded image. They bound the memory that one image can
# take. The values are guesses.
MAX_BYTES, MAX_PIXELS = 256 << 20, 80_000_000

# The most pixels that are decoded for `later_frames_digest`, which bounds the time for one file.
_MAX_LATER_PIXELS = 1_000_000_000
# The formats that Pillow may open. Others are left out on purpose: for EPS it would run
# Ghostscript.
_FORMATS = ("JPEG", "PNG", "WEBP", "GIF", "BMP", "TIFF", "AVIF", "PPM")
# A transparent image goes on grey if more than this share of its outline has at least this level in
# all three colours. The share is low, so that white lettering beside a coloured logo still shows.
_WHITE_OUTLINE, _NEARLY_WHITE = 0.2, 224
_SCHEME = re.compile(r"([a-zA-Z][\w+.-]+)://")


class BadImageError(ValueError):
    """The error for an image that is missing, damaged or too large.

    Its message is reported as the reason why the image's row is bad.
    """


@dataclass(frozen=True)
class ImageFiles:
    """A loader for the bytes of the images that the cells of a column hold or point to.

    Attributes:
        folders: The folders in which a relative path is looked for, in order.
        fetch: A function that reads from a remote store. fetch(path, n) returns up to the first n
            bytes at a path with a scheme, such as gs://. Without it, such paths are refused.
    """

    folders: tuple[str, ...] = ("",)
    fetch: Callable[[str, int], bytes] | None = None

    def content(self, cell: Any) -> bytes:
        """Return the bytes of the image file for a table cell, or raise `BadImageError`.

        The cell may hold a path, the bytes themselves, or Hugging Face's struct of both.
        """
        if isinstance(cell, Mapping) and cell.keys() & {"bytes", "path"}:
            stored = cell.get("bytes")
            cell = _from_base64(stored) if isinstance(stored, str) else stored or cell.get("path")
        if cell is None or cell in ("", b""):
            raise BadImageError("is empty")
        if not isinstance(cell, str | bytes):
            raise BadImageError(f"holds a {type(cell).__name__}, not an image's path or bytes")
        data = cell if isinstance(cell, bytes) else self._read(cell)
        if len(data) > MAX_BYTES:
            raise BadImageError(f"{label(cell)}is above the limit of {MAX_BYTES >> 20} MB")
        return data

    def _read(self, path: str) -> bytes:
        """Return the bytes of the file at `path`, trying each of `folders` for a relative path."""
        if _SCHEME.match(path) or os.path.isabs(path):
            locations = [path]
        else:
            locations = [os.path.join(folder, path) for folder in self.folders]
        for location in locations:
            try:
                return self._read_at(location)
            except FileNotFoundError:
                continue
            except (OSError, ValueError) as error:
                why = getattr(error, "strerror", None) or error
                raise BadImageError(f"{label(path)}cannot be read: {why}") from None
        raise BadImageError(f"{label(path)}does not exist")

    def _read_at(self, location: str) -> bytes:
        """Return the bytes at one local or remote path, stopping one byte after the size limit."""
        if scheme := _SCHEME.match(location):
            if scheme[1] in ("http", "https"):
                raise ValueError("images are not fetched from the web; download them first")
            if self.fetch is None:
                raise ValueError("only the command reads from a store; give the image's bytes")
            return self.fetch(location, MAX_BYTES + 1)
        status = os.stat(location)
        if not stat.S_ISREG(status.st_mode):  # reading from a pipe might never end
            raise ValueError("it is no file")
        with open(location, "rb") as file:
            return file.read(min(status.st_size, MAX_BYTES) + 1)


def label(cell: Any) -> str:
    """Return an image cell's quoted path and a space, to start an error message with.

    The result is "" if the cell has no path.
    """
    path = cell.get("path") if isinstance(cell, Mapping) else cell
    return f"{path[-200:]!r} " if path and isinstance(path, str) else ""


def decode(data: bytes, least_side: int | None = None) -> Any:
    """Decode the bytes of an image file to an RGB PIL image, or raise `BadImageError`.

    The first frame is used, turned upright, and put on a background where it is transparent. With
    `least_side`, a JPEG may be decoded at a smaller size, which is quicker, as long as both sides
    keep that many pixels.
    """
    pil, operations = pillow(), importlib.import_module("PIL.ImageOps")
    too_large = f"is above the limit of {MAX_PIXELS:,} pixels"
    try:
        image = _opened(data)
        if image.width * image.height > MAX_PIXELS:
            raise BadImageError(too_large)
        if least_side:
            image.draft("RGB", (least_side, least_side))
        operations.exif_transpose(image, in_place=True)
        return _in_rgb(image)
    except BadImageError:
        raise
    except (pil.DecompressionBombError, pil.DecompressionBombWarning):
        raise BadImageError(too_large) from None
    except pil.UnidentifiedImageError:
        raise BadImageError(f"is no image in {', '.join(_FORMATS)}") from None
    except Exception as error:  # each format's decoder raises different exceptions
        raise BadImageError(f"is a damaged image: {' '.join(str(error).split())}") from None


def later_frames_digest(data: bytes) -> int:
    """Return a 64-bit hash of the pixels of all frames or pages of an image file but the first.

    The result is 0 if there are none. If they are damaged or too large, the file's bytes are hashed
    instead, so that only an identical file gets the same result.
    """
    digest, pixels = hashlib.sha256(), 0
    try:
        image = _opened(data)
        # The further frames of an MPO file, which is a JPEG from a camera, are previews and the
        # like. They are lost in any plain copy of the photograph.
        if image.format == "MPO" or not getattr(image, "is_animated", False):
            return 0
        for number in range(1, image.n_frames):
            image.seek(number)
            pixels += image.width * image.height
            if image.width * image.height > MAX_PIXELS or pixels > _MAX_LATER_PIXELS:
                raise BadImageError("has too many pixels")
            # Converting would clip grey values of more than 8 bits.
            frame = image if image.mode.startswith(("I", "F")) else image.convert("RGBA")
            digest.update(f"{frame.mode} {frame.size}".encode())
            digest.update(frame.tobytes())
    except Exception:  # each format's decoder raises different exceptions
        digest = hashlib.sha256(data)
    return int.from_bytes(digest.digest()[:8], "little")


def may_be_transparent(data: bytes) -> bool:
    """Return whether an image file can have transparent pixels, going only by its header."""
    try:
        return bool(_opened(data).has_transparency_data)
    except Exception:  # `decode` says what is wrong with the file
        return False


def _opened(data: bytes) -> Any:
    """Return a PIL image for the bytes of an image file, without decoding its pixels yet."""
    pil = pillow()
    pil.init()
    return pil.open(io.BytesIO(data), formats=[f for f in _FORMATS if f in pil.OPEN])


def pillow() -> Any:
    """Import and return `PIL.Image`, or raise an error that says how to install Pillow."""
    try:
        return importlib.import_module("PIL.Image")
    except ImportError:
        raise ColumnError(
            'images need Pillow: run pip install ".[images]" in the checkout of subsieve'
        ) from None


def _in_rgb(image: Any) -> Any:
    """Convert a PIL image of any mode to 8-bit RGB, on a background where it is transparent."""
    pil = pillow()
    # Pillow would clip grey values of more than 8 bits, which makes the image nearly all white. So
    # they are stretched over the image's range of values.
    if image.mode.startswith(("I", "F")):
        values = np.nan_to_num(np.asarray(image, np.float32))
        lowest = values.min()
        levels = (values - lowest) * (255 / ((values.max() - lowest) or 1))
        image = pil.fromarray(levels.round().astype(np.uint8))
    if image.has_transparency_data:
        image = image.convert("RGBA")
        image = pil.alpha_composite(pil.new("RGBA", image.size, _background(image)), image)
    return image.convert("RGB")


def _background(image: Any) -> str:
    """Return the colour to put behind an RGBA image: white, unless that would hide its shape.

    The shape is hidden if much of its outline is white too, as in an icon for a dark theme. Such an
    image goes on grey, where both its white and its black parts show.
    """
    pixels = np.asarray(image)
    alpha = pixels[..., 3]
    visible = alpha > (int(alpha.min()) + int(alpha.max())) // 2
    around = np.pad(visible, 1, mode="edge")
    inside = around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:]
    is_white = pixels[visible & ~inside][:, :3].min(axis=1) >= _NEARLY_WHITE
    return "grey" if is_white.sum() > _WHITE_OUTLINE * len(is_white) else "white"


def _from_base64(text: str) -> bytes:
    """Decode an image's bytes from Base64, the form in which the command writes bytes to JSON."""
    try:
        return base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError):
        raise BadImageError("has 'bytes' that are not in Base64") from None

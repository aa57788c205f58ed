"""From a cell to an image: finding its bytes, and decoding them within limits."""

import base64
import binascii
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

IMAGE_NAME = r"(?i:[^\n]*\.(?:png|jpe?g|jfif|gif|webp|bmp|tiff?|avif|p[bgp]m))"
MAX_BYTES, MAX_PIXELS = 256 << 20, 80_000_000

# Not all that Pillow has: for EPS it would run Ghostscript.
_FORMATS = ("JPEG", "PNG", "WEBP", "GIF", "BMP", "TIFF", "AVIF", "PPM")
_SCHEME = re.compile(r"([a-zA-Z][\w+.-]+)://")


class BadImageError(ValueError):
    """Its message is the reason for a bad row."""


@dataclass(frozen=True)
class ImageFiles:
    """Where the paths in a column lead.

    Attributes:
        folders: Those in which a relative path is looked for, in turn.
        fetch: Gives the first so many bytes at a path with a scheme, such as gs://.
    """

    folders: tuple[str, ...] = ("",)
    fetch: Callable[[str, int], bytes] | None = None

    def content(self, cell: Any) -> bytes:
        """The bytes of a cell that is a path, bytes, or Hugging Face's struct of both."""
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
        if _SCHEME.match(path) or os.path.isabs(path):
            places = [path]
        else:
            places = [os.path.join(folder, path) for folder in self.folders]
        for place in places:
            try:
                return self._read_at(place)
            except FileNotFoundError:
                continue
            except (OSError, ValueError) as error:
                why = getattr(error, "strerror", None) or error
                raise BadImageError(f"{label(path)}cannot be read: {why}") from None
        raise BadImageError(f"{label(path)}does not exist")

    def _read_at(self, place: str) -> bytes:
        if scheme := _SCHEME.match(place):
            if scheme[1] in ("http", "https"):
                raise ValueError("images are not fetched from the web; download them first")
            if self.fetch is None:
                raise ValueError("only the command reads from a store; give the image's bytes")
            return self.fetch(place, MAX_BYTES + 1)
        status = os.stat(place)
        if not stat.S_ISREG(status.st_mode):  # a pipe would never end
            raise ValueError("it is no file")
        with open(place, "rb") as file:
            return file.read(min(status.st_size, MAX_BYTES) + 1)


def label(cell: Any) -> str:
    """What to call an image at the start of a reason: its path, if it has one."""
    path = cell.get("path") if isinstance(cell, Mapping) else cell
    return f"{path[-200:]!r} " if path and isinstance(path, str) else ""


def decode(data: bytes, least_side: int | None = None) -> Any:
    """The first frame as an upright PIL image in RGB, on white where it is transparent.

    With `least_side`, a JPEG may come smaller, which is quicker.
    """
    pil, operations = pillow(), importlib.import_module("PIL.ImageOps")
    too_large = f"is above the limit of {MAX_PIXELS:,} pixels"
    pil.init()
    try:
        image = pil.open(io.BytesIO(data), formats=[f for f in _FORMATS if f in pil.OPEN])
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
    except Exception as error:  # each decoder has errors of its own
        raise BadImageError(f"is a damaged image: {' '.join(str(error).split())}") from None


def pillow() -> Any:
    """The module `PIL.Image`."""
    try:
        return importlib.import_module("PIL.Image")
    except ImportError:
        raise ColumnError(
            'images need Pillow: run pip install ".[images]" in the checkout of subsieve'
        ) from None


def _in_rgb(image: Any) -> Any:
    pil = pillow()
    if image.mode.startswith(("I", "F")):  # Pillow would clip these depths, to nearly all white
        values = np.nan_to_num(np.asarray(image, np.float32))
        lowest = values.min()
        levels = (values - lowest) * (255 / ((values.max() - lowest) or 1))
        image = pil.fromarray(levels.round().astype(np.uint8))
    if image.has_transparency_data:
        image = pil.alpha_composite(pil.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def _from_base64(text: str) -> bytes:
    """As the command writes bytes to JSON."""
    try:
        return base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError):
        raise BadImageError("has 'bytes' that are not in Base64") from None

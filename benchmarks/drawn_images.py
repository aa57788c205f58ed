"""Drawn images that look alike from afar but all differ, and altered copies of them."""

import itertools
import random
import string
from collections.abc import Callable
from pathlib import Path

from PIL import Image, ImageDraw, ImageEnhance, ImageFont

# Each of these 48 labels differs from several others in only one character.
LABELS = ["".join(label) for label in itertools.product("CGB", "AO", "R", "ET", " ", "3869")]


def word(number: int) -> Image.Image:
    image = Image.new("RGB", (400, 240), "white")
    ImageDraw.Draw(image).text((160, 110), LABELS[number], "black", ImageFont.load_default(18))
    return image


def sign(number: int) -> Image.Image:
    image = Image.new("RGB", (400, 300), "white")
    draw = ImageDraw.Draw(image)
    draw.rounded_rectangle((10, 10, 390, 290), 24, "navy", "black", 5)
    draw.text((140, 130), LABELS[number], "yellow", ImageFont.load_default(30))
    return image


def page(number: int) -> Image.Image:
    """All pages have the same 48 lines, except that line `number` is written backwards."""
    image, rng = Image.new("RGB", (850, 1100), "white"), random.Random(0)
    for line in range(len(LABELS)):
        text = "".join(rng.choices(string.ascii_lowercase + " " * 6, k=90))
        text = text[::-1] if line == number else text
        ImageDraw.Draw(image).text((70, 70 + 20 * line), text, "black", ImageFont.load_default(15))
    return image


DRAWINGS = {"words": word, "signs": sign, "pages": page}

# Each saves a copy of an image, under a path that still lacks its extension.
ALTERATIONS: dict[str, Callable[[Image.Image, Path], None]] = {
    "JPEG 50": lambda image, path: image.save(f"{path}.jpg", quality=50),
    "WebP 80": lambda image, path: image.save(f"{path}.webp", quality=80),
    "half the size": lambda image, path: image.reduce(2).save(f"{path}.png"),
    "10% brighter": lambda image, path: (
        ImageEnhance.Brightness(image).enhance(1.1).save(f"{path}.png")
    ),
}

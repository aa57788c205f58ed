"""Small images of a few kinds, and a toy embedder for them."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

KINDS = ("blue", "green", "red")


def picture(number, side=16):
    """Noise, in the colour KINDS[number % 3]."""
    pixels = np.random.default_rng(number).integers(0, 60, (4, 4, 3))
    pixels[..., 2 - number % 3] *= 4
    return Image.fromarray(pixels.astype(np.uint8)).resize((side, side))


def encoded(image, form="png", **options):
    sink = io.BytesIO()
    image.save(sink, form, **options)
    return sink.getvalue()


def write_folder(folder, count=12):
    """As KIND/NUMBER.png. Gives the paths, sorted."""
    paths = [Path(folder, KINDS[number % 3], f"{number:02}.png") for number in range(count)]
    for number, path in enumerate(paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        picture(number).save(path)
    return sorted(map(str, paths))


def tiny(images):
    assert {image.mode for image in images} == {"RGB"}
    return [np.asarray(image.resize((4, 4)), np.float32).ravel() for image in images]

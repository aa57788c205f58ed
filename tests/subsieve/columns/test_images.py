"""Images in memory: the forms of a cell, bad ones, and how they are decoded."""

import base64
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import subsieve as ss
from subsieve.columns import image_files
from tests.pictures import encoded, picture, tiny, write_folder
from tests.tables import GOAL

OWN = {"image": "image", "embedder": tiny, **GOAL}


def test_paths_bytes_and_structs_give_the_picks_of_their_vectors(tmp_path):
    paths = write_folder(tmp_path, 39)
    contents = [Path(path).read_bytes() for path in paths]
    right = ss.select(np.array(tiny([Image.open(path) for path in paths])), 3, **GOAL)
    assert sorted(right.indices // 13) == [0, 1, 2]
    for data in (
        paths,
        contents,
        {"image": [{"bytes": each, "path": "gone.png"} for each in contents]},
        [{"image": {"bytes": None, "path": path}} for path in paths],
        [{"image": {"bytes": base64.b64encode(each).decode()}} for each in contents],
    ):
        ours = ss.select(data, 3, **OWN)
        assert ours.indices.tolist() == right.indices.tolist()
        assert ours.report["columns"]["image"] and ours.report["columns"]["text"] is None


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        (None, "is empty"),
        ("gone.png", "'gone.png' does not exist"),
        (".", "it is no file"),
        ("https://example.invalid/a.png", "not fetched from the web"),
        (b"plain words", "is no image"),
        (b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 9 9\n", "is no image"),
        (encoded(picture(0, 64))[:-200], "is a damaged image"),
        (encoded(Image.new("1", (9000, 9000))), "above the limit of 80,000,000 pixels"),
    ],
    ids=range(8),
)
def test_a_bad_image_is_a_bad_row(cell, reason, tmp_path):
    good = encoded(picture(0)) if isinstance(cell, bytes) else write_folder(tmp_path, 1)[0]
    with pytest.raises(ss.InputError, match=f"row 1, column 'image': .*{reason}"):
        ss.select({"image": [good, cell]}, 1, **OWN)


def test_images_come_upright_on_white_and_in_their_whole_range():
    exif = Image.Exif()
    exif[0x0112] = 6  # turned by a quarter
    assert image_files.decode(encoded(Image.new("RGB", (8, 2)), "jpeg", exif=exif)).size == (2, 8)
    assert image_files.decode(encoded(Image.new("RGBA", (1, 1)))).getpixel((0, 0)) == (255,) * 3
    deep = Image.fromarray(np.array([[0, 1000, 4000]], np.uint16))
    assert np.asarray(image_files.decode(encoded(deep)))[0, :, 0].tolist() == [0, 64, 255]


def test_exact_compares_the_files_and_meaning_the_pictures(tmp_path):
    paths = [str(tmp_path / name) for name in ("a.png", "b.png", "copy.png", "copy.jpg")]
    for path, number in zip(paths, (0, 1, 0, 0), strict=True):
        picture(number, 64).save(path)
    options = {"goal": "distinct", "image": "path"}
    assert ss.select(paths, match="exact", **options).indices.tolist() == [0, 1, 3]
    assert ss.select(paths, embedder=tiny, **options).indices.tolist() == [0, 1]
    with pytest.raises(ss.InputError, match="match='words' does not work with image="):
        ss.select(paths, match="words", **options)


def test_pixels_finds_copies_but_not_other_colours_or_other_blanks():
    rng = np.random.default_rng(0)
    noise = rng.integers(0, 256, (20, 12, 12, 1), np.uint8).repeat(3, axis=3)
    originals = [Image.fromarray(each).resize((96, 96)) for each in noise]
    tinted = (
        np.asarray(originals[0]) * np.array(tint, np.uint8) for tint in ([1, 0, 0], [0, 0, 1])
    )
    originals += map(Image.fromarray, tinted)
    originals += [Image.new("RGB", (96, 96), colour) for colour in ("white", "black")]
    copies = [encoded(each.resize((64, 64)), "jpeg", quality=60) for each in originals]
    kept = ss.select([*map(encoded, originals), *copies], goal="distinct", image="image")
    assert kept.indices.tolist() == list(range(24))
    assert kept.report["columns"]["embedder"] == "pixels"

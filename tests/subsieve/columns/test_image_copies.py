"""Copies of images by `pixels`: different pictures are kept, and true copies are dropped."""

import hashlib

import numpy as np
import pytest
from PIL import Image, ImageChops, ImageDraw, ImageEnhance, ImageFont

import subsieve as ss
from subsieve.columns import image_files
from subsieve.columns.embedding import detail
from subsieve.columns.embedding.embedder import Embedder
from subsieve.columns.embedding.models import Embeddings
from subsieve.routes.distinct import matcher
from tests.pictures import encoded, picture

WORDS = ("GATE 13", "GATE 18", "DATE 13", "GATE 73")
DISTINCT = {"goal": "distinct", "image": "image"}


def sign(word):
    image = Image.new("RGB", (200, 120), "white")
    draw = ImageDraw.Draw(image)
    draw.rectangle((10, 10, 190, 110), "darkgreen")
    draw.text((60, 50), word, "white", ImageFont.load_default(18))
    return image


SIGNS = [encoded(sign(word)) for word in WORDS]
COPIES = [
    encoded(sign(WORDS[0]), "jpeg", quality=50),
    encoded(sign(WORDS[1]).resize((130, 78))),
    encoded(ImageEnhance.Brightness(sign(WORDS[2])).enhance(1.1), "webp"),
    encoded(ImageChops.offset(sign(WORDS[3]), 1, 0)),
]


def kept(data, *args, **options):
    return sorted(ss.select(data, *args, **options).indices.tolist())


def test_the_vectors_alone_would_merge_the_signs():
    vectors = Embedder.of("pixels", True, None).embed([*map(sign, WORDS)], ()).vectors
    assert kept(vectors, goal="distinct") == [0]


@pytest.mark.parametrize("hashed", [False, True])
def test_signs_that_differ_in_a_letter_are_kept_and_their_copies_dropped(hashed, monkeypatch):
    if hashed:
        monkeypatch.setattr(matcher, "_PRODUCTS", 288 * 6**2)
    picked = ss.select(SIGNS + COPIES, **DISTINCT)
    assert picked.indices.tolist() == [0, 1, 2, 3]
    assert picked.report["duplicates"]["proved"] is not hashed


def test_leaks_and_initial_rows_are_confirmed():
    assert kept(SIGNS, image="image", against=COPIES[1:3]) == [0, 3]
    assert kept(SIGNS, initial=[COPIES[0], SIGNS[2]], **DISTINCT) == [1, 3]


@pytest.mark.parametrize("limit", [{"match": "meaning"}, {"max_similarity": 0.95}])
def test_picks_are_kept_apart_only_from_their_copies(limit):
    options = {"goal": "diverse", "image": "image", "embedder": "pixels"}
    assert sorted(i % 4 for i in kept(SIGNS + COPIES, 6, **options, **limit)) == [0, 1, 2, 3]


def test_blank_images_of_different_greys_are_kept():
    blanks = [Image.new("RGB", (20, 20), (level,) * 3) for level in (255, 170, 250)]
    assert kept(blanks, goal="distinct") == [0, 1]


def icon(colour, corners):
    image = Image.new("RGBA", (40, 40))
    ImageDraw.Draw(image).regular_polygon((20, 20, 16), corners, fill=colour)
    return image


def test_a_shape_that_is_only_in_the_alpha_channel_is_seen():
    icons = [icon(colour, corners) for colour in ("white", "black") for corners in (3, 4, 8)]
    copies = [icons[0].convert("LA"), icons[4].resize((60, 60))]
    assert kept(icons + copies, goal="distinct") == list(range(6))


@pytest.mark.parametrize("dtype", [">u2", "int32", "float32"])
def test_pil_images_of_deep_grey_are_not_clipped(dtype):
    levels = [1000 + 9 * np.asarray(picture(n).convert("L"), float) for n in (0, 1, 2, 0)]
    assert kept([Image.fromarray(x.astype(dtype)) for x in levels], goal="distinct") == [0, 1, 2]


def test_vectors_that_were_cached_for_another_background_are_not_used(tmp_path):
    files = [encoded(icon("white", corners)) for corners in (3, 4)]
    embedder = Embedder.of("pixels", True, str(tmp_path))
    keys = [hashlib.sha256(file).digest() for file in files]
    embedder.cache.store(keys, Embeddings.whole(np.ones((2, 288), np.float32)))
    options = {"objective": "facility-location", "image": "image", "embedder": "pixels"}
    cached = ss.select(files, 1, cache=tmp_path, **options)
    assert cached.value == ss.select(files, 1, **options).value


def test_a_second_run_takes_the_details_from_the_cache(tmp_path, monkeypatch):
    first = kept(SIGNS + COPIES, cache=tmp_path, **DISTINCT)
    monkeypatch.delattr(image_files, "decode")
    assert kept(SIGNS + COPIES, cache=tmp_path, **DISTINCT) == first


def test_the_detail_of_a_busy_image_is_small():
    noise = np.random.default_rng(0).integers(0, 256, (300, 400, 3), np.uint8)
    assert len(detail.detail_of(Image.fromarray(noise))) <= 12_000

"""The warning that many pairs lie just below the threshold for duplicates."""

import re

import numpy as np
import pytest
from PIL import Image

import subsieve as ss
from subsieve.routes.distinct import matcher, near_copies


def suggested(picked, code):
    """The threshold that the warning suggests, or None if there is no warning."""
    messages = [w["message"] for w in picked.report["warnings"] if w["code"] == code]
    flag = "--against-limit" if code == "near_leaks" else "--max-similarity"
    return float(re.search(rf"{flag} (0\.\d+)", messages[0])[1]) if messages else None


def originals_and_altered():
    rng = np.random.default_rng(0)
    originals = rng.standard_normal((200, 96))
    return originals, originals[:20] + 0.45 * rng.standard_normal((20, 96))


def test_the_suggested_threshold_drops_the_altered_copies():
    rows = np.vstack(originals_and_altered())
    limit = suggested(ss.select(rows, goal="distinct", match="meaning"), "near_duplicates")
    again = ss.select(rows, goal="distinct", match="meaning", max_similarity=limit)
    assert again.indices.tolist() == list(range(200)) and not again.report["warnings"]


def test_the_suggested_threshold_finds_the_altered_leaks():
    originals, altered = originals_and_altered()
    limit = suggested(ss.select(originals, against=altered), "near_leaks")
    again = ss.select(originals, against=altered, against_limit=limit)
    assert again.indices.tolist() == list(range(20, 200))


def test_cropped_and_brightened_images_are_found_at_the_suggested_threshold():
    noise = np.random.default_rng(0).integers(0, 220, (8, 12, 12, 3), np.uint8)
    scenes = [Image.fromarray(each).resize((42, 42)) for each in noise]
    test = [scene.crop((0, 0, 40, 40)) for scene in scenes]
    train = [scene.crop((1, 1, 41, 41)).point(lambda level: level + 15) for scene in scenes]
    limit = suggested(ss.select(train, against=test), "near_leaks")
    assert ss.select(train, against=test, against_limit=limit).report["leaks"]["dropped"] == 8


@pytest.mark.parametrize(("width", "clusters"), [(3, 0), (6, 0), (64, 0), (64, 12)])
def test_ordinary_neighbours_give_no_warning(width, clusters):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((400, width))
    if clusters:
        rows += 3 * rng.standard_normal((clusters, width))[rng.integers(clusters, size=400)]
    assert not suggested(ss.select(rows, goal="distinct", match="meaning"), "near_duplicates")
    assert not suggested(ss.select(rows[30:], against=rows[:30]), "near_leaks")


@pytest.fixture
def photos(tmp_path):
    """A folder of 120 scenes, of which 40 also have a shifted copy."""
    noise = np.random.default_rng(0).integers(0, 220, (120, 12, 12, 3), np.uint8)
    (folder := tmp_path / "photos").mkdir()
    for n, each in enumerate(noise):
        scene = Image.fromarray(each).resize((42, 42))
        scene.crop((0, 0, 40, 40)).save(folder / f"a{n:03}.png")
        if n < 40:
            scene.crop((1, 1, 41, 41)).save(folder / f"b{n:03}.png")
    return folder


def near_duplicates(data, hashed, **options):
    report = ss.select(data, goal="distinct", **options).report
    assert report["duplicates"]["proved"] != hashed
    return [w["message"] for w in report["warnings"] if w["code"] == "near_duplicates"]


def hash_in_small_ranges(monkeypatch):
    monkeypatch.setattr(matcher, "_PRODUCTS", 288 * 50**2)
    monkeypatch.setattr(matcher, "_RANGE_ROWS", 30)


def test_hashed_images_get_the_same_warning_as_all_pairs(photos, monkeypatch):
    paths = sorted(map(str, photos.iterdir()))
    expected = near_duplicates(paths, hashed=False, image="path")
    hash_in_small_ranges(monkeypatch)
    assert expected and near_duplicates(paths, hashed=True, image="path") == expected
    assert not near_duplicates(paths[:120], hashed=True, image="path")


@pytest.mark.slow
@pytest.mark.parametrize("hashed", [False, True])
def test_images_get_the_same_warning_on_beam(photos, monkeypatch, hashed):
    if hashed:
        hash_in_small_ranges(monkeypatch)
        monkeypatch.setattr(near_copies, "_SAMPLE", 80)
    expected = near_duplicates(sorted(map(str, photos.iterdir())), hashed, image="path")
    assert expected and expected[0].startswith("About") == hashed
    assert near_duplicates(photos, hashed) == expected

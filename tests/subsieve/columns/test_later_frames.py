"""Animations and documents of several pages are copies only if their later frames are too."""

import io

import pytest
from PIL import Image

import subsieve as ss

COVER = Image.linear_gradient("L").resize((48, 48)).convert("RGB")


def animation(form, *levels, **options):
    sink, later = io.BytesIO(), [Image.new("RGB", COVER.size, (n, n, n)) for n in levels]
    COVER.save(sink, form, save_all=True, append_images=later, **options)
    return sink.getvalue()


def kept(data, **options):
    return ss.select(data, goal="distinct", image="image", **options).indices.tolist()


@pytest.mark.parametrize("form", ["gif", "tiff", "png", "webp"])
def test_files_that_share_only_the_first_frame_are_kept(form, tmp_path):
    files = [animation(form, *levels) for levels in ([0, 90], [0, 200], [0], [], [0, 200])]
    for _ in range(2):  # the second run reads the cache
        assert kept(files, cache=tmp_path) == [0, 1, 2, 3]
    assert ss.select(files, image="image", against=files[1:2]).report["leaks"]["dropped"] == 2


def test_a_recompressed_copy_is_found_among_many_documents_with_one_cover():
    files = [animation("tiff", level) for level in range(20)]
    assert kept([*files, animation("tiff", 19, compression="tiff_lzw")]) == list(range(20))


def test_a_photograph_with_a_preview_matches_its_plain_copy():
    plain, with_preview = io.BytesIO(), animation("mpo", 0)
    COVER.save(plain, "jpeg")
    assert Image.open(io.BytesIO(with_preview)).n_frames == 2
    assert kept([plain.getvalue(), with_preview]) == [0]


def test_files_with_damaged_later_frames_match_only_identical_files():
    first, second = (animation("tiff", level)[:-2000] for level in (0, 200))
    assert kept([first, second, first]) == [0, 1]

"""The command confirms copies of images, and warns of near misses, as `select` does."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from tests.subsieve.columns.test_image_copies import COPIES, SIGNS

pytestmark = pytest.mark.slow


def test_duplicates_and_leaks_are_confirmed_and_near_leaks_are_named(tmp_path):
    train, test = tmp_path / "train", tmp_path / "test"
    train.mkdir(), test.mkdir()
    for number, file in enumerate([*SIGNS, COPIES[0]]):
        (train / f"sign{number}.png").write_bytes(file)
    (test / "sign.png").write_bytes(COPIES[1])
    for number, noise in enumerate(np.random.default_rng(0).integers(0, 256, (8, 12, 12, 3))):
        scene = Image.fromarray(noise.astype(np.uint8)).resize((42, 42))
        scene.crop((0, 0, 40, 40)).save(test / f"view{number}.png")
        scene.crop((1, 1, 41, 41)).save(train / f"view{number}.png")
    flags = "--goal distinct --against test --assignments all.csv --report report.json"
    command = [sys.executable, "-m", "subsieve", "select", "train", *flags.split()]
    subprocess.run(command, cwd=tmp_path, check=True)
    with open(tmp_path / "all.csv", newline="") as file:
        status = [row["_status"] for row in csv.DictReader(file)]
    assert status == ["picked", "leak", "picked", "picked", "duplicate", *["picked"] * 8]
    warnings = json.loads((tmp_path / "report.json").read_text())["warnings"]
    assert [warning["code"] for warning in warnings] == ["near_leaks"]

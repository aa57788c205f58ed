"""Selecting from data in memory, and showing or saving the result, does not import Beam."""

import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.slow

PROGRAM = """
import pathlib, sys
import subsieve
from tests.pictures import picture, tiny, write_folder

table = {"x": [float(i * i % 17) for i in range(40)], "kind": list("abcd") * 10}
print(subsieve.select(table, 3, goal="representative", progress=True, report="plain.json.gz"))
assert "jinja2" not in sys.modules

texts = ["the cat sat on the mat all day", "a dog barked at the moon last night"] * 2
images = {"goal": "representative", "embedder": tiny}
for data, k, options, expected in [
    (table, 3, {"goal": "representative"}, "Column by column"),
    (texts, None, {"goal": "distinct", "against": texts[:1]}, "In --against"),
    ([picture(i) for i in range(9)], 3, images, "<img"),
    ({"path": write_folder("images")}, 3, images | {"image": "path"}, "<img"),
]:
    picked = subsieve.select(data, k, report="first.html", progress=True, **options)
    print(picked, repr(picked), picked._repr_html_())
    picked.save_report("second.html")
    picked.save_report("second.json")
    assert expected in pathlib.Path("second.html").read_text(encoding="utf-8")

imported = {"apache_beam", "subsieve.beam", "transforms"} & sys.modules.keys()
assert not imported, imported
"""


def test_a_run_in_memory_is_shown_and_saved_without_beam(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr

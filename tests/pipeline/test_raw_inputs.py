"""Chats, struct paths, fastText's labels, images and the cache, in the command and in Beam."""

import base64
import csv
import io
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

import subsieve as ss
from subsieve.beam import SelectSubset
from subsieve.columns.embedding.embedder import tally
from subsieve.command.cli import main
from subsieve.readers.folders import images
from tests.helpers import ROOT, Sink, local_pipeline
from tests.pictures import KINDS, encoded, picture, tiny, write_folder
from tests.stores import Gcs
from tests.subsieve.readers.helpers import source_of, values, write
from tests.tables import GOAL, bag_of_words

pytestmark = pytest.mark.slow

TINY = "--embedder tests.pictures:tiny"
BAG = "--embedder tests.tables:bag_of_words"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def select(line, output="picks.json"):
    assert main(f"select {line} --output {output} --report report.json".split()) == 0
    return json.loads(Path(output).read_text()), json.loads(Path("report.json").read_text())


def write_lines(path, rows):
    Path(path).write_text("".join(json.dumps(row) + "\n" for row in rows))


def column(picks, name="_row"):
    return [row[name] for row in picks]


def nested_rows():
    """Some objects have a further key, so that JSON gives them no common type."""
    rng = np.random.default_rng(0)
    metas = [
        {"lang": "ab"[i % 4 == 0], "score": rng.random(), "v": rng.random(3).tolist(), "id": 3 * i}
        | ({"note": "odd"} if i % 7 == 0 else {})
        for i in range(40)
    ]
    return [{"meta": meta} for meta in metas]


@pytest.mark.parametrize("path", ["rows.jsonl", "rows.parquet"])
def test_flags_take_paths_into_structs(path):
    rows = nested_rows()
    write_lines("rows.jsonl", rows)
    pq.write_table(pa.Table.from_pylist(rows), "rows.parquet")
    write_lines("first.jsonl", rows[:1])
    options = {"vector": "meta.v", "score_column": "meta.score", "id_column": "meta.id"}
    flags = " ".join(f"--{name.replace('_', '-')} {own}" for name, own in options.items())
    right = ss.select(rows, 6, goal="best", balance="meta.lang", initial=rows[:1], **options)
    line = f"{path} --k 6 --goal best --balance META.lang --initial first.jsonl {flags}"
    picks, _ = select(line)
    assert column(picks) == right.indices.tolist()
    assert list(picks[0]) == ["meta", "_rank", "_gain", "_file", "_row"]
    assert picks[0]["meta"]["v"] == rows[picks[0]["_row"]]["meta"]["v"]


def test_groups_and_one_pass_take_paths_too():
    write_lines("rows.jsonl", nested_rows())
    line = "rows.jsonl --k 2 --objective log-det --columns meta.s* --group-by meta.lang --one-pass"
    picks, report = select(line)
    assert [group["group"] for group in report["groups"]] == ["a", "b"]
    assert report["parameters"]["features"] == ["meta.score"] and "meta.score" not in picks[0]


def test_text_flags_add_up_and_json_is_an_array():
    rows = [{"ask": f"word{i % 3}", "input": f"term{i % 5} " * (i % 2)} for i in range(30)]
    write_lines("rows.jsonl", rows)
    right = ss.select([f"{r['ask']} {r['input']}" for r in rows], 4, embedder=bag_of_words, **GOAL)
    line = f"rows.jsonl --k 4 --goal representative --text ask --text input {BAG}"
    picks, report = select(f"{line} --assignments all.json")
    assert column(picks) == right.indices.tolist() and report["columns"]["text"] == "ask,input"
    assert column(json.loads(Path("all.json").read_text())) == list(range(30))
    assert source_of(".").paths == ("./rows.jsonl",)  # what it wrote is known as such


def test_the_page_shows_the_turns_of_duplicate_chats():
    chat = [{"from": "system", "value": "Be brief"}, {"from": "human", "value": "Why is it <blue>"}]
    write_lines("rows.jsonl", [{"chat": chat}, {"chat": [chat[1] | {"weight": 1}]}] * 2)
    picks, _ = select("rows.jsonl --goal distinct --text chat --report page.html")
    assert column(picks) == [0]
    assert '<p dir="auto">Why is it &lt;blue&gt;</p>' in Path("page.html").read_text()


def test_fasttexts_labels_are_a_column(tmp_path):
    lines = ["__label__tea __label__hot Green, or black?", "__label__cake Why so flat"] * 3
    table = values(source_of(write(tmp_path, "train.txt", "\r\n".join([*lines, "No label"]))))
    assert table["label"] == [*["tea hot", "cake"] * 3, None]
    assert table["text"] == [*["Green, or black?", "Why so flat"] * 3, "No label"]
    assert table["column0"] == [*lines, "No label"]


def thumbnails(html):
    found = re.findall(r'<img class="thumbnail" src="data:image/\w+;base64,([^"]*)"', html)
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(each)))).tolist() for each in found]


def test_a_folder_of_images_is_a_table_and_the_page_shows_them(monkeypatch):
    monkeypatch.setattr(images, "_PIECE_ROWS", 5)
    paths = write_folder("photos")
    Path("photos/README.md").write_text("Some noise")
    line = f"photos --k 3 --goal representative {TINY} --report photos/page.html"
    picks, report = select(f"{line} --cache photos/cache", "photos/picks.json")
    right = ss.select(paths, 3, image="path", embedder=tiny, **GOAL)
    assert column(picks, "path") == right.rows and column(picks) == right.indices.tolist()
    assert sorted(column(picks, "label")) == list(KINDS) and report["columns"]["image"] == "path"
    page = Path("photos/page.html").read_text()
    before, after = page.split("<h2>The picks</h2>")
    assert thumbnails(after) == 2 * [np.asarray(Image.open(p)).tolist() for p in right.rows]
    assert len(thumbnails(before)) > 6 and "img-src data:" in page
    assert select(line)[0] == picks  # with the results of the first run among the images


def test_select_takes_a_folder_or_its_paths_and_saves_thumbnails():
    paths = write_folder("photos")
    for data, options in (("photos", {}), (list(map(Path, paths)), {"image": "path"})):
        picked = ss.select(data, 3, embedder=tiny, report="page.html", **options, **GOAL)
        assert sorted(picked.indices // 4) == [0, 1, 2]
        assert len(thumbnails(Path("page.html").read_text())) > 12


def test_one_pass_has_a_page_too():
    write_folder("photos")
    flags = "--embedder pixels --cache cache --report page.html"
    select(f"photos --k 2 --objective log-det --one-pass {flags}")
    assert len(thumbnails(Path("page.html").read_text())) == 4


def test_bad_images_are_set_aside_and_copies_stand_side_by_side():
    write_folder("photos", 3)
    picture(0).save("photos/red/copy.jpg", quality=95, subsampling=0)
    Path("photos/red/torn.png").write_bytes(encoded(picture(4, 64))[:-200])
    flags = "--goal distinct --max-similarity 0.99 --bad-rows bad.csv --report page.html"
    picks, _ = select(f"photos {flags} {TINY}")
    assert len(picks) == 3
    (bad,) = csv.DictReader(Path("bad.csv").read_text().splitlines())
    assert bad["reason"].startswith("'photos/red/torn.png' is a damaged image")
    pair = Path("page.html").read_text().split('class="card pair"')[1].split("<h2>")[0]
    assert re.findall('alt="([^"]*)"', pair) == ["photos/blue/00.png", "photos/red/copy.jpg"]


def test_paths_lead_from_their_table_and_a_folder_may_be_the_test_set():
    paths = write_folder("set")
    Path("set/metadata.csv").write_text("\n".join(["path", *(path[4:] for path in paths)]))
    Path("test").mkdir()
    shutil.copy(paths[2], "test/other.png")
    picks, _ = select("set --image path --against test --match exact --report page.html")
    assert column(picks) == [0, 1, *range(3, 12)]
    assert 'alt="test/other.png"' in Path("page.html").read_text()
    assert values(source_of("set", format="images"))["path"] == paths


def test_a_folder_of_images_in_a_store(monkeypatch):
    store = Gcs(monkeypatch)
    paths = [store.put(path, Path(path).read_bytes()) for path in write_folder("photos")]
    line = f"--k 3 --goal representative {TINY} --report page.html"
    right = column(select(f"photos {line}")[0])
    picks, _ = select(f"{paths[0].partition('/photos/')[0]}/photos {line}")
    assert column(picks, "path") == [paths[row] for row in right]
    assert len(thumbnails(Path("page.html").read_text())) > 6


def test_worker_processes_embed_images_into_one_cache(monkeypatch):
    monkeypatch.setattr(images, "_PIECE_ROWS", 5)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    write_folder("photos")
    line = "photos --k 3 --goal representative --embedder pixels --cache cache"
    picks, _ = select(f"{line} --direct_num_workers=2 --direct_running_mode=multi_processing")
    before = tally["embedded"]
    assert select(line)[0] == picks and tally["embedded"] == before


def test_what_stands_for_a_folder_of_images():
    paths = write_folder("photos", 6)
    labels = [Path(path).parent.name for path in paths]
    for inputs in (["photos/*/*.png"], paths, [*(f"photos/{kind}" for kind in KINDS), paths[0]]):
        assert values(source_of(*inputs)) == {"path": paths, "label": labels}
    assert values(source_of("photos/red")) == {"path": paths[4:]}
    shutil.make_archive("packed", "zip", "photos")
    with pytest.raises(ss.InputError, match="is an image, not a table; name a folder"):
        source_of("packed.zip")


def test_image_structs_in_parquet_and_in_a_pcollection(tmp_path):
    rows = [{"image": {"bytes": encoded(picture(i)), "path": None}, "n": i} for i in range(12)]
    pq.write_table(pa.Table.from_pylist(rows), "rows.parquet")
    line = f"rows.parquet --k 3 --goal representative --image image --id-column n {TINY}"
    picks, _ = select(f"{line} --report page.html")
    assert thumbnails(Path("page.html").read_text())
    sink, options = Sink(tmp_path), {"id_column": "n", "embedder": tiny, "cache": "cache"}
    with local_pipeline() as pipeline:
        step = SelectSubset(3, image="image", **options, **GOAL)
        sink.keep("picks", pipeline | beam.Create(rows) | step)
    assert sorted(column(sink["picks"], "n")) == sorted(column(picks, "n"))
    assert len(list(Path("cache").iterdir())) == 1


KILLED = """
import os, signal
from tests.tables import logged

def embed(texts):
    if "text 2999" in texts and os.path.exists("doomed"):
        os.kill(os.getpid(), signal.SIGKILL)
    return logged(texts)
"""


def test_runs_after_a_kill_share_the_cache_and_embed_only_the_rest(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{ROOT}:.")
    Path("mine.py").write_text(KILLED)
    write_lines("rows.jsonl", [{"text": f"text {i}"} for i in range(3000)])
    line = "-m subsieve select rows.jsonl --text text --embedder mine:embed --cache cache --k 3"

    def start():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, *line.split()], **pipes)

    Path("doomed").touch()
    with start() as run:
        assert run.wait() == -9
    for name in ("doomed", "embedded.log"):
        Path(name).unlink()
    first, second = (run.communicate() for run in [start(), start()])
    assert first[0] == second[0] != ""
    again = set(Path("embedded.log").read_text().splitlines())
    assert again == {f"text {i}" for i in range(2048, 3000)}
    assert "Embedded 0 rows, and took 3,000 from the cache." in start().communicate()[1]

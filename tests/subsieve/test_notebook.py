"""What `select` takes beside arrays and tables, and how a Selection shows itself."""

import dataclasses
import gc
import json
import pickle
import subprocess
import sys
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from PIL import Image

import subsieve as ss
from subsieve import api, selection
from subsieve.goals.registry import GOALS
from tests.helpers import DIGITS, ROOT, clusters

X = clusters(120)
SCORES, KINDS = np.arange(120) % 17, np.array(["b", "a", "c"])[np.arange(120) % 3]
TABLE = pa.table({"p": 50 * X[:, 0], "q": X[:, 1], "kind": KINDS, "score": SCORES})
GOAL = {"goal": "representative"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Tensor:
    def __array__(self, dtype=None, copy=None):
        return X


def same(a, b):
    return a.indices.tolist() == b.indices.tolist()


def test_anything_with_an_array():
    picked = ss.select(Tensor(), 5, **GOAL)
    assert same(picked, ss.select(X, 5, **GOAL)) and (picked.rows == X[picked.indices]).all()
    assert same(ss.select({"v": Tensor()}, 5, **GOAL), picked)
    assert ss.select(X, goal="distinct", against=Tensor()).report["leaks"]["dropped"] == 120


@pytest.mark.parametrize("width", [2, 6])
@pytest.mark.parametrize(
    "options",
    [
        {"goal": "best", "score_column": SCORES},
        {"goal": "training", "label": list(KINDS)},
        GOAL | {"budget": 30, "cost_column": SCORES + 1, "balance": KINDS},
        GOAL | {"weight_column": pl.Series(SCORES), "id_column": np.arange(120) * 7},
    ],
    ids=["scores", "labels", "costs", "weights"],
)
def test_an_array_stands_for_a_column(options, width):
    arrays = {name: own for name, own in options.items() if not isinstance(own, str | int)}
    features = {"v": X} if width == 6 else {"a": X[:, 0], "b": X[:, 1]}
    named = ss.select(features | arrays, 6, **(options | {name: name for name in arrays}))
    picked = ss.select(X[:, :width], 6, **options)
    assert same(picked, named) and picked.rows.shape == (6, width)


def test_a_list_of_pil_images():
    pixels = np.random.default_rng(0).integers(256, size=(3, 16, 16, 3), dtype=np.uint8)
    images = [Image.fromarray(each) for each in pixels]
    images += [images[1].convert("CMYK")]
    assert ss.select(images, goal="distinct").rows == images[:3]


def test_groups_are_selections_of_their_own():
    picked = ss.select(X, 4, group_by=KINDS, initial=[0], assignments=True, **GOAL)
    groups = picked.report["groups"]
    assert [each["group"] for each in groups] == ["a", "b", "c"] and picked.report["size"] == 12
    assert KINDS[picked.indices].tolist() == sorted("abc" * 4) and 0 not in picked.indices
    assert picked.value == pytest.approx(sum(each["value"] for each in groups))
    assert groups[0]["value"] == pytest.approx(ss.select(X[KINDS == "a"], 4, **GOAL).value, 1e-3)
    assert (KINDS[np.asarray(picked.assignments["_match_row"])] == KINDS).all()
    assert picked.weights.sum() == 120 and "in 3 groups" in str(picked)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        GOAL | {"assignments": True, "initial": [3, 4]},
        GOAL | {"group_by": "kind", "initial": TABLE[:5], "against": TABLE[5:9]},
        {"goal": "best", "score_column": "score", "balance": "kind", "shares": {"a": (4, None)}},
        {"objective": ss.FacilityLocation(), "columns": ["p", "q"], "weights": True},
        {"objective": "coverage", "items": "kind", "item_weights": {"a": 5, "b": 1}},
    ],
    ids=range(5),
)
def test_a_path_gives_what_its_rows_do(options):
    pq.write_table(TABLE, "t.parquet")
    expected, picked = (ss.select(data, 6, **options) for data in (TABLE, Path("t.parquet")))
    assert same(picked, expected) and picked.value == pytest.approx(expected.value)
    assert picked.rows.select(TABLE.column_names) == expected.rows
    assert np.array_equal(picked.weights, expected.weights) and str(picked) == str(expected)
    if expected.assignments:
        assert picked.assignments.drop_columns("_match_file") == expected.assignments.drop_columns(
            "_match_file"
        )


@pytest.mark.slow
def test_rows_in_memory_beside_a_path_keep_their_names():
    pq.write_table(TABLE, "t.parquet")
    picked = ss.select("t.parquet", against=TABLE[:2], assignments=True)
    assert picked.assignments["_match_file"][1:3].to_pylist() == ["against", "t.parquet"]


@pytest.mark.slow
def test_several_files_and_the_readers_flags():
    for i in range(2):
        lines = (f"{a};{b}\n" for a, b in X[60 * i : 60 * i + 60, :2].tolist())
        Path(f"{i}.csv").write_text("junk\nx;y\n" + "".join(lines) + "no;number\n" * i)
    options = {"skip_rows": 1, "header": True, "bad_rows": Path("bad.jsonl"), "assignments": True}
    by_glob, by_list = (ss.select(each, 4, **options) for each in ("*.csv", ["0.csv", "1.csv"]))
    assert same(by_glob, by_list) and by_list.report["rows"] == 120
    assert json.loads(Path("bad.jsonl").read_text())["row"] == 60
    assert by_list.assignments["_row"].to_pylist() == [*range(60)] * 2


@pytest.mark.parametrize("fits", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_lazy_data(fits, monkeypatch):
    monkeypatch.setattr(api, "_IN_MEMORY_BYTES", 1 << 20 if fits else 100)
    expected = ss.select(TABLE, 5, assignments=True, **GOAL)
    lazy = ss.select(pl.from_arrow(TABLE).lazy(), 5, assignments=True, **GOAL)
    assert same(lazy, expected) and lazy.rows.equals(pl.from_arrow(expected.rows))
    assert lazy.assignments == expected.assignments
    pieces = pyarrow.dataset.dataset([TABLE[:50], TABLE[50:]])
    assert ss.select(pieces, 5, **GOAL).rows == expected.rows


def test_names_of_files_that_are_not_there_stay_texts():
    with pytest.warns(UserWarning, match="taken as texts"):
        assert len(ss.select(["a.csv", "a.csv", "b.csv"], goal="distinct")) == 2


def test_it_prints_its_summary_and_warnings():
    picked = ss.select(np.tile(X[:3], (9, 1)), 5, **GOAL)
    lines = repr(pickle.loads(pickle.dumps(picked))).splitlines()
    assert lines[0] == "Picked 5 of 27 rows by facility-location."
    assert lines[-1].startswith("Warning: 2 of the 5 picks repeat")
    assert "Picked 1 of 3 nodes" in str(ss.select([("a", "b"), ("b", "c")], 1, "max-cut"))
    assert "Picked 2 of 120 rows" in ss.Stream(2, ss.FeatureBased()).add(X).result().__repr__()


def test_the_page_is_built_only_when_it_is_shown(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(selection, "as_picks")
        picked = ss.select(TABLE, 5, **GOAL)
    for copy in (pickle.loads(pickle.dumps(picked)), dataclasses.replace(picked, rows=None)):
        assert repr(copy) == repr(picked)
        copy.save_report("r.html")
        assert "score" in Path("r.html").read_text()


@pytest.mark.parametrize("report", [None, "r.html"])
def test_a_selection_does_not_keep_the_input_alive(report):
    data = X.copy()
    alive, picked = weakref.ref(data), ss.select(data, 5, report=report, **GOAL)
    del data
    gc.collect()
    assert alive() is None and "Picked 5 of 120" in repr(picked)


def test_a_notebook_gets_the_top_of_the_page(monkeypatch):
    assert "Where the picks lie" not in ss.select(TABLE, 5, **GOAL)._repr_html_()
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=object))
    picked = ss.select(TABLE, 5, **GOAL)
    top = picked._repr_html_()
    assert "5 rows picked out of 120" in top and "Where the picks lie" in top
    assert ":root" not in top and "<table" not in top
    picked.save_report("r.html")
    assert "Column by column" in Path("r.html").read_text()


def test_reports_are_saved():
    texts = ["the cat sat on the mat all day", "a dog barked at <b>the moon</b> last night"] * 2
    picked = ss.select(texts, goal="distinct", against=texts[:1], report=["r.html", Path("r.json")])
    assert json.loads(Path("r.json").read_text())["leaks"] == picked.report["leaks"]
    page = Path("r.html").read_text()
    assert "&lt;b&gt;the" in page and "In --against" in page and "the cat sat" in page


def test_progress(capsys):
    ss.select(X, 5, progress=True, **GOAL)
    assert "Scanning the rows" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X, {"goal": "best", "score_column": SCORES[1:]}, "119 values, for 120 rows"),
        (TABLE, {"group_by": "knd"}, "no column 'knd'"),
        (TABLE, {"group_by": "kind", "initial": [500]}, "not in the input"),
        (TABLE, {"delimiter": ";"}, "is for files"),
        (TABLE, {"against": "test.csv"}, "can be a path only if the data is"),
        (TABLE, {"report": "nowhere/r.html"}, "nowhere"),
        ("missing.csv", {}, "missing.csv"),
        ("missing.csv", {"group_by": KINDS}, "must be the name of a column"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(data, 3, **options)


@pytest.mark.slow
def test_printing_needs_no_beam_and_a_path_leaves_logging_alone():
    program = f"""if True:
        import logging, sys, subsieve
        repr(subsieve.select([[1, 0], [0, 1]], 1))
        assert "apache_beam" not in sys.modules
        subsieve.select({DIGITS!r}, 2, columns="px*")._repr_html_()
        assert not logging.getLogger().handlers
    """
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_help_names_every_goal():
    assert all(f'"{name}"' in ss.select.__doc__ for name in GOALS)

"""Free text as features."""

import importlib.util
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import subsieve as ss
from subsieve.columns import text
from subsieve.columns.embedding import models
from tests.helpers import ROOT
from tests.tables import GOAL, NEAR, bag_of_words, features

TEXTS = [f"word{i % 5} and word{i % 7} number{i}" for i in range(60)]
TOPICS = [
    *("The cat chased a mouse.", "A kitten and a cat sleep.", "My cat purrs."),
    *("Stock markets fell.", "Investors sold their stock.", "The stock market rallied."),
    *("Bake the bread in an oven.", "Knead the bread dough.", "Fresh bread needs flour."),
]
needs_the_extra = pytest.mark.skipif(
    importlib.util.find_spec("wordllama") is None, reason="needs the text extra"
)


def test_a_list_of_strings_is_embedded_and_comes_back():
    ours = ss.select(TEXTS, 4, NEAR, embedder=bag_of_words, initial=TEXTS[:2], **GOAL)
    theirs = ss.select(bag_of_words(TEXTS), 4, ss.FacilityLocation(), initial=[0, 1])
    assert ours.rows == [TEXTS[i] for i in theirs.indices]
    assert ours.value == pytest.approx(theirs.value)
    stream = ss.Stream(3, ss.LogDet(), embedder=bag_of_words).add(TEXTS[:9]).add(TEXTS[9:]).result()
    assert stream.rows["text"].to_pylist() == [TEXTS[i] for i in stream.indices]


def test_each_text_is_embedded_once_by_one_thread_at_a_time(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_ROWS", 8)
    seen, inside = [], []

    def embedder(texts):
        inside.append(texts)
        time.sleep(0.01)
        assert inside == [texts]
        seen.extend(inside.pop())
        return bag_of_words(texts)

    ss.select({"t": TEXTS}, 3, ss.LogDet() + ss.GraphCut(), text="t", embedder=embedder)
    assert sorted(seen) == sorted(TEXTS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"embedder": lambda texts: np.ones(len(texts))}, r"gave the shape \(60,\)"),
        ({"embedder": lambda texts: np.ones((2, 3))}, "each of 60 texts"),
        ({"embedder": lambda texts: texts}, "a list that is not"),
        ({"embedder": lambda texts: np.full((60, 2), np.nan)}, "row 0, column 't': .*NaN"),
        ({"embedder": lambda texts: 1 / 0}, "failed: ZeroDivisionError"),
        ({"embedder": "tests.tables:nothing"}, "cannot load the embedder"),
        ({"embedder": "tables"}, "module:name"),
        ({"embedder": "no/such/folder"}, "no such folder"),
        ({"embedder": bag_of_words, "cache": "gs://bucket/cache"}, "cache= must be on a disk"),
        ({"cache": "unused", "goal": "diverse", "text": None}, "cache= needs text="),
        ({"embedder": bag_of_words, "text": "gaps"}, "row 1, column 'gaps': is empty"),
        ({"embedder": bag_of_words, "text": None}, "needs text="),
        ({"embedder": bag_of_words, "columns": "t"}, "text= does not work with columns="),
    ],
)
def test_errors(options, message, monkeypatch):
    monkeypatch.setattr(models, "PAUSES", (0,))
    with pytest.raises(ss.InputError, match=message):
        ss.select({"t": TEXTS, "gaps": ["a", " "] * 30}, 3, **{"text": "t", **options})


def test_vectors_must_keep_their_length():
    stream = ss.Stream(2, ss.LogDet(), embedder=lambda texts: np.eye(len(texts))).add(TEXTS[:3])
    with pytest.raises(ss.InputError, match="vectors of 3 and of 4 values"):
        stream.add(TEXTS[:4])


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "wordllama", None)
    with pytest.raises(ss.InputError, match=r'pip install "\.\[text\]"'):
        ss.select(TEXTS, 3)


@needs_the_extra
def test_the_default_model_finds_the_topics_whatever_the_batch():
    assert sorted(ss.select(TOPICS, 3, NEAR, **GOAL).indices // 3) == [0, 1, 2]
    columns, account = features(TOPICS)
    assert (account["text"], account["embedder"]) == ("text", "wordllama")
    np.testing.assert_array_equal(columns["x"], [features([t])[0]["x"][0] for t in TOPICS])
    package = sys.modules["wordllama"]
    model = package.WordLlama.load(cache_dir=Path(package.__file__).parent, disable_download=True)
    np.testing.assert_allclose(columns["x"], model.embed(TOPICS), atol=1e-6)


@needs_the_extra
def test_the_default_model_leaves_logging_alone():
    program = "import logging, subsieve; subsieve.select(['a'], 1); print(logging.root.handlers)"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_a_named_model_without_the_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sentence_transformers", None)
    with pytest.raises(ss.InputError, match=r'owner/model needs .*pip install "\.\[models\]"'):
        ss.select(TEXTS, 3, embedder="owner/model")


def codes(selection):
    return [warning["code"] for warning in selection.report["warnings"]]


@needs_the_extra
def test_capitals_are_warned_of_and_lowercase_folds_them():
    texts = [*TOPICS, *map(str.upper, TOPICS)]
    assert "capitals" in codes(ss.select(texts, 3, **GOAL))
    assert "capitals" not in codes(ss.select(TOPICS, 3, **GOAL))
    folded = ss.select(texts, 3, lowercase=True, **GOAL)
    assert codes(folded) == [] and "--lowercase" in folded.report["parameters"]["goal_flags"]
    x = features(texts, lowercase=True)[0]["x"]
    np.testing.assert_array_equal(x[:9], x[9:])


@needs_the_extra
@pytest.mark.parametrize(
    "texts",
    [
        ["노트북 SSD가 고장났다", "내일은 눈이 온다", "기차가 일찍 떠났다"],
        ["电脑的USB坏了", "明天会下雪", "火车提前开了"],
        ["ГДЕ ВОКЗАЛ", "завтра будет снег", "поезд ушёл рано"],
    ],
    ids=["korean", "chinese", "russian"],
)
def test_another_script_gets_one_warning_and_none_about_capitals(texts):
    for run in (ss.select(texts, 2, **GOAL), ss.select(texts, max_similarity=0.9)):
        assert codes(run).count("other_script") == 1 and "capitals" not in codes(run)
    assert "other_script" not in codes(ss.select(texts, 2, embedder=bag_of_words, **GOAL))


@needs_the_extra
def test_paths_in_a_list_stay_text_with_a_warning():
    assert "paths_as_text" in codes(ss.select([f"photos/{i}.JPG" for i in range(9)], 2, **GOAL))


@pytest.mark.parametrize(
    ("flags", "extras"),
    [
        ("a.csv --k 3", ""),
        ("a.csv --text t", "[text]"),
        ("--text=t --embedder m:f", ""),
        ("--text t --embedder=owner/model", "[models]"),
        ("--text t --embedder owner/model --cost-column t", "[text,models]"),
        ("--embedder=m:f a.csv --text t", ""),
        ("--cache=kept --quiet photos", "[models]"),
        ("a.csv --image file", "[models]"),
        ("photos --k 3", "[models]"),
        ("'photos/*.png'", "[models]"),
        ("photos --embedder m:f", "[images]"),
        ("photos --goal distinct --match exact", "[images]"),
        ("photos --goal=distinct", "[images]"),
        ("photos --goal distinct --match meaning", "[models]"),
        ("tables --output photos", ""),
    ],
)
def test_run_local_installs_only_the_extras_that_are_needed(flags, extras, tmp_path):
    for name in ("photos/cat/1.PNG", "photos/2.jpg", "tables/a.csv", "tables/chart.png"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    script = f"set -euo pipefail; source {ROOT}/scripts/environment.sh; extras_for {flags}"
    given = subprocess.check_output(["bash", "-c", script], cwd=tmp_path, text=True)
    assert given.strip() == extras

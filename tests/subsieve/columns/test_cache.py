"""The cache of embeddings, and further tries of a call."""

import contextlib
import functools
import os
import re
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import subsieve as ss
from subsieve.base import progress
from subsieve.columns import text
from subsieve.columns.embedding import models
from subsieve.columns.embedding.cache import EmbeddingCache
from subsieve.columns.embedding.fingerprint import fingerprint
from tests.helpers import ROOT
from tests.pictures import encoded, picture, tiny
from tests.tables import GOAL, bag_of_words

TEXTS = [f"word{i % 5} and word{i % 7} number{i}" for i in range(300)]


class Service:
    """Notes what it embeds. The calls of these numbers fail."""

    def __init__(self, *failing):
        self.seen, self.calls, self.failing = [], 0, list(failing)

    def __call__(self, items):
        self.calls += 1
        self.failing = self.failing  # so that it is no part of the fingerprint
        if self.calls in self.failing:
            raise TimeoutError("no answer")
        self.seen.extend(items)
        return bag_of_words(items) / 3 if isinstance(items[0], str) else tiny(items)


@pytest.fixture(autouse=True)
def _small_calls_and_no_pauses(monkeypatch):
    monkeypatch.setattr(models, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(text, "_CALL_ROWS", 100)


def embedded(folder, data=TEXTS, k=3, **options):
    """What a run embeds. Its report must be that of a run without a cache."""
    service = Service()
    ours = ss.select(data, k, embedder=service, cache=folder, **GOAL, **options)
    assert ours.report == ss.select(data, k, embedder=Service(), **GOAL, **options).report
    return service.seen


def test_only_what_is_new_is_embedded(tmp_path):
    assert embedded(tmp_path, TEXTS[:200]) == TEXTS[:200]
    assert embedded(tmp_path, TEXTS[:200], 5) == []
    assert embedded(tmp_path, TEXTS[::-1]) == TEXTS[:199:-1]
    assert embedded(tmp_path, [*TEXTS[:5], "new", "new"]) == ["new"]
    images = [encoded(picture(i)) for i in range(9)]
    assert len(embedded(tmp_path, images[:6], image="image")) == 6
    assert len(embedded(tmp_path, images, image="image")) == 3


def test_a_failing_call_is_tried_again_and_a_rerun_goes_on(tmp_path):
    flaky = Service(2, 3, 4)
    ss.select(TEXTS, 3, embedder=flaky)
    assert flaky.seen == TEXTS
    with pytest.raises(ss.InputError, match=r"TimeoutError: no answer \(it had 4 tries"):
        ss.select(TEXTS, 3, embedder=Service(3, 4, 5, 6), cache=tmp_path)
    assert embedded(tmp_path) == TEXTS[200:]


def test_a_torn_entry_is_not_believed(tmp_path):
    embedded(tmp_path)
    (path,) = tmp_path.iterdir()
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE entries SET entry = substr(entry, 1, 66) WHERE rowid = 1")
        connection.execute("UPDATE entries SET entry = zeroblob(130) WHERE rowid = 2")
    assert embedded(tmp_path) == TEXTS[:2]
    assert embedded(tmp_path) == []


@pytest.mark.parametrize("start", [0, 100, 9000, -3000])
@pytest.mark.parametrize("cut", [False, True])
def test_a_damaged_file_costs_only_time(tmp_path, start, cut):
    embedded(tmp_path)
    (path,) = tmp_path.iterdir()
    data = path.read_bytes()
    noise = np.random.default_rng(0).bytes(2000)
    path.write_bytes(data[:start] + (b"" if cut else noise + data[start + 2000 :]))
    embedded(tmp_path)
    embedded(tmp_path)  # the first may have noticed only after its first calls
    assert embedded(tmp_path) == []


def test_writers_and_readers_share_a_file(tmp_path):
    def work(number):
        cache, keys = (
            EmbeddingCache.of(str(tmp_path), "model"),
            [bytes([number, i]) for i in range(10)],
        )
        for key in keys:
            cache.store([key], models.Embeddings.whole(np.array([[*key]], np.float32)))
        return np.concatenate([own.vectors for own in cache.recall(keys)]).tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [[[n, i] for i in range(10)] for n in range(4)]


def test_a_folder_that_cannot_be_used_stops_the_run_before_any_call(tmp_path):
    (tmp_path / "file").touch()
    service = Service()
    with pytest.raises(ss.InputError, match="cannot use the cache"):
        ss.select(TEXTS, 3, embedder=service, cache=tmp_path / "file")
    assert service.calls == 0


def test_embedding_reports_its_progress(tmp_path, monkeypatch):
    heard = []
    monkeypatch.setattr(progress, "listeners", [lambda *report: heard.append(report)])
    for texts in (TEXTS[:150], TEXTS):
        heard.clear()
        ss.select(texts, 3, embedder=bag_of_words, cache=tmp_path)
        assert sum(done for what, done, _ in heard if what == "Embedding") == len(texts)


PROGRAM = """
import functools, re, threading
import numpy as np
SCALE, WORDS, WEIGHTS, CALLS, LOCK = 2, {"a", "b", "c"}, np.ones(3), [], threading.Lock()
PATTERN, model = re.compile("x+"), None
class Counter:
    def __init__(self): self.least = 5
    def count(self, text): return max(self.least, len(PATTERN.findall(text)) + 7)
COUNTER = Counter()
@functools.cache
def helper(text): return COUNTER.count(text) * SCALE - 1
def embed(texts, offset=0.5):
    global model
    with LOCK:
        model = model or "loaded"
        CALLS.append(texts)
    return [WEIGHTS * helper(text) + offset + (text in WORDS) for text in texts]
"""


def defined(program):
    names = {"__name__": "__main__"}
    exec(program, names)
    return names["embed"]


@pytest.mark.parametrize(
    "change",
    [
        "2>3",
        '"c">"d"',
        "ones>zeros",
        "x+>y+",
        "= 5>= 6",
        "+ 7>+ 8",
        "- 1>+ 1",
        "0.5>0.6",
        " in W> not in W",
    ],
)
def test_a_changed_function_has_another_fingerprint(change):
    changed = PROGRAM.replace(*change.split(">"))
    assert fingerprint(defined(changed)) != fingerprint(defined(PROGRAM))


def test_closures_partials_and_methods_count_by_their_values():
    def made(value):
        bound = re.compile(value).findall, threading.Thread(name=value).getName
        return [lambda texts: value, functools.partial(bag_of_words, value), *bound]

    for a, again, b in zip(made("a"), made("a"), made("b"), strict=True):
        assert fingerprint(a) == fingerprint(again) != fingerprint(b)


def test_a_fingerprint_outlasts_calls_comments_and_the_process():
    function = defined(PROGRAM)
    before = fingerprint(function)
    function(["xx"])
    assert fingerprint(function) == fingerprint(defined(f"# A remark\n{PROGRAM}")) == before
    tail = "from subsieve.columns.embedding.fingerprint import *; print(fingerprint(embed))"
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": str(ROOT)}
    words = [sys.executable, "-c", PROGRAM + tail]
    assert subprocess.check_output(words, env=environment, text=True).strip() == before


def test_a_changed_function_does_not_get_the_old_vectors(tmp_path):
    def scaled(factor):
        return lambda texts: factor * bag_of_words(texts)

    once, twice = (
        ss.select(TEXTS, 3, ss.FacilityLocation(similarity="dot"), embedder=f, cache=tmp_path).value
        for f in (scaled(1), scaled(2))
    )
    assert twice == pytest.approx(4 * once)

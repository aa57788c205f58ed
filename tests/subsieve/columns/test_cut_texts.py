"""Texts that a named model cuts short are alike only if their words confirm it."""

import zlib

import numpy as np
import pytest

import subsieve as ss
from subsieve.columns.embedding import named
from subsieve.columns.embedding.models import Embeddings
from subsieve.routes.distinct import matcher

MODEL = {"embedder": "stub/model", "match": "meaning"}
PASSAGE = " ".join(f"word{n}" for n in range(300))
WHO, WHEN = f"{PASSAGE} Who built the mill?", f"{PASSAGE} When did the river flood?"


@pytest.fixture(autouse=True)
def embedded(monkeypatch):
    """Stands in for a model that reads 20 words in any order, and lists the texts that it got."""
    seen = []

    def embed(self, texts):
        seen.extend(texts)
        vectors = np.zeros((len(texts), 256), np.float32)
        for vector, text in zip(vectors, texts, strict=True):
            np.add.at(vector, [zlib.crc32(word.encode()) % 256 for word in text.split()[:20]], 1)
        return Embeddings(vectors, np.array([len(text.split()) > 20 for text in texts]))

    model = named.NamedModel
    monkeypatch.setattr(model, "of", lambda name, images: model(name, "1", images))
    monkeypatch.setattr(model, "require", lambda self: None)
    monkeypatch.setattr(model, "identity", lambda self: "stub")
    monkeypatch.setattr(model, "embed", embed)
    return seen


def kept(data, **options):
    return ss.select(data, goal="distinct", **MODEL, **options).indices.tolist()


def test_different_ends_are_kept_and_copies_are_dropped(tmp_path, embedded):
    texts = [WHO, WHEN, WHEN.replace("word150", "typo"), WHO.replace(" ", "\n"), "a b c", "c b a"]
    for _ in range(2):  # the second run reads the cache
        assert kept(texts, cache=tmp_path) == [0, 1, 4]
    assert len(embedded) == len(texts)


@pytest.mark.parametrize("hashed", [False, True])
def test_questions_between_a_shared_passage_and_a_shared_ending_are_kept(hashed, monkeypatch):
    if hashed:
        monkeypatch.setattr(matcher, "_PRODUCTS", 256 * 20**2)
    texts = [f"{PASSAGE} a{n} b{n} c{n} Please answer in one short line." for n in range(30)]
    assert kept([*texts, texts[-1]]) == list(range(30))


def test_only_the_same_question_is_a_leak():
    picked = ss.select([WHO, WHEN, "a b c", "d e f"], against=[WHEN, "c b a"], **MODEL)
    assert picked.indices.tolist() == [0, 3]


def test_a_cut_column_is_confirmed_and_a_short_one_is_compared_by_its_vector():
    table = {"body": [WHO, WHEN, WHO, WHO], "title": ["a b", "a b", "b a", "c d"]}
    assert kept(table, text="body,title") == [0, 1, 3]


def test_an_objective_shares_its_embeddings_with_the_match(embedded):
    picked = ss.select([WHO, WHEN, WHO, "a b c"], 4, "facility-location", **MODEL)
    assert len(embedded) == 4 and picked.report["duplicates"]["dropped"] == 1

"""Stored assignments and reports keep their meaning, and a stored cache is still read."""

import importlib.metadata
import json
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from tests.release.added_0cd46ed.promised import letters, squares, standardized
from tests.release.added_0cd46ed.test_stored import assert_only_gained
from tests.release.added_7ed6de6 import embedder
from tests.release.added_7ed6de6.promised import (
    STORED_HERE,
    TEXTS,
    assert_fields,
    mean_error,
    read_csv,
)
from tests.release.promised import X, cosine

# These are the arguments of the stored runs. Each run's report is named after its goal.
DISTINCT = "7ed6de6/texts.csv --goal distinct --text text --against 7ed6de6/test-texts.csv"
TRAINING = "rows.csv --columns a,b,c --goal training --label kind --k 6"
SAMPLE = "rows.csv --columns a,b --goal sample --k 8 --weight-column c"

# The cache holds TEXTS by wordllama and by `embedder.count_letters`, and the photos by `pixels`.
CACHE = "7ed6de6/embeddings"
WORDLLAMA_VERSION = "0.4.0.post1"


def stored_report(goal):
    return json.loads((STORED_HERE / f"{goal}.json").read_text())


def assert_like_the_stored_report(report, goal):
    old = stored_report(goal)
    assert_fields(old)
    # The route is no promise, and sieve_value is null where no sieve runs.
    assert_only_gained(report, {**old, "sieve_value": None})
    same = old["parameters"].keys() - {"goal_flags", "reference_rows", "gamma", "offset"}
    new_parameters = {name: report["parameters"][name] for name in same}
    assert new_parameters == {name: old["parameters"][name] for name in same}


def cache_files(folder):
    """Returns the name and the bytes of each file. Embedding anything would change them."""
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_same_de_duplication_writes_the_same_rows(report_of):
    report = report_of(f"{DISTINCT} --output kept.csv --assignments distinct.csv")
    assert_like_the_stored_report(report, "distinct")
    for part in ("duplicates", "leaks"):
        old = stored_report("distinct")[part]
        assert all(report[part][name] == old[name] for name in old.keys() - {"checked"})
    for name in ("kept.csv", "distinct.csv"):
        for new, old in zip(read_csv(name), read_csv(STORED_HERE / name), strict=True):
            distances = [float(row.pop("_distance", 0)) for row in (new, old)]
            assert distances[0] == pytest.approx(distances[1], abs=1e-6)
            assert list(new.items())[: len(old)] == list(old.items())


@pytest.mark.slow
def test_the_same_training_run_has_only_gained_fields(report_of):
    report = report_of(f"{TRAINING} --assignments training.parquet")
    assert_like_the_stored_report(report, "training")
    new, old = pq.read_table("training.parquet"), pq.read_table(STORED_HERE / "training.parquet")
    assert len(new) == 40 and new.select(old.column_names).schema.types == old.schema.types


@pytest.mark.slow
def test_the_same_sample_has_only_gained_fields(report_of):
    report = report_of(f"{SAMPLE} --output sample.csv")
    assert_like_the_stored_report(report, "sample")
    for own, path in ((report, "sample.csv"), (stored_report("sample"), "7ed6de6/sample.csv")):
        picks = [int(row["_row"]) for row in read_csv(path)]
        assert own["fit"]["mean"] == pytest.approx(mean_error(X[:, :2], picks, X[:, 2]), abs=1e-5)


@pytest.mark.slow
def test_score_reads_the_training_picks(run):
    score = json.loads(run(f"score {TRAINING} --subset 7ed6de6/training-picks.parquet").out)
    picks = pq.read_table(STORED_HERE / "training-picks.parquet")["_row"].to_pylist()
    trust = pq.read_table(STORED_HERE / "training.parquet")["_trust"].to_numpy()
    kind = np.arange(40) % 2
    s = np.exp(-squares(standardized(X)) / 3) * (kind[:, None] == kind)
    value = trust @ s[picks].max(axis=0)
    assert [score["value"], stored_report("training")["value"]] == pytest.approx(
        [value, value], rel=1e-4
    )


@pytest.mark.slow
def test_stored_outputs_in_an_input_folder_are_passed_over(report_of):
    Path("data").mkdir()
    for name in ("texts.csv", "kept.csv", "distinct.csv", "distinct.json", "training.parquet"):
        Path("7ed6de6", name).rename(Path("data", name))
    Path(CACHE).rename("data/embeddings")
    assert report_of("data --goal distinct --text text")["rows"] == 12


@pytest.mark.slow
def test_stored_assignments_are_an_input_and_stored_picks_are_initial_rows(report_of):
    report_of(
        "7ed6de6/distinct.csv --goal distinct --text text --initial 7ed6de6/kept.csv "
        "--assignments all.csv --output picks.csv"
    )
    assert [row["text"] for row in read_csv("picks.csv")] == TEXTS[:1]
    old = [row["_status"] for row in read_csv(STORED_HERE / "distinct.csv")]
    assert [row["_status_input"] for row in read_csv("all.csv")] == old


def test_the_cache_is_read_for_a_folder_of_images(run):
    pytest.importorskip("PIL")
    printed = run(f"select 7ed6de6/photos --goal distinct --cache {CACHE} --output picks.csv")
    assert "took 4 from the cache" in printed.err
    assert cache_files(CACHE) == cache_files(STORED_HERE / "embeddings")
    assert [(row["path"], row["label"]) for row in read_csv("picks.csv")] == [
        ("7ed6de6/photos/day/a.png", "day"),
        ("7ed6de6/photos/day/b.png", "day"),
        ("7ed6de6/photos/night/c.png", "night"),
    ]


def assert_read_and_like_new_vectors(data, **options):
    options |= {"k": 2, "objective": "facility-location"}
    cached = ss.select(data, cache=CACHE, **options)
    assert cache_files(CACHE) == cache_files(STORED_HERE / "embeddings")
    assert cached.value == pytest.approx(ss.select(data, **options).value, rel=1e-4)


def test_the_cache_is_read_for_pixels(folder):
    pytest.importorskip("PIL")
    photos = sorted(Path("7ed6de6/photos").rglob("*.png"))
    assert_read_and_like_new_vectors(photos, image="path", embedder="pixels")


def test_the_cache_is_read_for_the_default_model(folder):
    pytest.importorskip("wordllama")
    if importlib.metadata.version("wordllama") != WORDLLAMA_VERSION:
        pytest.skip("another version of wordllama rightly gets new vectors")
    assert_read_and_like_new_vectors(TEXTS)
    ss.select([*TEXTS, "a new text"], 2, cache=CACHE)
    assert cache_files(CACHE) != cache_files(STORED_HERE / "embeddings")


@pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="the cache knows a function by its Python 3.11 bytecode"
)
@pytest.mark.parametrize("given", [embedder.count_letters, f"{embedder.__name__}:count_letters"])
def test_the_cache_is_read_for_a_function(folder, given):
    embedder.EMBEDDED.clear()
    texts = [*reversed(TEXTS[:10]), "a new text"]
    picked = ss.select(texts, 2, "facility-location", embedder=given, cache=CACHE)
    assert embedder.EMBEDDED == ["a new text"]
    s = cosine(np.array(letters(texts)))
    assert picked.value == pytest.approx(s[picked.indices].max(axis=0).sum(), rel=1e-5)

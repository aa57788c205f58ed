"""Several columns of text are compared one by one, and empty rows can be kept."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from tests.subsieve.distinct import slow

NAMES = ["passage", "question", "hint"]
ROWS, OTHERS = slow.questions(240)[:200], slow.questions(240)[200:]
SIMILAR = {keep: slow.lowest_jaccards(ROWS, keep_empty=keep) for keep in (False, True)}
BY_MATCH = [{"match": "exact"}, {"match": "words"}, {"match": "words", "text": "key"}]


def table(rows):
    return pa.table(dict(zip(NAMES, zip(*rows, strict=True), strict=True)))


def messages(picked):
    return {warning["code"]: warning["message"] for warning in picked.report["warnings"]}


@pytest.mark.parametrize("keep", [False, True])
def test_rows_are_alike_only_if_each_column_is(way, keep):
    picked = ss.select(table(ROWS), goal="distinct", text=NAMES, keep_empty=keep, assignments=True)
    assert picked.indices.tolist() == slow.one_by_one(SIMILAR[keep], 0.8, range(200))
    assert picked.report["duplicates"]["proved"] == (way == "all pairs") and len(picked) < 190
    slow.require_true_assignments(picked, SIMILAR[keep], 0.8)


def test_one_passage_with_many_questions_is_no_large_cluster(way):
    passage = " ".join(f"w{i}" for i in range(200))
    rows = [(passage, f"Explain item {i % 350}.", "Be brief.") for i in range(400)]
    picked = ss.select(table(rows), goal="distinct", text=NAMES)
    assert picked.indices.tolist() == list(range(350)) and not messages(picked)
    assert "clumps" not in picked.report["duplicates"]["checked"]


def test_words_do_not_count_for_another_column():
    rows = [("a b", "", ""), ("", "a b", ""), ("a", "b", ""), ("a\x1eb", "", ""), ("A B", None, "")]
    assert ss.select(table(rows), goal="distinct", text=NAMES).indices.tolist() == [0, 1, 2]
    assert ss.select(["a\x1eb", "a b", "c"], goal="distinct").indices.tolist() == [0, 2]


def test_leaks_go_by_each_column_and_are_never_empty():
    picked = ss.select(table(ROWS), text=NAMES, against=table(OTHERS))
    similar = slow.lowest_jaccards(ROWS, OTHERS, keep_empty=True)
    assert picked.indices.tolist() == np.flatnonzero(similar.max(axis=1) <= 0.8).tolist()
    assert 7 in picked.indices and len(picked) < 200


@pytest.mark.parametrize("keep", [False, True])
def test_initial_rows_go_by_each_column(way, keep):
    picked = ss.select(
        table(ROWS), goal="distinct", text=NAMES, initial=table(OTHERS), keep_empty=keep
    )
    similar = slow.lowest_jaccards(ROWS + OTHERS, keep_empty=keep)
    assert picked.indices.tolist() == slow.one_by_one(similar, 0.8, range(200), range(200, 240))


@pytest.mark.parametrize("keep", [False, True])
def test_picks_are_kept_apart_by_each_column(keep):
    data = table(ROWS).append_column("items", pa.array([[f"item {i}"] for i in range(200)]))
    options = {"text": NAMES, "match": "words", "keep_empty": keep, "items": "items"}
    picks = ss.select(data, 199, "coverage", **options).indices
    alike = (SIMILAR[keep] > 0.8) & ~np.eye(200, dtype=bool)
    # No two picks are alike, and every other row was ruled out by a pick.
    assert np.flatnonzero(~alike[:, picks].any(axis=1)).tolist() == sorted(picks)


@pytest.mark.parametrize("options", BY_MATCH)
def test_empty_rows_are_merged_unless_they_are_to_be_kept(way, options):
    data = {"key": ["ab", "", None, " ", "ab", "cd"] * 50}
    merged = ss.select(data, goal="distinct", **options)
    assert (
        merged.indices.tolist() == [0, 1, 5] and "--keep-empty" in messages(merged)["empty_texts"]
    )
    picked = ss.select(data, goal="distinct", keep_empty=True, **options)
    assert picked.indices.tolist() == [i for i in range(300) if i in (0, 5) or 0 < i % 6 < 4]
    assert not messages(picked)
    nothing = ss.select({"key": [""] * 300}, goal="distinct", keep_empty=True, **options)
    assert len(nothing) == 300 and not messages(nothing)


@pytest.mark.parametrize("options", BY_MATCH)
@pytest.mark.parametrize("keep", [False, True])
def test_an_empty_key_is_never_a_leak(options, keep):
    data, test = {"key": ["ab", "", None, "cd"]}, {"key": ["", "ab", None]}
    assert ss.select(data, against=test, keep_empty=keep, **options).indices.tolist() == [1, 2, 3]


def test_a_row_is_empty_only_if_all_its_cells_are():
    data = {"n": [None, None, np.nan, 0.0, 0.0, None], "tags": [[], [], None, [], [], ["x"]]}
    picked = ss.select(data, goal="distinct", match="exact", keep_empty=True)
    assert picked.indices.tolist() == [0, 1, 2, 3, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 2}, "matches no rows"),
        ({"max_similarity": 0.9}, "matches no rows"),
        ({"goal": "distinct"}, "by their vectors"),
    ],
)
def test_keeping_empty_rows_needs_cells_or_words_to_match(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(np.eye(3), keep_empty=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows", [ROWS, [("", "", "")] * 200, [(t, "", "") for t in slow.templated(200)]]
)
def test_the_command_keeps_what_select_does(way, rows, tmp_path, monkeypatch):
    from subsieve.command.cli import main

    monkeypatch.chdir(tmp_path)
    pq.write_table(table(rows), "rows.parquet")
    pq.write_table(table(OTHERS), "test.parquet")
    line = (
        "select rows.parquet --goal distinct --text passage,question,hint --keep-empty "
        "--against test.parquet --assignments all.parquet --report r.json --report r.html"
    )
    assert main(line.split()) == 0
    options = {"text": NAMES, "keep_empty": True, "against": table(OTHERS), "assignments": True}
    picked, names = ss.select(table(rows), goal="distinct", **options), ["_status", "_match_row"]
    written = pq.read_table("all.parquet").select(names)
    assert written.to_pydict() == picked.assignments.select(names).to_pydict()
    assert (
        json.loads((tmp_path / "r.json").read_text())["duplicates"] == picked.report["duplicates"]
    )

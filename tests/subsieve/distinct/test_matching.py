"""--goal distinct, --match and --against in memory, and the warnings about duplicates."""

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from tests.subsieve.constraints.rules import cosines
from tests.subsieve.distinct import slow
from tests.tables import bag_of_words

STAFF = {
    "id": [1, 2, 3, 4, 5, 6],
    "name": ["Zoë", " Zoe\u0308 ", "zoë", "Zoë", None, ""],
    "age": [30, 30, 30, 61, 45, 45],
    "pay": [41000.0, 41000.0, 41000.0, 83000.0, float("nan"), None],
}


def codes(picked):
    return [warning["code"] for warning in picked.report["warnings"]]


def test_a_raw_table_loses_only_equal_rows():
    picked = ss.select(STAFF, goal="distinct", assignments=True)
    assert picked.indices.tolist() == [0, 2, 3, 4] and not codes(picked)
    assert picked.assignments["_match_row"].to_pylist() == [0, 0, 2, 3, 4, 4]
    assert picked.report["columns"]["left_out"] == {"id": "an id, by its name"}
    assert ss.select(STAFF, goal="distinct", columns="age").indices.tolist() == [0, 3, 4]


def test_cells_do_not_run_into_each_other_and_several_ids_count():
    assert len(ss.select({"a": ["xy", "x", None], "b": [None, "y", "xy"]}, goal="distinct")) == 3
    ratings = {"id": [1, 2, 3], "user_id": [1, 2, 2], "item_id": [7, 7, 7], "stars": [5, 5, 5]}
    assert ss.select(ratings, goal="distinct").indices.tolist() == [0, 1]


def test_exact_copies_of_any_number(way):
    values = np.random.default_rng(0).zipf(1.3, 900)
    picked = ss.select({"value": values}, goal="distinct")
    assert picked.indices.tolist() == sorted(np.unique(values, return_index=True)[1])
    assert picked.report["duplicates"]["proved"]


@pytest.mark.parametrize(("limit", "record"), [(None, False), (0.5, False), (0.9, True)])
def test_words_keep_what_plain_sets_do(way, limit, record):
    texts, scores = slow.documents(400), np.random.default_rng(0).integers(5, size=400)
    options = {"match": "words"} if record else {"text": "t"}
    picked = ss.select(
        {"t": texts, "s": scores},
        goal="distinct",
        max_similarity=limit,
        score_column="s",
        assignments=True,
        **options,
    )
    similar, order = slow.jaccards(texts, record=record), np.argsort(-scores, kind="stable")
    assert picked.indices.tolist() == slow.one_by_one(similar, limit or 0.8, order)
    assert picked.report["duplicates"]["proved"] == (way == "all pairs") and len(picked) < 360
    slow.require_true_assignments(picked, similar, limit or 0.8)


@pytest.mark.parametrize("partitions", [None, 3])
def test_picks_of_another_goal_share_few_words(way, partitions):
    texts = slow.documents(400)
    data = {"t": texts, "s": np.random.default_rng(0).random(400)}
    options = {"text": "t", "embedder": bag_of_words, "partitions": partitions, "redundancy": 0}
    picked = ss.select(data, 150, "utility", score_column="s", match="words", **options)
    assert len(picked) == 150
    assert np.triu(slow.jaccards([texts[i] for i in picked.indices]), 1).max() <= 0.8
    loose = ss.select(data, 150, "utility", score_column="s", **options)
    assert np.triu(slow.jaccards([texts[i] for i in loose.indices]), 1).max() > 0.8


@pytest.mark.parametrize("goal", [None, "distinct"])
def test_leaks_go_first_and_are_counted_apart(goal):
    texts = slow.documents(300)
    own, test = texts[:240], texts[240:]
    picked = ss.select(own, goal=goal, against=test, assignments=True)
    across, table = slow.jaccards(own, test), picked.assignments.to_pydict()
    leaks, clean = (np.flatnonzero((across.max(axis=1) > 0.8) == each) for each in (True, False))
    assert picked.indices.tolist() == slow.one_by_one(slow.jaccards(own), 0.8 if goal else 1, clean)
    assert [i for i, status in enumerate(table["_status"]) if status == "leak"] == leaks.tolist()
    for row in leaks:
        found = [table[name][row] for name in ("_match_file", "_match_row", "_match_rank")]
        assert found == ["against", across[row].argmax(), None]
        assert table["_distance"][row] == pytest.approx(1 - across[row].max())
    report, dropped = picked.report, (picked.report["duplicates"] or {}).get("dropped", 0)
    assert report["leaks"]["dropped"] == len(leaks) > 5
    assert report["size"] + dropped + len(leaks) == report["rows"] == 240


def test_with_k_the_picks_are_those_of_the_other_rows():
    x = np.random.default_rng(0).normal(size=(300, 16))
    table = pa.table({"id": np.arange(300), "v": list(x)})
    options = {"goal": "representative", "id_column": "id", "assignments": True}
    picked = ss.select(table, "10%", against={"v": 3 * x[:100]}, **options)
    expected = ss.select(table[100:], "10%", **options)
    assert (picked.indices - 100).tolist() == expected.indices.tolist() and len(picked) == 20
    assert (
        picked.weights.sum() == 200 == picked.assignments["_match_rank"].is_valid().to_numpy().sum()
    )
    with pytest.raises(ss.InputError, match=r"have 3 values, but the input's have 16|has 3 values"):
        ss.select(table, 5, against={"v": x[:5, :3]})


def test_hashes_in_any_spelling_are_their_bits():
    bits = np.random.default_rng(0).random((30, 64)) < 0.5
    bits[20:] = bits[:10] ^ (np.arange(64) < 2)
    plain = ["".join(map(str, row * 1)) for row in bits]
    expected = slow.one_by_one(cosines(bits * 1.0), 0.9, range(30))
    for form in ("{:064b}", "{:016x}", "0x{:016X}"):
        hashes = {"h": [form.format(int(text, 2)) for text in plain]}
        assert ss.select(hashes, vector="h", max_similarity=0.9).indices.tolist() == expected
    with pytest.raises(ss.InputError, match=r"row 2.*no hash of 32 bits"):
        ss.select({"h": ["89abcdef", "01234567", "0123456z"]}, vector="h", goal="distinct")


def test_initial_rows_are_the_rows_that_they_hold():
    pool = {"id": [0, 1, 2], "v": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "s": [3, 2, 1]}
    options = {"goal": "best", "score_column": "s"}
    assert ss.select(pool, 2, initial={"v": [[1, 0, 0]]}, **options).indices.tolist() == [1, 2]
    same = {"id": [0], "v": [[1.001, 0, 0]], "s": [9]}
    assert ss.select(pool, 2, initial=same, id_column="id", **options).indices.tolist() == [1, 2]
    with pytest.raises(ss.InputError, match="has the id of a row of the input, but other features"):
        ss.select(pool, 2, initial={"id": [0], "v": [[0, 1, 1]]}, id_column="id", **options)


def test_a_duplicate_of_an_initial_row_names_it(way):
    texts = slow.documents(300)
    picked = ss.select(texts[60:], goal="distinct", initial=texts[:60], assignments=True)
    similar = slow.jaccards(texts)
    assert (picked.indices + 60).tolist() == slow.one_by_one(similar, 0.8, range(300), range(60))
    lines = [
        (i, line) for i, line in enumerate(picked.assignments.to_pylist()) if line["_match_file"]
    ]
    assert len(lines) > 5 and all(line["_match_rank"] is None for _, line in lines)
    assert all(similar[60 + i, line["_match_row"]] > 0.8 for i, line in lines)


def by_letters(texts):
    return np.array([[text.lower().count(c) + 1 for c in "etaoinshrdlu"] for text in texts])


def test_warnings_name_the_way_that_works():
    rng = np.random.default_rng(0)
    trips = {"km": (km := rng.uniform(1, 30, 200)), "fare": 3 + 2 * km + rng.random(200)}
    words = ["".join(rng.choice(list("etaoinshrdlu"), 5)) for _ in range(3000)]
    essays = [" ".join(rng.choice(words, 200)) for _ in range(6)]
    cases = {
        "unscaled_cosine": (trips, {"max_similarity": 0.99}),
        "few_shared_words": (essays, {"max_similarity": 0.95, "embedder": by_letters}),
        "shared_text": ([f"{essays[0]} {word}" for word in words[:5]], {"goal": "distinct"}),
        "limit_unused": (np.eye(8)[[0, 0, 1]], {"max_similarity": 1}),
    }
    for code, (data, options) in cases.items():
        messages = {w["code"]: w["message"] for w in ss.select(data, **options).report["warnings"]}
        assert "--goal distinct" in messages[code]
    near = {
        name: np.append(own, own + 1e-3)
        for name, own in zip("abcdef", rng.normal(size=(6, 40)), strict=True)
    }
    assert not codes(ss.select(near, max_similarity=0.9999))
    assert not codes(
        ss.select([*essays, essays[0] + " more"], max_similarity=0.9999, embedder=by_letters)
    )


def test_the_default_model_is_for_english():
    pytest.importorskip("wordllama")
    texts = ["今天的天气很好，我们去公园散步。", "这家餐厅的面条非常好吃。", "火车因为大雪晚点了。"]
    assert "other_script" in codes(ss.select(texts, max_similarity=0.9))
    assert len(ss.select(texts, goal="distinct")) == 3
    assert not codes(ss.select(["The café is shut.", "Où est la gare ?"], max_similarity=0.9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "distinct", "k": 2}, "keeps one of each"),
        ({"match": "word"}, "did you mean 'words'"),
        ({"match": "words", "max_similarity": 1.5}, "from 0 to 1"),
        ({"goal": "distinct", "standardize": True}, "takes columns as they are"),
        ({"goal": "distinct", "similarity": "rbf"}, "cosine or tanimoto"),
        ({"goal": "diverse", "against": STAFF}, "how many rows"),
        ({"against": {"name": ["x"], "age": [1]}}, "against has no column 'pay'"),
        ({"against": []}, "against has no rows"),
        ({"k": 2, "one_pass": True, "assignments": True}, "second pass"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(STAFF, **options)


def test_curly_quotes_are_plain_ones_and_empty_texts_get_a_warning():
    picked = ss.select(['It\'s "on" - now', "It\u2019s \u201con\u201d \u2013 now"], goal="distinct")
    assert len(picked) == 1 and not codes(picked)
    picked = ss.select(["a", "", " ", None], goal="distinct")
    assert len(picked) == 2 and codes(picked) == ["empty_texts"]

"""Several columns, chats, and paths into structs, in memory."""

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.columns.embedding.models import WordLlama
from tests.tables import GOAL, bag_of_words


def embedded(data, **options):
    seen = []

    def embedder(texts):
        seen.extend(texts)
        return bag_of_words(texts)

    ss.select(data, 1, embedder=embedder, **options)
    return seen


def turns(*pairs, keys=("role", "content")):
    return [dict(zip(keys, pair, strict=True)) for pair in pairs]


PARTS = [{"type": "text", "text": "Hi"}]


@pytest.mark.parametrize(
    "chat",
    [
        turns(("system", "Be brief"), ("user", "Hi"), ("assistant", "Hello")),
        turns(("System", "Be brief"), ("human", "Hi"), ("gpt", "Hello"), keys=("from", "value")),
        turns(("developer", "Be brief"), ("user", PARTS), ("assistant", "Hello")),
        [
            *turns(("user", "Hi")),
            {"role": "assistant", "tool_calls": []},
            *turns(("tool", "Hello")),
        ],
        {"from": ["system", "human", "gpt"], "value": ["Be brief", "Hi", "Hello"]},
        ["Hi", None, "Hello"],
    ],
)
def test_a_chat_gives_its_turns_without_the_systems(chat):
    assert embedded([{"chat": chat}], text="chat") == ["Hi\nHello"]


@pytest.mark.parametrize(
    ("chat", "message"),
    [
        (turns(("user", " ")), "row 0, column 'chat': is empty"),
        ([1.5, 2.5], "holds lists of numbers"),
    ],
)
def test_what_is_no_chat_is_refused(chat, message):
    with pytest.raises(ss.InputError, match=message):
        embedded([{"chat": chat}], text="chat")


def test_columns_are_joined_in_the_order_given_and_a_name_with_a_comma_wins():
    data = {"z": ["one", "two"], "a": [None, "more"], "x,y": ["odd", "name"]}
    assert embedded(data, text="z,a") == embedded(data, text=["Z", "a"]) == ["one", "two\nmore"]
    assert embedded(data, text="x,y") == ["odd", "name"]
    assert embedded(data, text=["x,y", "z"]) == ["odd\none", "name\ntwo"]
    with pytest.raises(ss.InputError, match="has no column 'b'"):
        embedded(data, text="z,b")


def test_words_are_matched_without_the_system_prompt():
    prompt = ("system", " ".join(f"rule{i}" for i in range(200)))
    asked = ["How far is the moon", "Name a blue flower", "how far is the moon"]
    chats = [{"chat": turns(prompt, ("user", each))} for each in asked]
    assert ss.select(chats, goal="distinct", text="chat").indices.tolist() == [0, 1]


def test_a_chat_costs_the_tokens_of_all_its_turns():
    chats = [{"chat": turns(("system", "Be brief."), ("user", "Why " * n))} for n in (1, 2, 40)]
    picked = ss.select(chats, budget=20, cost_column="chat", text="chat", **GOAL)
    tokens = WordLlama().tokens(["Be brief.\nWhy ", "Be brief.\nWhy Why "])
    assert sorted(picked.indices) == [0, 1]
    assert picked.report["budget"]["spent"] == sum(map(len, tokens))


def test_a_path_into_a_struct_is_a_column():
    rng = np.random.default_rng(0)
    flat = [
        {"v": rng.random(3).tolist(), "lang": "ab"[i % 4 == 0], "score": rng.random(), "id": 3 * i}
        for i in range(40)
    ]
    nested = [{"meta": {"deep": {"Lang": row["lang"]}, **row}} for row in flat]
    names = {"vector": "v", "score_column": "score", "id_column": "id"}
    paths = {name: f"meta.{column}" for name, column in names.items()}
    right = ss.select(flat, 6, goal="best", balance="lang", initial=flat[:1], **names)
    for data in (nested, pa.Table.from_pylist(nested)):
        ours = ss.select(data, 6, goal="best", balance="meta.deep.lang", initial=data[:1], **paths)
        assert ours.indices.tolist() == right.indices.tolist()
    groups = ss.select(nested, 1, vector="meta.v", group_by="meta.lang").report["groups"]
    assert [group["group"] for group in groups] == ["a", "b"]
    stream = ss.Stream(2, ss.LogDet(), vector="meta.v").add(nested[:20]).add(nested[20:]).result()
    assert stream.rows.column_names == ["meta"]
    with pytest.raises(ss.InputError, match=r"did you mean 'meta\.lang'"):
        ss.select(nested, 2, vector="meta.v", balance="meta.lng")


def test_a_column_of_that_very_name_wins():
    data = [{"meta": {"title": "inner"}, "meta.title": "outer"}]
    assert embedded(data, text="meta.title") == ["outer"]


def test_one_column_left_of_a_table_is_warned_of():
    table = {"code": [f"C{'O' * i}" for i in range(8)], "size": [0.5, 3, 1, 9, 4, 2.5, 7, 6]}
    (warning,) = ss.select(table, 3, **GOAL).report["warnings"]
    assert warning["code"] == "one_column_left" and "'code'" in warning["message"]
    assert not ss.select(table | {"age": table["size"][::-1]}, 3, **GOAL).report["warnings"]

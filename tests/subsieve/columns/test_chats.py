"""The text of chats in every shape, and that it does not depend on how they are stored."""

import base64
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import subsieve as ss
from subsieve.columns.base import RowFaults
from subsieve.columns.cell_text import cell_texts, row_texts
from subsieve.columns.chats import SYSTEM_ROLES, chat_text
from subsieve.columns.in_memory import as_table, describe
from subsieve.columns.nested_cells import comparable
from subsieve.present.encoding import encode_picks
from subsieve.present.html.tables import input_columns
from subsieve.readers import concat_rows
from tests.subsieve.readers.helpers import source_of, write

ARGUMENTS = {"query": "tides\nin Cádiz", "days": 2}
TEXT = "When is high tide?\nLook it up.\nsearch\ndays: 2\nquery: tides\nin Cádiz\nAt noon\nNoon."
CALL = {"name": "search", "arguments": json.dumps(ARGUMENTS)}


def turn(role, content=None, **more):
    return {"role": role, "content": content, **more}


def part(kind, **more):
    return {"type": kind, **more}


SHAPES = {
    "chat completions": [
        turn("developer", "Be brief."),
        turn("user", [part("text", text="When is high tide?")], name="ana"),
        turn(
            "assistant",
            reasoning_content="Look it up.",
            tool_calls=[part("function", id="call_1", function=CALL)],
        ),
        turn("tool", "At noon", tool_call_id="call_1"),
        turn("assistant", refusal="Noon.", annotations=[]),
    ],
    "function_call": [
        turn("user", [part("text", value="When is high tide?")]),
        turn("assistant", "Look it up.", function_call=CALL),
        turn("function", "At noon", name="search"),
        turn("assistant", "Noon."),
    ],
    "responses": [
        turn("user", [part("input_text", text="When is high tide?")], type="message"),
        part("reasoning", id="rs_1", summary=[part("summary_text", text="Look it up.")]),
        part("function_call", id="fc_1", call_id="c1", status="completed", **CALL),
        part("function_call_output", call_id="c1", output="At noon"),
        turn("assistant", [part("output_text", text="Noon.", annotations=[])], id="msg_1"),
    ],
    "anthropic": {
        "system": "Be brief.",
        "messages": [
            turn("user", "When is high tide?"),
            turn(
                "assistant",
                [
                    part("thinking", thinking="Look it up.", signature="c2ln"),
                    part("tool_use", id="toolu_1", name="search", input=ARGUMENTS),
                ],
            ),
            turn(
                "user",
                [part("tool_result", tool_use_id="t", content=[part("text", text="At noon")])],
            ),
            turn("assistant", [part("text", text="Noon.")]),
        ],
    },
    "llama-factory": [
        {"from": "human", "value": "When is high tide?"},
        {"from": "gpt", "value": "Look it up."},
        {"from": "function_call", "value": json.dumps({"name": "search", "arguments": ARGUMENTS})},
        {"from": "observation", "value": "At noon"},
        {"from": "gpt", "value": "Noon."},
    ],
    "struct of lists": {
        "role": ["system", "user", "assistant", "tool", "assistant"],
        "content": ["Be brief.", "When is high tide?", "Look it up.", "At noon", "Noon."],
        "tool_calls": [None, None, {"type": ["function"], "function": [CALL]}, None, None],
    },
}


def text_of(cell):
    return chat_text(cell, SYSTEM_ROLES)


def texts_of(column):
    return cell_texts(column, "chat", RowFaults()).to_pylist()


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_text(shape):
    assert text_of(SHAPES[shape]) == TEXT
    assert texts_of(as_table([{"chat": SHAPES[shape]}])["chat"]) == [TEXT]


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ([turn("user", {"name": "Zoë", "id": 2, "x": None})], '{"id": 2, "name": "Zoë"}'),
        ([turn("user", [part("audio", id="a1")])], '{"id": "a1", "type": "audio"}'),
        ([turn("user", "Hi", images=["a.png"], weight=0)], 'Hi\n{"images": ["a.png"]}'),
        ([{"speaker": "a", "said": "b\nc"}], '{"said": "b\nc", "speaker": "a"}'),
        ({"role": "user", "name": "Bo"}, '{"name": "Bo", "role": "user"}'),
        ([turn("tool", json.dumps({"page": "one\ntwo é"}))], "page: one\ntwo é"),
        ([turn("tool", {"rows": [1, {"a": None, "b": 2.0}]})], "rows: [ 1\n{ b: 2 } ]"),
        ([turn("gpt", function_call={"arguments": '{"a": "b\\nc'})], '{"a": "b\nc'),
        ([turn("user", '{"a": "b\\nc"}'), turn("tool", '{"t": 1}')], '{"a": "b\\nc"}\n{"t": 1}'),
        ([["Hi", "Hello"], ["Why", "Because"]], "Hi\nHello\nWhy\nBecause"),
        ('{"role": "cook", "text": "Bo"}', '{"role": "cook", "text": "Bo"}'),
    ],
)
def test_no_content_is_passed_over(cell, text):
    assert text_of(cell) == text


def test_an_image_stands_as_a_digest():
    def chat(data):
        url = "data:image/png;base64," + base64.b64encode(data).decode()
        return [turn("user", [part("image_url", image_url={"url": url})])]

    a, b = (text_of(chat(bytes(9000) + end)) for end in (b"a", b"b"))
    assert a != b and len(a) < 100


def test_a_system_prompt_counts_only_in_a_row_without_other_text():
    table = as_table({"chat": [[turn("system", "Rhyme.")]] * 2, "ask": ["", "Why?"]})
    assert texts_of(table["chat"]) == ["Rhyme."] * 2
    assert row_texts(table, ["chat", "ask"], RowFaults()).to_pylist() == ["Rhyme.", "Why?"]


def stored_forms(chats, folder):
    """Yield the chats as an Arrow column in each of the ways in which they may arrive."""
    rows = [{"chat": chat} for chat in chats]
    table = as_table(rows)
    yield table["chat"]
    arrays = pd.Series([np.array(chat, object) for chat in chats])
    yield as_table(pd.DataFrame({"chat": arrays}))["chat"]
    turns = pa.array([[json.dumps(each) for each in chat] for chat in chats])
    json_turns = pa.ListArray.from_arrays(turns.offsets, turns.values.cast(pa.json_()))
    pq.write_table(table, folder / "a.parquet")
    pq.write_table(pa.table({"chat": json_turns}), folder / "b.parquet")
    write(folder, "c.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    write(folder, "d.csv", encode_picks(table.append_column("text", table["chat"]), "csv"))
    for name in ("a.parquet", "b.parquet", "c.jsonl", "d.csv"):
        (piece,) = source_of(folder / name).pieces()
        yield concat_rows(batch.table for batch in piece.read({"chat": "raw"}))["chat"]


@pytest.mark.parametrize(
    "contents",
    [
        [{"a": 1}, {"b": "é", "a": 1.5}],
        [[part("text", text="Hi")], "Hello"],
        ["Hello", [part("text", text="Hi")]],
        [["Hi"], "Hello"],
        [{"a": 1}, "Hello"],
        [{"a": 2.5}, {"a": "b"}],
    ],
)
def test_a_chat_is_the_same_from_every_format(contents, tmp_path):
    chats = [[turn("user", each)] for each in contents]
    exact = [json.dumps(chat, sort_keys=True, ensure_ascii=False) for chat in chats]
    for column in stored_forms(chats, tmp_path):
        assert texts_of(column) == list(map(text_of, chats))
        assert comparable(column, "chat", exact=True).to_pylist() == exact


def test_lists_of_numbers_are_the_same_as_text():
    forms = ([[7, 300], [], None], [[7.0, 300.0], None, []], ["[7, 300]", None, None])
    first, *others = (comparable(pa.array(form), "x", exact=True).to_pylist() for form in forms)
    assert others == [first, first] and first[0] and first[1:] == [None, None]


def test_chats_of_mixed_shapes_are_lists_even_among_gaps():
    chats = [[], [], [], [turn("user", "Hi")], [turn("user", {"a": 1})], float("nan")]
    table = as_table({"chat": chats})
    assert describe(table)[0].kind == "list"
    assert texts_of(table["chat"]) == ["", "", "", "Hi", '{"a": 1}', ""]


def test_chats_differ_by_their_calls_and_not_by_the_ids():
    def chat(city, call_id):
        call = part("tool_use", id=call_id, name="weather", input={"city": city})
        return {"chat": [turn("user", "And tomorrow?"), turn("assistant", [call])]}

    rows = [chat("Turku", "a"), chat("Turku", "b"), chat("Quito", "a")]
    assert ss.select(rows, goal="distinct", text="chat").indices.tolist() == [0, 2]
    assert ss.select(rows * 2, goal="distinct").indices.tolist() == [0, 1, 2]


def test_the_page_shows_a_chat_as_text():
    added = {"_rank": [1], "_gain": [1.0], "_file": [None], "_row": [None]}
    table = as_table({"chat": [[turn("system", "Be brief."), turn("user", "Hi")]], **added})
    assert [column.cells for column in input_columns(table, False)[0]] == [["Hi"]]

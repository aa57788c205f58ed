"""What a row costs: its number, the tokens of its text, or the sum over several columns."""

import json

import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.columns import in_memory
from subsieve.columns.base import RowFaults
from subsieve.columns.costs import CostField
from subsieve.columns.embedding.models import WordLlama
from subsieve.columns.schema import Schema

LONG = "Here is one more sentence about rivers. " * 30
ARGUMENTS = json.dumps({"text": LONG})
CALL = {"name": "write", "arguments": ARGUMENTS}


def tokens(*texts):
    return [len(ids) for ids in WordLlama().tokens(list(texts))]


def costs(data, names, **choices):
    """Return (each row's cost, the reason for each bad row)."""
    table, faults = in_memory.as_table(data), RowFaults()
    field = CostField(names).resolve(Schema(in_memory.describe(table), **choices))
    values = field.extract(table, faults).tolist()
    return values, {row: reason for row, (_, reason) in faults.found.items()}


def test_a_text_costs_its_tokens_even_where_a_cell_is_a_number():
    texts = ["Paris", "It is the capital of France.", "1789"]
    assert costs({"output": texts}, "output") == (tokens(*texts), {})


def test_a_row_costs_the_tokens_of_the_columns_that_it_has():
    rows = [
        {"instruction": "Name a colour.", "input": "", "output": "Blue."},
        {"messages": [{"role": "user", "content": "Why is the sky blue?"}]},
        {"prompt": "Its text is under another name."},
    ]
    values, bad = costs(rows, "instruction,input,output,messages")
    assert values[:2] == tokens("Name a colour.\nBlue.", "Why is the sky blue?")
    assert bad == {2: "is empty"}


def test_numbers_are_added_up():
    values, bad = costs({"a": [1, None, 3, None, -1], "b": [10, 20, None, None, 5]}, "a,b")
    assert values[:3] == [11, 20, 3]
    assert bad == {3: "is empty", 4: "holds -1, but a cost must be at least 0"}


@pytest.mark.parametrize("stray", ["unknown", "this was not counted yet"])
def test_a_stray_word_among_numbers_is_a_bad_row(stray):
    values, bad = costs({"n": [stray, "120", "7"]}, "n")
    assert (values[1:], bad) == ([120, 7], {0: f"{stray!r} is not a number"})


@pytest.mark.parametrize("cells", [["$5", "$7"], ["12 tokens", "9 tokens"], ["2024-03-01"] * 2])
def test_amounts_and_dates_are_not_text(cells):
    assert list(costs({"n": cells}, "n")[1]) == [0, 1]


def test_a_batch_of_one_stray_word_is_a_bad_row_unless_the_column_is_the_text():
    batch = {"n": ["unknown"]}
    assert costs(batch, "n", partial=True)[1] == {0: "'unknown' is not a number"}
    assert costs(batch, "n", partial=True, text="n") == (tokens("unknown"), {})


def test_numbers_are_added_to_tokens_only_as_text():
    sums = {"question": ["What is six times seven?"], "answer": [42]}
    with pytest.raises(ss.InputError, match="cannot add the numbers in 'answer'"):
        costs(sums, "question,answer")
    values, _ = costs(sums, "question,answer", text="question,answer")
    assert values == tokens("What is six times seven?\n42")


def test_a_misspelt_column_is_refused():
    with pytest.raises(ss.InputError, match=r"has no column 'ouput'.*'output'"):
        costs({"input": ["a"], "output": ["b"]}, "input,ouput")


@pytest.mark.parametrize(
    "chat",
    [
        [{"role": "assistant", "reasoning_content": LONG, "tool_calls": [{"function": CALL}]}],
        [{"role": "assistant", "reasoning": LONG, "function_call": CALL}],
        [
            {
                "role": "assistant",
                "content": [
                    {"type": "thinking", "thinking": LONG},
                    {"type": "tool_use", "name": "write", "input": {"text": LONG}},
                ],
            }
        ],
        [
            {"role": "user", "content": "Go."},
            {"type": "reasoning", "summary": [{"type": "summary_text", "text": LONG}]},
            {"type": "function_call", **CALL},
        ],
        [
            {"from": "function_call", "value": json.dumps(CALL)},
            {"from": "observation", "value": LONG},
        ],
        {"role": ["assistant"], "thinking": [LONG], "tool_calls": [[CALL]]},
    ],
    ids=["openai", "openai-old", "anthropic", "responses", "sharegpt", "struct-of-lists"],
)
def test_reasoning_and_tool_calls_count_in_every_layout(chat):
    least = 2 * tokens(LONG.strip())[0]
    for data in ([{"chat": chat}], pa.table({"chat": [json.dumps(chat)]})):
        ((cost,), bad) = costs(data, "chat")
        assert least <= cost <= least + 20 and not bad

"""`against_match="contained"` and the other options of a test set, on data in memory."""

import re

import numpy as np
import pytest

from subsieve import InputError, select

QUESTIONS = [
    "A ferry carries 40 cars on each of its 6 daily crossings. How many cars does it carry a week?",
    "Mira plants 9 rows of leeks, and snails eat <two> of every row. How many leeks are eaten?",
]
TEST = [{"question": question, "answer": "18"} for question in QUESTIONS]
CONTAINED = {"against": TEST, "against_text": "question", "against_match": "contained"}


def filler(seed, words=60):
    return " ".join(f"w{n}" for n in np.random.default_rng(seed).integers(10**5, size=words))


CORPUS = [
    filler(0),
    f"Ärger {filler(1)} {QUESTIONS[0]} {filler(2)}",
    QUESTIONS[1],
    filler(0),
    f"{QUESTIONS[1].upper()}\nEach of the nine rows loses two leeks, so the snails eat 18.",
    f"{filler(3)}\n18",
]
ROWS = [{"text": text, "site": row % 2, "v": [row, 1.0]} for row, text in enumerate(CORPUS)]


def statuses(picked):
    return picked.assignments["_status"].to_pylist()


def leaks(picked):
    return [row for row, status in enumerate(statuses(picked)) if status == "leak"]


def warnings_of(picked):
    return {warning["code"]: warning["message"] for warning in picked.report["warnings"]}


def test_the_assignments_give_the_test_row_and_the_stretch():
    picked = select(ROWS, text="text", assignments=True, **CONTAINED)
    assert picked.indices.tolist() == [0, 3, 5] and not warnings_of(picked)
    rows = picked.assignments.to_pylist()
    assert [(rows[i]["_match_row"], rows[i]["_distance"]) for i in leaks(picked)] == [
        (0, 0),
        (1, 0),
        (1, 0),
    ]
    assert CORPUS[1][rows[1]["_match_start"] : rows[1]["_match_end"]] == QUESTIONS[0][:-1]
    assert rows[0]["_match_start"] is rows[0]["_match_end"] is None
    assert picked.report["leaks"]["files"] == [{"file": "against", "rows": 2, "dropped": 3}]
    assert "Dropped 3 leaks: each contains at least 70% of a test item" in str(picked)


@pytest.mark.parametrize("match", [None, "exact", "words"])
def test_comparing_whole_rows_warns_of_the_items_that_are_left(match):
    options = CONTAINED | {"against_match": match}
    picked = select(ROWS, text="text", assignments=True, **options)
    assert leaks(picked) == [2] and picked.report["leaks"]["missed"] == 2
    assert re.search("2 rows.*--against-match contained", warnings_of(picked)["contained_leaks"])
    assert "_match_start" not in picked.assignments.column_names


def test_the_warning_needs_no_text_option_and_counts_all_groups():
    rows = [{"text": row["text"], "site": row["site"]} for row in ROWS]
    picked = select(rows, against=[{"text": text} for text in QUESTIONS], group_by="site")
    assert picked.report["leaks"]["files"][0]["dropped"] == 1
    assert "inside 2 rows" in warnings_of(picked)["contained_leaks"]


def test_the_labels_of_a_table_give_no_warning():
    rows = [{"city": "Santa Cruz del Norte", "age": age} for age in range(5)]
    picked = select(rows, against=rows[:1])
    assert len(picked) == 4 and not warnings_of(picked)


@pytest.mark.parametrize(
    "options", [{"goal": "distinct"}, {"match": "exact"}, {"match": "words", "max_similarity": 0.5}]
)
def test_duplicates_go_in_the_same_run(options):
    picked = select(ROWS, text="text", assignments=True, **options, **CONTAINED)
    assert statuses(picked) == ["picked", "leak", "leak", "duplicate", "leak", "picked"]
    assert picked.report["leaks"]["max_similarity"] == 0.7


@pytest.mark.parametrize("goal", ["representative", "diverse", "sample"])
def test_a_goal_on_vectors_searches_the_columns_of_text(goal):
    picked = select(ROWS, k=2, goal=goal, vector="v", assignments=True, **CONTAINED)
    assert leaks(picked) == [1, 2, 4] and len(picked) == 2


def test_the_rows_of_initial_need_not_be_searched():
    picked = select(ROWS, text="text", goal="distinct", initial=ROWS[:1], **CONTAINED)
    assert picked.indices.tolist() == [5]


def test_every_turn_of_a_chat_is_searched():
    def chat(system, user):
        turns = {"system": system, "user": user, "assistant": "Let me see."}
        return {"messages": [{"role": role, "content": text} for role, text in turns.items()]}

    chats = [
        chat("Be kind.", f"Help! {QUESTIONS[0]}"),
        chat(f"For example: {QUESTIONS[0]}", "Hello"),
        chat("Be kind.", "Who wrote Emma?"),
        chat("Be kind.", "I know who wrote Emma."),
    ]
    items = [QUESTIONS[0], "Who wrote Emma?"]
    for text in ("messages", None):
        picked = select(chats, text=text, against=items, against_match="contained")
        assert picked.indices.tolist() == [3]


def test_each_question_of_a_test_chat_or_list_is_an_item_unless_it_is_short():
    def chat(*texts):
        return [{"from": ("human", "gpt")[i % 2], "value": text} for i, text in enumerate(texts)]

    rows = [QUESTIONS[0], f"So: {QUESTIONS[1]}", "Thank you", filler(8)]
    for cell in (chat(QUESTIONS[0], filler(8), QUESTIONS[1], "18", "Thank you"), [*rows[:3]]):
        picked = select(rows, against={"turns": [None, cell]}, against_match="contained")
        assert picked.indices.tolist() == [2, 3]


def test_a_column_with_another_purpose_is_searched_too():
    table = {"text": CORPUS, "source": ["web"] * len(CORPUS)}
    picked = select(table, 2, "coverage", items="text", **CONTAINED)
    assert picked.report["leaks"]["dropped"] == 3


def test_a_nested_column_holds_the_items():
    options = CONTAINED | {"against": [{"q": row} for row in TEST]}
    assert len(select(CORPUS, **options | {"against_text": "q.question"})) == 3
    with pytest.raises(InputError, match=r"has no column 'q\.questoin'"):
        select(CORPUS, **options | {"against_text": "q.questoin"})


def test_each_named_cell_is_an_item_and_short_ones_give_a_warning():
    options = CONTAINED | {"against_text": ["question", "answer"]}
    picked = select(ROWS, text="text", assignments=True, **options)
    assert leaks(picked) == [1, 2, 4, 5]
    assert warnings_of(picked)["short_items"].startswith("1 of the leaks")


def test_the_threshold_is_inclusive():
    item = filler(9, 10)
    rows = [" ".join(item.split()[:words]) + " end" for words in (6, 7, 8)]
    for limit, kept in [(None, [0]), (0.6, []), (0.8, [0, 1]), (1, [0, 1, 2])]:
        picked = select(rows, against=[item], against_match="contained", against_limit=limit)
        assert picked.indices.tolist() == kept


def test_leaks_and_duplicates_each_have_their_own_rule_and_threshold():
    words = filler(4, 100).split()
    rows = [" ".join(words[:n]) for n in (100, 90)] + [filler(5, 100), filler(5, 70)]
    options = {"against": [" ".join(words)], "assignments": True, "goal": "distinct"}
    strict = select(rows, against_limit=0.95, max_similarity=0.6, **options)
    assert statuses(strict) == ["leak", "picked", "picked", "duplicate"]
    mixed = select(rows, match="exact", against_match="words", **options)
    assert statuses(mixed) == ["leak", "leak", "picked", "picked"]


def test_several_test_columns_are_joined_to_match_a_single_one():
    rows = [f"{QUESTIONS[0]}\n18", filler(1)]
    picked = select(rows, against=TEST, against_text="question,answer", against_limit=0.99)
    assert picked.indices.tolist() == [1]


def test_text_in_a_column_of_numbers_is_compared():
    rows = [{"weight": weight} for weight in (1, 2, 3, 4, "5 kg", "6 kg")]
    assert len(select(rows, goal="distinct")) == 6
    assert select(rows, against=rows[1:5]).indices.tolist() == [0, 5]


def test_the_page_highlights_the_stretch_beside_the_item(tmp_path):
    near_miss = " ".join(QUESTIONS[0].split()[:12])
    picked = select([*CORPUS, near_miss], report=tmp_path / "page.html", **CONTAINED)
    page = (tmp_path / "page.html").read_text()
    assert picked.indices.tolist() == [0, 3, 5, 6]
    marked = re.findall(r"<mark>(.*?)</mark>", page)
    assert {QUESTIONS[0][:-1], near_miss[:-1]} <= set(marked)
    assert "&lt;two&gt;" in page and "<two>" not in page and "--against-limit" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": None}, "against_match= needs against="),
        ({"against_match": "contains"}, "did you mean 'contained'"),
        ({"match": "contained"}, "give against_match='contained'"),
        ({"against": [{"question": " "}, {"question": None}]}, "has no text"),
        ({"against_limit": 70}, "above 0 and at most 1"),
        ({"against_limit": 0}, "above 0 and at most 1"),
        ({"against_match": "exact", "against_limit": 0.5}, "matched exactly"),
        ({"against_text": "questoin"}, "has no column 'questoin'.*'question'"),
        ({"against_text": None}, "has no column 'text'.*against_text="),
        ({"against_match": "words", "text": "text,site"}, "for each of the input's compared"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        select(ROWS, **{"text": "text", **CONTAINED, **options})


def test_columns_are_not_guessed():
    rows = [{"text": text, "label": "good"} for text in CORPUS]
    with pytest.raises(InputError, match=r"choice of columns.*against_text="):
        select(rows, against=rows[:1], against_match="contained")
    with pytest.raises(InputError, match="searches text"):
        select(np.eye(3), against=np.eye(3), against_match="contained")

"""Under `match="meaning"`, rows with several text columns are alike only if each column is."""

import string

import subsieve as ss

STORY = "the miller and his daughter walked along the river " * 20


def letters(texts):
    return [[text.count(letter) for letter in string.ascii_lowercase] for text in texts]


def kept(questions, **options):
    table = {"story": [STORY] * len(questions), "question": questions}
    return ss.select(table, text="story,question", embedder=letters, **options).indices.tolist()


def test_a_long_column_does_not_hide_a_short_one():
    questions = ["who walks", "by which river", "who walks?", "", None]
    assert kept(questions, goal="distinct") == [0, 1, 3]


def test_a_leak_needs_every_column():
    against = {"story": [STORY, "fizz buzz"], "question": ["who walks", "by which river"]}
    assert kept(["who walks", "by which river"], against=against) == [1]


def test_a_column_may_be_blank_throughout():
    assert kept(["", ""], goal="distinct") == [0]
    assert kept(["", ""], against={"story": [STORY], "question": ["why"]}) == [0, 1]


def test_picks_are_kept_apart_by_every_column():
    picks = kept(["who walks", "by which river", "who walks"], k=3, goal="diverse", match="meaning")
    assert len(picks) == 2 and 1 in picks

"""Quotes that are tokens, headers that are not there or have two rows, and unusual digits."""

import pytest

from subsieve.errors import InputError
from subsieve.readers.core import text
from tests.subsieve.readers.helpers import read, source_of, values, write

TOKENS = ["We", '"', "go", "now", '"', "ran", '"', '"', "off"]


@pytest.fixture
def table(tmp_path):
    return lambda content, **options: source_of(write(tmp_path, "t.csv", content), **options)


@pytest.mark.parametrize("form", ["{0}\tO", "O\t{0}", "O\t{0}\t{0}\tO", "{0},O", "{0}\tO\r"])
def test_a_quote_that_is_a_token(table, form):
    lines = [form.format(token) for token in ["token", *TOKENS]]
    source = table("\n".join([*lines[:4], "", *lines[4:]]))
    assert values(source)["token"] == TOKENS
    assert "--quoting" in source.notes[0]


@pytest.mark.parametrize(
    ("mark", "cell"), [("\t", "a\nb"), ("\t", "\t"), ("\t", "a\tb\nc"), (",", "Hi\nyou, there")]
)
def test_quoted_cells_stay_whole(table, mark, cell):
    source = table(f'id{mark}text\n1{mark}"{cell}"\n2{mark}plain\n')
    assert values(source) == {"id": [1, 2], "text": [cell, "plain"]}


def test_lone_quotes_in_one_column_get_a_note(table):
    content = "\n".join(["token", *TOKENS])
    assert "lone quotes" in table(content).notes[0]
    assert values(table(content, quoting=False))["token"] == TOKENS


def test_the_flag_settles_quoting(table):
    content = 'id\ttext\n1\t"a\n2\tb"\n'
    assert values(table(content, quoting=True))["text"] == ["a\n2\tb"]
    assert values(table(content, quoting=False))["text"] == ['"a', 'b"']
    assert values(table('id,text\n1,"a\n2,b\n', quoting=False))["text"] == ['"a', "b"]


def test_quote_tokens_below_the_head_stop_the_run(table, monkeypatch):
    monkeypatch.setattr(text, "HEAD_BYTES", 256)
    content = "token\ttag\n" + "".join(f"{token}\tO\n" for token in ["a"] * 500 + TOKENS)
    with pytest.raises(InputError, match=r"row 501.*--quoting no"):
        read(table(content))
    assert values(table(content, quoting=False))["token"][500:] == TOKENS


def test_a_first_row_of_words_that_is_data(table):
    labels = ["ham", "spam", "ham", "ham", "spam", "ham"]
    source = table("".join(f"{label}\tnote {n}\n" for n, label in enumerate(labels)))
    assert values(source)["column0"] == labels and "--header" in source.notes[0]
    assert table("Ann,2024-01-05\nBo,2024-02-06\n").rows == 2
    assert table("english,french\nenglish,anglais\ncat,chat\ndog,chien\nred,rouge\n").rows == 4
    with pytest.raises(InputError, match="--header no"):
        table("".join(f"{label}\tthis is one of the sentences {label}\n" for label in "abc"))


@pytest.mark.parametrize("top", ["Who,,Size", "Who,Who,Size", ",Who,"])
def test_headings_above_the_header(table, top):
    source = table(f"{top}\nfirst,last,height\nAl,Ng,1.5\nBo,Li,2.5\n")
    assert values(source) == {"first": ["Al", "Bo"], "last": ["Ng", "Li"], "height": [1.5, 2.5]}


def test_a_header_with_a_gap_above_units_is_the_header(table):
    assert values(table("mass,,length\nkg,s,m\n1,2,3\n4,5,6\n"))["mass"] == [1, 4]


def test_full_width_digits(table):
    assert values(table("id,x\n1,１２．５\n2,－３\n3,4.5\n"))["x"] == [12.5, -3, 4.5]


def test_one_accent_on_which_the_common_code_pages_agree(table):
    source = table("name;x\nPâtes;1\nRiz;2\n".encode("cp1252"))
    assert values(source)["name"] == ["Pâtes", "Riz"] and "cp1252" in source.notes[0]

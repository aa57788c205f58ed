import pytest

from subsieve.errors import InputError
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write

PROSE = [
    "If the tide turns, the boats come in.",
    '"Not yet," said the keeper.',
    "Ropes, nets, and oars lie about.",
    "By noon, 1,200 crates are gone.",
]


@pytest.fixture
def text(tmp_path):
    return lambda content, name="t.txt", **flags: source_of(write(tmp_path, name, content), **flags)


@pytest.mark.parametrize("lines", [PROSE, PROSE[::3], [line[:-1] for line in PROSE]])
def test_sentences_are_one_row_a_line(text, lines):
    source = text("\r\n".join(lines))
    assert values(source) == {"column0": lines}
    assert "one row a line" in source.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "full name, home town\nAnn Lee, New York\nBo Li, San Jose\n",
        'id,text\n1,"Well, it works."\n2,"No, it does not."\n',
        "kind,text\nham,See you at the station.\nspam,You have won a prize.\n",
    ],
)
def test_a_table_of_words_stays_a_table(text, content):
    assert len(text(content).columns) == 2
    assert values(text(content, format="lines", header=False))["column0"] == content.splitlines()


def test_word_vectors(text):
    source = text('4 2\n" 0.5 -1 \n# 1e-1 2\n12 3 4\nalone\n', "t.vec")
    table, _, bad = read(source)
    assert table == {"word": ['"', "#", "12"], "vector": [[0.5, -1], [0.1, 2], [3, 4]]}
    assert ([row.row for row in bad], source.columns[1].width) == ([3], 2)
    assert values(text("a 1 2\n", format="word2vec")) == {"word": ["a"], "vector": [[1, 2]]}
    with pytest.raises(InputError, match="promises 3 rows, and 1 follow"):
        read(text("3 2\na 1 2\n"))


@pytest.mark.parametrize("name", ["t.svm", "a9a"])
def test_libsvm(text, name):
    lines = ["# top", "+1 qid:3 1:0.5 7:-2e1 # first", "-1\t2:1\r", "2,3", "0 1:1", "1 4:x"]
    source = text("\n".join(lines), name)
    assert list(kinds(source).values()) == ["text", "text", "text", "sparse"]
    found, table = source.pieces()[0].fetch(range(5), {})
    assert found.tolist() == [0, 1, 2, 3]
    assert [tuple(row.values()) for row in table.to_pylist()[:3]] == [
        ("+1", "3", "first", {"indices": [1, 7], "values": [0.5, -20]}),
        ("-1", "", "", {"indices": [2], "values": [1]}),
        ("2,3", "", "", {"indices": [], "values": []}),
    ]
    assert "pairs of index:value" in read(source, {"vector": "raw"})[2][0].reason


def test_several_labels_are_no_number(text):
    assert kinds(text("1 1:1\n-1 2:1\n", "t.svm"))["label"] == "number"
    source = text("1,234 1:1\n5 2:1\n", "t.svm")
    assert read(source)[0]["label"] == ["1,234", "5"]
    found, _, bad = read(source, {"label": "number"})
    assert found == {"label": [5]} and "several labels" in bad[0].reason

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from subsieve.errors import InputError
from subsieve.readers.core import text
from tests.subsieve.readers.helpers import kinds, read, source_of, write


@pytest.fixture
def edges(tmp_path):
    def load(content, **options):
        source = source_of(write(tmp_path, "graph.txt", content), edges=True, **options)
        forms = {name: "number" if name == "weight" else "raw" for name in kinds(source)}
        table, _, bad = read(source, forms)
        return list(zip(*table.values(), strict=True)), [b.row for b in bad]

    return load


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 3\n",
        "1\t2\n2 3\n",
        "  1   2 \n\n2\t 3\t\n",
        "1,2\n2,3",
        "1, 2\n2 ,3\n",
        "1,2,\n2,3,\n",
        "https://example.org/g.html\r\n# Nodes: 3\r\n# From\tTo\r\n1\t2\r\n2\t3\r\n",
        '% a "quote\n1 2\n#late, "remark\n2 3\n',
        "My small graph\nfrom to\n1 2\n2 3\n",
        "left right\n1 2\n2 3\n",
        "From Node\tTo Node\n1\t2\n2\t3\n",
        "Target,Source,time\n2,1,99\n3,2,99\n",
        ",src,dst\n0,1,2\n1,2,3\n",
        '"from" "to"\n"1" "2"\n"2" "3"\n',
        "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n2 3\n",
    ],
)
def test_unweighted(edges, content):
    assert edges(content) == ([("1", "2"), ("2", "3")], [])


@pytest.mark.parametrize(
    "content",
    [
        "3 2 \n1 2 0.5\n2 3 1\n",
        "1;2;0,5\n2;3;1\n",
        "1 2 0,5\n2 3 1,0\n",
        "1 2 0.5 1999\n2 3 1 2000\n",
        "weight,a,b\n0.5,1,2\n1,2,3\n",
        "1 2 {'weight': 0.5}\n2 3 {}\n",
        '{"src": "1", "dst": "2", "w": 0.5}\n{"src": "2", "dst": "3", "w": 1}\n',
    ],
)
def test_weighted(edges, content):
    assert edges(content) == ([("1", "2", 0.5), ("2", "3", 1)], [])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("ann bo\nbo cy\n", [("ann", "bo"), ("bo", "cy")]),
        ("u v\nv w\n", [("u", "v"), ("v", "w")]),
        ("source,target\nAnn Lee,Bo\n", [("Ann Lee", "Bo")]),
        ("Ann Lee\tBo\nBo\tCy Young\n", [("Ann Lee", "Bo"), ("Bo", "Cy Young")]),
        ('"Ann  Lee"  Bo\nBo Cy\n', [("Ann  Lee", "Bo"), ("Bo", "Cy")]),
        ("# tags\n#rust #go\n#go c\n", [("#rust", "#go"), ("#go", "c")]),
        ("ann,bo\ncy, \n", [("ann", "bo"), ("cy", None)]),
        ("007 7\n", [("007", "7")]),
    ],
)
def test_named_nodes(edges, content, expected):
    assert edges(content) == (expected, [])


@pytest.mark.parametrize(
    ("content", "bad"),
    [
        ("7\n1 2\n2 3\n", [0]),
        ("1 2\n2 3 1\n3 4 1\n4 5 1\n", [0]),
        ("1 2 1\n2 3\n3 4 x\n4 5 1\n", [1, 2]),
        ("ann\nann bo\nbo cy\n", [0]),
    ],
)
def test_what_might_be_an_edge_is_reported(edges, content, bad):
    assert edges(content)[1] == bad


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source target\ntarget x\n", "--header"),
        ("node1 node2\nann bo\n", "--header"),
        ("#my graph\nann bo\nbo cy\n", "--skip-rows"),
        ("30 25\n" + "1 2\n" * 25, "--skip-rows"),
        ("ann\nbo\n", "a source and a target"),
    ],
)
def test_refusals(edges, content, message):
    with pytest.raises(InputError, match=message):
        edges(content)


def test_a_promised_count_is_checked_at_the_end(edges, monkeypatch):
    monkeypatch.setattr(text, "HEAD_BYTES", 64)
    assert len(edges("9 100\n" + "1 2 1\n" * 100)[0]) == 100
    with pytest.raises(InputError, match="promises 100 edges, and 90 follow"):
        edges("9 100\n" + "1 2 1\n" * 90)


def test_a_table_keeps_its_types_and_sheds_other_columns(tmp_path):
    pq.write_table(pa.table({"note": ["x"], "To": [2], "From": [1]}), tmp_path / "g.parquet")
    source = source_of(tmp_path / "g.parquet", edges=True)
    assert source.pieces()[0].fetch([0], {})[1].to_pydict() == {"source": [1], "target": [2]}
    with pytest.raises(InputError, match=r"h\.txt: has column 'weight'"):
        source_of(tmp_path / "g.parquet", write(tmp_path, "h.txt", "1 2 3\n"), edges=True)

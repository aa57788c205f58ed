import pytest

from subsieve.errors import InputError
from tests.subsieve.readers.helpers import read, source_of, values, write


@pytest.fixture
def matrix(tmp_path):
    def opened(rest, **options):
        return source_of(write(tmp_path, "t.mtx", f"%%MatrixMarket matrix {rest}"), **options)

    return opened


@pytest.mark.parametrize("field", ["real", "integer"])
def test_the_powers_that_fortran_writes(matrix, field):
    source = matrix(f"array {field} general\n% Done\n4 1\n2.5D+02\n5d-1\n1.0+100\n-1E1\n")
    assert values(source) == {"vector": [[250], [0.5], [1e100], [-10]]}


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("2 2 1\n1 1 1,5\n", "'1,5' is not a number"),
        ("90000000 2 1\n1 1 1\n", "claims 90,000,000 rows for 1 entries"),
        ("90000000 2 90000000\n1 1 1\n", "fewer entries than it claims"),
    ],
)
def test_refusals(matrix, rest, message):
    with pytest.raises(InputError, match=message):
        read(matrix(f"coordinate real general\n{rest}"))


def test_a_symmetric_graph_has_its_directed_edges_both_ways(matrix):
    def edges(symmetry, directed):
        rest = f"coordinate real {symmetry}\n3 3 3\n2 1 5\n2 2 6\n3 1 7\n"
        source = matrix(rest, edges=True, directed=directed)
        found = values(source, {"source": "raw", "target": "raw", "weight": "number"})
        return [f"{a}{b}:{w:g}" for a, b, w in zip(*found.values(), strict=True)]

    assert edges("symmetric", True) == ["21:5", "12:5", "22:6", "31:7", "13:7"]
    assert edges("symmetric", False) == edges("general", True) == ["21:5", "22:6", "31:7"]
    with pytest.raises(InputError, match="negative weights"):
        edges("skew-symmetric", True)

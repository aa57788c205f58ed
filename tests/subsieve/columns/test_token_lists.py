"""Which lists of integers are embeddings, and which are tokens that must be equal."""

import numpy as np
import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.columns.in_memory import as_table, describe
from subsieve.present.encoding import encode_picks
from tests.subsieve.readers.helpers import source_of, write


def integers(low, high, width):
    return np.random.default_rng(0).integers(low, high, (6, width)).tolist()


@pytest.mark.parametrize(
    ("name", "lists", "tokens"),
    [
        ("x", integers(20000, 30000, 32), True),
        ("x", [[5] * n for n in range(20, 26)], True),
        ("x", integers(0, 9, 6), True),
        ("x", [[1] * n + [0] * (32 - n) for n in range(9, 15)], True),
        ("input_ids", integers(0, 256, 32), True),
        ("pixel_mask", integers(0, 2, 32), True),
        ("x", integers(0, 256, 32), False),
        ("x", integers(-128, 128, 32), False),
        ("x", integers(0, 2, 32), False),
        ("x", [[900.0, 4.0]] * 6, False),
        ("vector", integers(0, 9, 3), False),
        ("token_embedding", integers(-9000, 9000, 32), False),
    ],
)
def test_tokens_are_told_from_embeddings_in_every_format(name, lists, tokens, tmp_path):
    table = as_table({"n": range(6), name: lists})
    assert describe(table)[1].tokens == tokens
    for form in ("csv", "jsonl", "parquet"):
        source = source_of(write(tmp_path, f"rows.{form}", encode_picks(table, form)))
        assert source.columns[1].tokens == tokens


@pytest.mark.parametrize("options", [{}, {"match": "exact"}])
def test_rows_of_tokens_are_alike_only_if_equal(options):
    ids = integers(20000, 21000, 5)
    mask = pa.array([[1] * 5] * 7, pa.list_(pa.int8()))
    table = {"id": range(7), "input_ids": [*ids, ids[0]], "m": mask}
    assert ss.select(table, goal="distinct", **options).indices.tolist() == list(range(6))


def test_a_named_vector_is_compared_by_its_cosine():
    table = {"input_ids": integers(20000, 21000, 5)}
    assert len(ss.select(table, goal="distinct", vector="input_ids")) == 1


def test_an_embedding_beside_the_tokens_is_compared():
    table = {"input_ids": integers(20000, 21000, 5)[:3], "e": [[1.0, 0], [0, 1.0], [2.0, 0]]}
    assert ss.select(table, goal="distinct").indices.tolist() == [0, 1]

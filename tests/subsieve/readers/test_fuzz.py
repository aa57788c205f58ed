"""Damaged files give rows or an InputError. SUBSIEVE_FUZZ_ROUNDS asks for a longer run."""

import faulthandler
import io
import os
import random
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

from subsieve.errors import InputError
from tests.subsieve.readers.helpers import read, source_of, write
from tests.subsieve.readers.packed.test_packed import workbook, zipped

ROUNDS = int(os.environ.get("SUBSIEVE_FUZZ_ROUNDS", 30))
TABLE = b'Title\nid,x,v\n,kg,\na,1.5,"[1, 2]"\n"b\n",2,[3 4]\nc,3,"[5,6]"\nTotal,6.5,\n'
INSERTS = [
    *(bytes([mark]) for mark in b'"\\,;:\t\n\r []{}#%-.e09\0\xff\xe9'),
    *(b"nan", b"inf", b"1e999", b"9" * 30, b"\xef\xbb\xbf", b"\\ud800", b"null", b"0" * 16),
    "٣²\u2028".encode(),
]


def saved(save, *arrays, **named):
    save(content := io.BytesIO(), *arrays, **named)
    return content.getvalue()


SEEDS = {
    "t.csv": TABLE,
    "spectra.csv": b"Sample;400;402;404;406;408\n" + b"s;0,5;0,1;0,7;0,2;0,3\n" * 4,
    "bits.tsv": b"n\tfp\n" + b"a\t0110011001100110\n" * 3,
    "t.jsonl": b'{"a": 1, "v": [1, 2.5], "s": "x", "o": {"k": [null]}}\n' * 3,
    "t.json": b'[{"a": 1, "s": "x\\"y"},\n {"a": 2, "v": [1, 2]}]',
    "lists.json": b"[[1, 2, 0], [3, 4, 0]]",
    "t.txt": b'One, two and three.\n"Four," said he.\nFive six, seven, eight.\n',
    "t.vec": b"3 2\na 1 2\nb 3 4\nc 5 6\n",
    "t.svm": b"1 qid:2 1:0.5 3:1 # x\n-1 2:1 4:2\n0\n",
    "t.mtx": b"%%MatrixMarket matrix coordinate real symmetric\n% c\n3 3 2\n1 1 0.5\n3 2 1\n",
    "dense.mtx": b"%%MatrixMarket matrix array integer general\n2 2\n1\n2\n3\n4\n",
    "t.edges": b"# graph\n4 3\n1 2 0.5\n2 3 1\n3 4 {'weight': 2}\n",
    "named.edges": b"line,from,to\nx,a,b\ny,b,c\n",
    "t.npy": saved(np.save, np.eye(3)),
    "t.npz": saved(np.savez, x=np.eye(3), name=list("abc")),
    "sparse.npz": saved(sparse.save_npz, sparse.csr_array(np.eye(3)), compressed=False),
    "coo.npz": saved(sparse.save_npz, sparse.coo_array(np.eye(3))),
    "t.zip": zipped({"a.csv": TABLE, "b.csv": TABLE}),
    "t.csv.zst": pa.compress(TABLE, "zstd", True),
    "t.xlsx": workbook(s=[["a", "b"], [1, "x"], [2.5, True]]),
}


def damaged(rng, content):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        stop = start + rng.choice([0, 0, 1, 1, 4, 20, len(content)])
        other = rng.choice([b"", rng.choice(INSERTS), content[start:stop] * 2, rng.randbytes(1)])
        content = content[:start] + other + content[stop:]
    return content


def repacked(rng, content):
    """Damage a member, which a checksum would otherwise keep from its parser."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice(sorted(members))
    return zipped(members | {name: damaged(rng, members[name])})


@pytest.fixture(autouse=True)
def _no_hang():
    faulthandler.dump_traceback_later(60 + ROUNDS, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SEEDS)
def test_each_input_gives_rows_or_an_input_error(tmp_path, name):
    rng = random.Random(name)
    for number in range(ROUNDS):
        harm = repacked if SEEDS[name].startswith(b"PK") and number % 2 else damaged
        content = harm(rng, SEEDS[name]) if number else SEEDS[name]
        try:
            source = source_of(write(tmp_path, name, content), edges=name.endswith("edges"))
            _, rows, bad = read(source)
            assert source.rows in (None, len(rows) + len(bad))
            for piece in source.pieces():
                found, whole = piece.fetch([0, 1], {})
                assert len(found) == len(whole)
        except InputError as error:
            assert number and "\n" not in str(error), content
        except Exception as error:
            error.add_note(repr(content))
            raise

"""subsieve's own CSV output reads back as the text that went in."""

import pyarrow as pa

from subsieve.present.encoding import encode_picks
from tests.subsieve.readers.helpers import kinds, source_of, values, write

TEXTS = ["@ana hi", "=1+1", "- a, b", "\tx", "'tis so", "'=1", "''@x", "'", "'-5", "-5", "-"]


def test_output_reads_back_as_it_was(tmp_path):
    added = {"_file": ["a.csv"] * len(TEXTS), "_row": list(map(str, range(len(TEXTS))))}
    table = {"@text": TEXTS, "'=name": TEXTS, **added}
    path = write(tmp_path, "picks.csv", encode_picks(pa.table(table), "csv"))
    assert path.read_text().splitlines()[1] == "'@ana hi,'@ana hi,a.csv,0"
    assert values(source_of(path), dict.fromkeys(table, "raw")) == table


def test_guarded_numbers_are_numbers(tmp_path):
    source = source_of(
        write(tmp_path, "picks.csv", "x,_rank,_gain\n'-1 200,1,1\n'-3 400,2,1\n4,3,1\n")
    )
    assert kinds(source)["x"] == "number" and values(source)["x"] == [-1200, -3400, 4]


def test_other_files_keep_their_apostrophes(tmp_path):
    source = source_of(write(tmp_path, "rows.csv", "text,'@n\n'@ana,1\n'=1,2\n"))
    assert values(source) == {"text": ["'@ana", "'=1"], "'@n": [1, 2]}

import json
import random

import pytest

from subsieve.errors import InputError
from subsieve.readers.json import array
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write


@pytest.mark.parametrize("seed", range(12))
def test_an_array_agrees_with_the_json_module_wherever_it_is_cut(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(array, "HEAD_BYTES", 16 * rng.choice([4, 7, 4096]))

    def text():
        return "".join(rng.choices('a"\\\\\n,[]{} 1é', k=rng.randrange(6)))

    rows = [{"s": text(), "x": n / 4, "o": {"l": [text(), text()]}} for n in range(15)]
    content = json.dumps(rows, indent=rng.choice([None, 2]), ensure_ascii=seed % 2)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    source = source_of(write(tmp_path, "t.json" if seed % 3 else "t", content.encode(encoding)))
    assert source.pieces()[0].fetch(range(15), {})[1].to_pylist() == rows


@pytest.mark.parametrize(
    ("rows", "column", "kind"),
    [
        ([[1, 2], [3, 4]], "vector", "vector"),
        (["a, b", "c"], "text", "text"),
        ([1, 2.5], "value", "number"),
    ],
)
@pytest.mark.parametrize("indent", [None, 1])
def test_elements_that_are_no_objects(tmp_path, rows, column, kind, indent):
    source = source_of(write(tmp_path, "t.json", json.dumps(rows, indent=indent)))
    assert (kinds(source), values(source)) == ({column: kind}, {column: rows})


def test_faults(tmp_path):
    assert source_of(write(tmp_path, "t.json", " [ ]\n")).rows == 0
    table, _, bad = read(source_of(write(tmp_path, "t.json", '[{"a":1}, {"a":1 2}, 5, {"a":3}]')))
    assert (table, [row.row for row in bad]) == ({"a": [1, 3]}, [1, 2])
    for content, message in [('[{"a": 1}, {"a": 2}', "cut short"), ('[{"a": 1}] 2', "has more")]:
        with pytest.raises(InputError, match=message):
            read(source_of(write(tmp_path, "t.json", content)))
